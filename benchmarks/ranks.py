"""Memory and time of one MPI rank against four, on a 4,000,000-node geometric graph."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.harness import Finished, Row, run_process, show
from benchmarks.inputs import geometric_matrix

NODES = 4_000_000
FEW, MANY = 10, 60
ONE_MACHINE = "-launcher", "fork", "-hosts", "127.0.0.1", "-localhost", "127.0.0.1"


def measure() -> Iterator[Row]:
    """Memory does not grow with the rounds, so a fixed few stand for a whole run."""
    with tempfile.TemporaryDirectory() as folder:
        values, graph = Path(folder, "values.npy"), Path(folder, "graph.npz")
        np.save(values, np.random.default_rng(0).random(NODES))
        sparse.save_npz(graph, geometric_matrix(NODES, 20, by_position=True), compressed=False)

        def run(ranks: int, rounds: int) -> Finished:
            return run_process(
                *(Path(sys.executable).with_name("mpiexec"), *ONE_MACHINE, "-n", ranks),
                *(sys.executable, "-m", "hushmean", "average", values, "--graph", graph),
                *("--engine", "mpi", "--mixing", "plain", "--rounds", rounds),
                *("--seed", 1, "--json"),
                UCX_TLS="self,sm",
            )

        one, four, longer = run(1, FEW), run(4, FEW), run(1, MANY)
    means = [json.loads(done.output)["mean"]["value"] for done in (one, four)]
    assert abs(means[0] - means[1]) <= 1e-9
    share = 100 * four.peak_bytes / one.peak_bytes
    detail = f"{four.peak_bytes / 1e6:,.0f} MB against {one.peak_bytes / 1e6:,.0f} MB"
    yield Row("memory of the largest of 4 ranks, against 1", share, "%", None, 45, detail)
    seconds = (longer.seconds - one.seconds) / (MANY - FEW)
    detail = f"{seconds * 1e3:.0f} ms for {NODES:,} nodes, on one core"
    yield Row("a rank's round, for each node", seconds / NODES * 1e9, " ns", detail=detail)


if __name__ == "__main__":
    show(measure())
