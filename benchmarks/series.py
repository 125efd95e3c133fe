"""One step of a series, against MPyC 0.11's secure sum and gloo's all_reduce, which is not private.

Each party is a process on loopback that stays connected, with float32 values from -1 to 1.
hushmean runs `connect_blocking` as it ships, from a roster and key files, with TLS and a journal:
`exact` with 7 decimals, resisting 3 colluders (2 among 4 parties). The peers have no TLS and run
at their best. MPyC adds one SecInt of just enough bits, with --no-prss, gmpy2 and uvloop. gloo
is PyTorch's, and reduces and divides in place. One row gives MPyC its own TLS, --ssl.

A turn is some steps in a row, each with other values, timed from when the first party starts
until the last has its last mean. The sides take turns, the first turn only warms up, and medians
count. After each turn, every number of every party's every mean is checked against the true mean.
CPU time is summed over a side's parties, and leaves out a relay or a proxy.

`python -m benchmarks series:gloo` runs one of the `PARTS` alone.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

import hushmean as hm
from benchmarks.harness import Row
from benchmarks.mpyc_tls import write_certificates
from benchmarks.processes import ENVIRONMENT, compile_hushmean, free_ports
from benchmarks.series_party import DECIMALS, values
from hushmean.roster.roster_file import write_roster

PARTIES, COLLUDERS, SURVIVE, DELAY, TIMEOUT = 10, 3, 3, 0.025, 3.0
HERE = Path(__file__).resolve().parent
# Half of the last decimal and float32's own rounding, which gloo suffers at every addition.
TOLERANCES = {"hushmean": 1e-7, "MPyC": 1e-7, "gloo": 1e-6}


class Step(NamedTuple):
    seconds: float
    cpu: float

    def __str__(self) -> str:
        return f"{_time(self.seconds)} (CPU {_time(self.cpu)})"


def _time(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def _count(numbers: int) -> str:
    return f"{numbers:,} number{'s' * (numbers > 1)}"


class Side:
    """One tool's parties, in a folder of their own. They end with `stack`."""

    def __init__(self, kind: str, stack: ExitStack) -> None:
        self.kind, self._stack, self._sign = kind, stack, 1
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.parties: dict[int, subprocess.Popen[str]] = {}
        self._truth: tuple[int, ...] = ()

    def spawn(self, *command: object, prefix: Sequence[str] = ()) -> subprocess.Popen[str]:
        with (self.folder / "errors").open("a") as errors:
            process = subprocess.Popen(
                [*prefix, sys.executable, *map(str, command)],
                cwd=self.folder,
                env=ENVIRONMENT,
                text=True,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def start(
        self, options: Sequence[dict[str, Any]], prefixes: Sequence[list[str]] = ()
    ) -> "Side":
        """A party's command line starts with its own of the `prefixes`, if there are any."""
        for me, own in enumerate(options):
            settings = json.dumps({"kind": self.kind, "me": me, **own})
            self.parties[me] = self.spawn(
                HERE / "series_party.py", settings, prefix=prefixes[me] if prefixes else ()
            )
        self._answers()
        return self

    def _answers(self) -> list[Any]:
        answers = []
        for party in self.parties.values():
            if not (line := party.stdout.readline()):
                raise RuntimeError(f"{self.kind} failed:\n{(self.folder / 'errors').read_text()}")
            answers.append(json.loads(line))
        return answers

    def ask(self, *call: object) -> list[Any]:
        for party in self.parties.values():
            print(json.dumps(call), file=party.stdin, flush=True)
        return self._answers()

    def turn(self, steps: int, numbers: int) -> Step:
        self._sign = -self._sign  # so that a stale mean cannot pass
        self.ask("load", steps, numbers, self._sign)
        reports = self.ask("run")
        if self._truth != (case := (steps, numbers, *self.parties)):
            total, self._truth = np.zeros((steps, numbers)), case
            for party in self.parties:
                total += values(party, steps, numbers)
            (total / len(self.parties)).tofile(self.folder / "truth")
        errors = self.ask("error", "truth")
        assert all(error <= TOLERANCES[self.kind] for error in errors), (self.kind, errors)
        seconds = max(r["ended"] for r in reports) - min(r["began"] for r in reports)
        return Step(seconds / steps, sum(report["cpu"] for report in reports) / steps)


def in_turns(sides: Sequence[Side], steps: int, numbers: int, turns: int = 5) -> list[Step]:
    taken = [[side.turn(steps, numbers) for side in sides] for _ in range(1 + turns)][1:]
    return [Step(*map(median, zip(*own, strict=True))) for own in zip(*taken, strict=True)]


def enrol(folder: Path, addresses: Sequence[str | None], version: int = 3, **terms: Any) -> None:
    """Write the parties' keys and their roster."""
    cards = [hm.keygen(f"p{at}", each, dir=folder) for at, each in enumerate(addresses)]
    protocol = hm.Exact(range=(-1, 1), decimals=DECIMALS, resist=min(COLLUDERS, len(cards) - 2))
    roster = hm.make_roster(cards, protocol=protocol, **terms)
    in_version = replace(roster.terms, least_version=version)
    write_roster(folder / "roster.toml", replace(roster, terms=in_version))


@contextmanager
def nodes(
    parties: int = PARTIES,
    survive: int = 0,
    route: str = "direct",
    timeout: float = 120,
    version: int = 3,
) -> Iterator[Side]:
    with ExitStack() as stack:
        side, ports = Side("hushmean", stack), free_ports(2 * parties)
        fronts, backs = ports[:parties], ports[parties:]
        addresses: list[str | None] = [f"127.0.0.1:{port}" for port in fronts]
        options, relays = [{"timeout": timeout} for _ in fronts], []
        if route == "delayed":
            side.spawn(HERE / "delay.py", DELAY, *map("{}:{}".format, fronts, backs))
            options = [{"timeout": timeout, "listen": f"127.0.0.1:{port}"} for port in backs]
        elif route == "relayed":
            relays, addresses = addresses[:1], [None] * parties
            side.spawn("-m", "hushmean", "relay", "--listen", *relays)
        enrol(side.folder, addresses, version, survive=survive, relays=relays)
        yield side.start(options)


@contextmanager
def peers(kind: str, **options: Any) -> Iterator[Side]:
    with ExitStack() as stack:
        side = Side(kind, stack)
        if options.get("tls"):
            write_certificates(side.folder, PARTIES)
        yield side.start([options] * PARTIES)


def against_mpyc() -> Iterator[Row]:
    with nodes() as own, peers("MPyC", ports=free_ports(PARTIES)) as other:
        ours, theirs = in_turns([own, other], 200, 1, turns=9)
    label, detail = f"{PARTIES} parties × 1 number, over MPyC's time", f"{ours}, MPyC {theirs}"
    yield Row(label, ours.seconds / theirs.seconds, at_most=1, detail=detail)


def against_mpyc_with_tls(steps: int = 200, turns: int = 9) -> Iterator[Row]:
    """MPyC trusts all parties to follow its protocol, as a roster of version 2 does."""
    with nodes() as new, nodes(version=2) as old, ExitStack() as stack:
        other = stack.enter_context(peers("MPyC", ports=free_ports(PARTIES), tls=True))
        *ours, theirs = in_turns([new, old, other], steps, 1, turns)
    for own, how in zip(ours, ("", " on a version 2 roster"), strict=True):
        label = f"{PARTIES} parties × 1 number{how}, over the time of MPyC with TLS"
        yield Row(label, own.seconds / theirs.seconds, at_most=1, detail=f"{own}, MPyC {theirs}")


def against_gloo() -> Iterator[Row]:
    cases = (1, 100, None), (10**5, 20, 1), (10**6, 5, 4), (10**7, 1, 8)
    with nodes() as own, peers("gloo", parties=PARTIES) as other:
        for numbers, steps, target in cases:
            ours, theirs = in_turns([own, other], steps, numbers)
            label = f"{PARTIES} parties × {_count(numbers)}, over gloo's time"
            ratio = ours.seconds / theirs.seconds
            yield Row(label, ratio, at_most=target, detail=f"{ours}, gloo {theirs}")


def long_vectors(parties: int = 4, numbers: int = 10**8) -> Iterator[Row]:
    """The peak is that of the whole process over all its steps, with the values and one mean."""
    with nodes(parties) as own:
        (short,), (long,) = in_turns([own], 1, numbers // 10), in_turns([own], 1, numbers, turns=3)
        peak = max(own.ask("peak_bytes"))
    case = f"{parties} parties × {_count(numbers)}"
    yield Row(
        f"{case}, a party's peak memory over its values",
        peak / (4 * numbers),
        at_most=4,
        detail=f"{peak / 1e6:,.0f} MB, for {4 * numbers / 1e6:,.0f} MB",
    )
    label, detail = f"{case}, over the time of a tenth as many", f"{long}, against {short}"
    yield Row(label, long.seconds / short.seconds, at_most=12, detail=detail)


def _by_route(route: str, how: str, steps: int) -> Iterator[Row]:
    with nodes() as direct, nodes(route=route) as routed:
        for case in ((steps, 1), (2, 10**6)):
            near, far = in_turns([direct, routed], *case, turns=3)
            label = f"{PARTIES} parties × {_count(case[1])}, {how}, over plain loopback"
            yield Row(label, far.seconds / near.seconds, detail=f"{far}, against {near}")


def delayed() -> Iterator[Row]:
    return _by_route("delayed", f"{1000 * DELAY:g} ms each way", steps=10)


def relayed() -> Iterator[Row]:
    return _by_route("relayed", "every link through one relay", steps=100)


def surviving() -> Iterator[Row]:
    with nodes() as plain, nodes(survive=SURVIVE) as lasting:
        for numbers, steps, target in ((1, 20, None), (10**6, 5, 2)):
            without, with_it = in_turns([plain, lasting], steps, numbers, turns=7)
            label = f"{PARTIES} parties × {_count(numbers)}, --survive {SURVIVE} over without"
            ratio = with_it.seconds / without.seconds
            yield Row(label, ratio, at_most=target, detail=f"{with_it}, against {without}")


def against_version_2(long: int = 10**6, turns: int = 9) -> Iterator[Row]:
    """What it costs to withstand cheats. This release runs both rosters."""
    for survive, short_steps in ((0, 200), (SURVIVE, 20)):
        with nodes(survive=survive, version=2) as old, nodes(survive=survive) as new:
            for numbers, steps, target in ((1, short_steps, None), (long, 5, 1.1)):
                before, now = in_turns([old, new], steps, numbers, turns)
                how = f" with --survive {survive}" if survive else ""
                label = f"{PARTIES} parties × {_count(numbers)}{how}, version 3 over version 2"
                ratio = now.seconds / before.seconds
                yield Row(label, ratio, at_most=target, detail=f"{now}, against {before}")


def one_loss(numbers: int = 10**6) -> Iterator[Row]:
    """The first party, the tree's root and a sealer, is killed between two steps."""
    with nodes(survive=SURVIVE, timeout=TIMEOUT) as own:
        (usual,) = in_turns([own], 1, numbers, turns=3)
        own.parties.pop(0).kill()
        hit, after = own.turn(1, numbers), own.turn(1, numbers)
    yield Row(
        f"{PARTIES} parties × {_count(numbers)}, what one loss adds beyond the timeout",
        hit.seconds - TIMEOUT - usual.seconds,
        unit=" s",
        detail=f"{_time(hit.seconds)} with a timeout of {TIMEOUT:g} s, {_time(usual.seconds)} "
        f"before and {_time(after.seconds)} after",
    )


PARTS = {
    "mpyc": against_mpyc,
    "tls": against_mpyc_with_tls,
    "gloo": against_gloo,
    "long": long_vectors,
    "delay": delayed,
    "relay": relayed,
    "survive": surviving,
    "version": against_version_2,
    "loss": one_loss,
}


def measure(*parts: str) -> Iterator[Row]:
    compile_hushmean()
    for part in parts or PARTS:
        yield from PARTS[part]()
