"""What the benchmarks share: a row of results, and ways to time and to weigh."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One figure beside its target. `detail` gives the two sides that the figure came from."""

    label: str
    figure: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        above = self.at_least is None or self.figure >= self.at_least
        return above and (self.at_most is None or self.figure <= self.at_most)

    def __str__(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f"≥ {self.at_least:g}{self.unit}"
        if self.at_most is not None:
            target = f"≤ {self.at_most:g}{self.unit}"
        verdict = "" if not target else "met" if self.met else "MISSED"
        figure = f"{self.figure:.3g}" if self.figure < 1000 else f"{self.figure:,.0f}"
        return f"{figure + self.unit:>10}  {target:<10} {verdict:<6}  {self.label}: {self.detail}"


def show(rows: Iterable[Row]) -> bool:
    """Print rows as they arrive, and say whether all met their targets."""
    met = True
    for row in rows:
        print(row, flush=True)
        met &= row.met
    return met


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@dataclass(frozen=True)
class Finished:
    seconds: float
    peak_bytes: int
    output: str


# A child starts with its parent's peak memory on record, so a small go-between starts it.
_WEIGH = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
output = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE, text=True).stdout
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak * (1 if sys.platform == "darwin" else 1024), output]))
"""


def run_process(*command: object, **environment: str) -> Finished:
    """Run a command to its end. The peak is that of its largest process."""
    done = subprocess.run(
        [sys.executable, "-c", _WEIGH, *map(str, command)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return Finished(*json.loads(done.stdout))
