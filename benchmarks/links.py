"""One step of a series on slow links, against gloo's all_reduce, which is not private.

Each party runs in a network namespace of its own, and a bridge joins them. `tc tbf` holds every
party to 100 Mbit/s in each direction. The parties, values, turns and checks are those of
benchmarks/series.py. Making namespaces needs root on Linux, and iproute2.
"""

import subprocess
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.harness import Row
from benchmarks.processes import compile_hushmean
from benchmarks.series import SURVIVE, Side, enrol, in_turns
from scripts.namespaces import inside, ip, make_spaces, plug

PARTIES, NUMBERS, MEGABITS = 8, 10**6, 100
# A burst of 64 kB or less makes tbf cut up every large packet, which would fill the processors.
_SHAPING = f"root tbf rate {MEGABITS}mbit burst 128kb latency 100ms"
_SPACES = [f"p{at}" for at in range(PARTIES)]
_HOSTS = [f"10.0.0.{at + 1}" for at in range(PARTIES)]


def _make_links(stack: ExitStack) -> None:
    make_spaces(stack, ["switch", *_SPACES])
    ip("switch", "link add bridge0 up type bridge")
    for space, host in zip(_SPACES, _HOSTS, strict=True):
        plug(space, host, "bridge0")
        for end, device in ((space, "eth0"), ("switch", f"port-{space}")):
            shape = f"tc qdisc add dev {device} {_SHAPING}"
            subprocess.run(inside(end, *shape.split()), check=True)


def measure() -> Iterator[Row]:
    compile_hushmean()
    with ExitStack() as stack:
        try:
            _make_links(stack)
        except (OSError, subprocess.CalledProcessError) as error:
            print(f"skipped: slow links need root on Linux, with ip, tc and tbf ({error})")
            return
        prefixes = [inside(space) for space in _SPACES]
        sides = []
        for port, survive in ((7000, 0), (7001, SURVIVE)):
            side = Side("hushmean", stack)
            enrol(side.folder, [f"{host}:{port}" for host in _HOSTS], survive=survive)
            sides.append(side.start([{}] * PARTIES, prefixes))
        options = {"parties": PARTIES, "interface": "eth0"}
        sides.append(Side("gloo", stack).start([options] * PARTIES, prefixes))
        plain, lasting, theirs = in_turns(sides, 3, NUMBERS)
    # In a sum of 4-byte numbers, some party must send and receive at least this much.
    least = 2 * (1 - 1 / PARTIES) * 32 * NUMBERS / (MEGABITS * 1e6)
    case = f"{PARTIES} parties × {NUMBERS:,} numbers at {MEGABITS} Mbit/s"
    detail = f"{plain}, gloo {theirs}. The links allow {least:.3g} s"
    yield Row(
        f"{case}, over gloo's time", plain.seconds / theirs.seconds, at_most=1.2, detail=detail
    )
    label = f"{case}, with --survive {SURVIVE}, over gloo's time"
    yield Row(label, lasting.seconds / theirs.seconds, detail=str(lasting))
