"""Run parties in separate network namespaces, through a partition that heals.

Usage, as root on Linux with `ip` and `tcpdump`: python scripts/partition.py

Three parties hang on each of two bridges, which one trunk joins. In mid-run the trunk goes down,
so packets vanish and no connection is told. Once it is back, every party must reach the right
mean, and neither a capture of both bridges nor any log may hold a value. Everything happens
inside namespaces that this script makes and removes.
"""

import json
import os
import random
import signal
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from hushmean.network.roster.drafting import make_roster
from hushmean.network.roster.keys import keygen
from hushmean.network.state.journal import load
from hushmean.protocol.base import Protocol
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC

NAMES = ("a", "b", "c", "d", "e", "f")
PORT, TIMEOUT, OUTAGE, DECIMALS = 7400, 24, 12, 8
PREFIX = f"hushmean-{os.getpid()}"


def ip(space: str, command: str) -> None:
    subprocess.run(["ip", "-n", f"{PREFIX}-{space}", *command.split()], check=True)


def build_network(stack: ExitStack) -> None:
    for space in ("switch", *NAMES):
        subprocess.run(["ip", "netns", "add", f"{PREFIX}-{space}"], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", f"{PREFIX}-{space}"])
    ip("switch", "link add trunk0 type veth peer name trunk1")
    for side in (0, 1):
        ip("switch", f"link add side{side} up type bridge")
        ip("switch", f"link set trunk{side} master side{side} up")
    for at, name in enumerate(NAMES):
        ip("switch", f"link add port{at} type veth peer name eth0 netns {PREFIX}-{name}")
        ip("switch", f"link set port{at} master side{at // 3} up")
        ip(name, f"address add 192.0.2.{at + 1}/24 dev eth0")
        ip(name, "link set eth0 up")


def start(stack: ExitStack, space: str, log: Path, *command: object) -> subprocess.Popen[bytes]:
    inside = ["ip", "netns", "exec", f"{PREFIX}-{space}", *map(str, command)]
    with log.open("wb") as errors, log.with_suffix(".out").open("wb") as output:
        process = stack.enter_context(subprocess.Popen(inside, stdout=output, stderr=errors))
    stack.callback(process.kill)
    return process


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        require(time.monotonic() < deadline, "waited a minute in vain")
        time.sleep(0.01)


def require(condition: object, otherwise: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {otherwise}")


def spellings(value: float) -> list[bytes]:
    units = round(value * 10**DECIMALS).to_bytes(5, "little")
    return [struct.pack("<d", value), struct.pack(">d", value), units, repr(value)[:8].encode()]


def trial(stack: ExitStack, folder: Path, protocol: Protocol) -> None:
    keys = [keygen(n, f"192.0.2.{at + 1}:{PORT}", dir=folder) for at, n in enumerate(NAMES)]
    make_roster(keys, "ring", protocol=protocol, out=folder / "roster.toml")
    values = {name: round(random.uniform(10, 90), DECIMALS) for name in NAMES}
    listen = ["tcpdump", "-i", "any", "--immediate-mode", "-Uw", "-", "tcp", "port", PORT]
    capture = start(stack, "switch", folder / "capture.log", *listen)
    wait_until(lambda: "listening" in (folder / "capture.log").read_text())

    def launch(name: str) -> subprocess.Popen[bytes]:
        (folder / f"{name}.txt").write_text(f"{values[name]}\n")
        command = [sys.executable, "-m", "hushmean", "node", folder / "roster.toml", "--json"]
        command += ["--key", folder / f"{name}.key", "--values", folder / f"{name}.txt"]
        return start(stack, name, folder / f"{name}.log", *command, "--run=1", "--timeout", TIMEOUT)

    def rounds_done() -> int:
        journals = folder.glob("a.state/*/*.journal")
        return max((load(path.read_bytes()).checkpoint.round for path in journals), default=0)

    # exact is over in milliseconds, so its partition comes while the last party is awaited.
    held_back = NAMES[-1:] * isinstance(protocol, Exact)
    nodes = [launch(name) for name in NAMES if name not in held_back]
    if held_back:
        wait_until(lambda: "waiting for f (" in (folder / "a.log").read_text())
    else:
        wait_until(lambda: rounds_done() > 100)
    ip("switch", "link set trunk0 down")
    print(f"{protocol.name}: partitioned for {OUTAGE} s, in round {rounds_done()}", flush=True)
    nodes += map(launch, held_back)
    time.sleep(OUTAGE)
    require(all(node.poll() is None for node in nodes), "a party ended during the partition")
    ip("switch", "link set trunk0 up")

    codes = [node.wait(10 * TIMEOUT) for node in nodes]
    logs = "".join((folder / f"{name}.log").read_text() for name in NAMES)
    require(not any(codes), f"exit codes {codes}\n{logs}")
    means = [json.loads((folder / f"{n}.out").read_text())["mean"]["value"] for n in NAMES]
    error = max(abs(mean - sum(values.values()) / len(values)) for mean in means)
    require(error < 1e-7, f"a mean is off by {error:g}")
    print(f"{protocol.name}: healed, and all {len(means)} means are within {error:.1g}")

    capture.terminate()
    capture.wait()
    traffic = (folder / "capture.out").read_bytes()
    require(len(traffic) > 20_000 and b"hushmean" not in traffic, "the capture is empty or plain")
    seen = traffic + logs.encode()
    require(not any(s in seen for v in values.values() for s in spellings(v)), "a value shows")
    print(f"{protocol.name}: no value in {len(traffic):,} captured bytes or in the logs")


def main() -> None:
    require(sys.platform == "linux" and os.geteuid() == 0, "this needs root on Linux")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    for protocol in (OPAC(range=(0, 100), rounds=2000), Exact(range=(0, 100), decimals=DECIMALS)):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            build_network(stack)
            trial(stack, folder, protocol)


if __name__ == "__main__":
    main()
