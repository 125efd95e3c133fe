"""The simulator against a hand-written SciPy loop, and against itself at a tenth of the size."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

import hushmean as hm
from benchmarks.harness import Row, best_seconds, run_process, show
from benchmarks.inputs import POWER_GRID, geometric_matrix, random_links
from benchmarks.scipy_loop import opac_errors
from hushmean.files.graphs.reader import load_graph

MILLION = 1_000_000


def measure() -> Iterator[Row]:
    yield from _one_round()
    yield from _power_grid()
    yield from _from_files()


def _one_round() -> Iterator[Row]:
    """Median time of rounds that draw noise, mix and find the error: the paper's OPAC on both."""
    adjacency = geometric_matrix(MILLION, 20)
    values = np.random.default_rng(0).random(MILLION)
    loop, stamps = opac_errors(adjacency, values, 100), []

    def their_turn(*_: int) -> None:
        """The two take turns, so that a busy neighbour on the host slows both alike."""
        stamps.append(time.perf_counter())
        next(loop)
        stamps.append(time.perf_counter())

    hm.average(values, adjacency, hm.OPAC(mixing="plain", rounds=250), progress=their_turn)
    slow, fast = (float(np.median(np.diff(stamps)[turn::2])) for turn in (0, 1))
    detail = f"{fast * 1e3:.1f} ms against {slow * 1e3:.1f} ms"
    yield Row("a round, 1,000,000 nodes, geometric, degree 20", slow / fast, "×", 4, None, detail)

    # A word for each link; for each node, a quarter of a start, a weight, a key, 2 reads, 2 writes.
    moved, bandwidth = (4 * adjacency.nnz + 50 * MILLION) / fast, _bandwidth()
    detail = f"{moved / 1e9:.1f} GB/s of the {bandwidth / 1e9:.1f} GB/s that all cores copy"
    yield Row("that round's share of memory bandwidth", 100 * moved / bandwidth, "%", detail=detail)


def _bandwidth() -> float:
    """Bytes read and written a second, copying 512 MB on all cores."""
    cores = os.cpu_count() or 1
    source, target = np.ones((2, cores, 2**26 // cores))
    with ThreadPoolExecutor(cores) as pool:
        seconds = best_seconds(lambda: list(pool.map(np.copyto, target, source)), 5)
    return 2 * source.nbytes / seconds


def _power_grid() -> Iterator[Row]:
    """From an adjacency matrix in memory to 1e-9 of the range, with default noise and masks."""
    if not POWER_GRID.exists():
        print(f"skipped: {POWER_GRID.name} is absent", file=sys.stderr)
        return
    adjacency = load_graph(POWER_GRID).adjacency()
    values = np.random.default_rng(0).random(adjacency.shape[0])
    result = hm.average(values, adjacency)
    assert result.error <= 1e-9
    for hush, target, label in (
        (False, 100, "time to 1e-9 on power.gml, set-up included"),
        (True, None, "the same, against a loop that stops drawing noise"),
    ):
        # A whole run of ours comes after every 10,000 of the loop's rounds, and the median counts.
        ours, start = [], time.perf_counter()
        for rounds, error in enumerate(opac_errors(adjacency, values, 100, hush), 1):
            if error <= 1e-9:
                break
            if rounds % 10_000 == 0:
                ours.append(best_seconds(lambda: hm.average(values, adjacency), 1))
        fast, slow = float(np.median(ours)), time.perf_counter() - start - sum(ours)
        detail = f"{fast:.3f} s ({result.rounds:,} rounds) against {slow:.1f} s ({rounds:,} rounds)"
        yield Row(label, slow / fast, "×", target, None, detail)


def _from_files() -> Iterator[Row]:
    """The whole command, from its start to its answer."""
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        values, links = Path(folder, "values.csv"), Path(folder, "links.csv")
        for count in (MILLION // 10, MILLION):
            numbers = np.random.default_rng(0).uniform(0, 100, count).round(3)
            pl.DataFrame({"node": np.arange(count), "load": numbers}).write_csv(values)
            pl.DataFrame(random_links(count, 10), ["from", "to"]).write_csv(links)
            command = sys.executable, "-m", "hushmean", "average", values, "--graph", links
            tries = [run_process(*command, "--json") for _ in range(2)]
            runs.append(min(tries, key=lambda run: run.seconds))
            assert abs(json.loads(runs[-1].output)["mean"]["load"] - numbers.mean()) <= 1e-7
    small, large = runs
    label = "1,000,000 nodes of degree 10, from CSV to the answer"
    detail = f"{large.seconds:.1f} s against {small.seconds:.1f} s for 100,000"
    yield Row(label, large.seconds / small.seconds, "×", None, 15, detail)
    yield Row(label, large.peak_bytes / 1e9, " GB", None, 2, "peak memory")


if __name__ == "__main__":
    show(measure())
