"""Lossy links against tvopt, and against themselves at a tenth of the size.

Both sides lose 30% of messages on the same random graph of degree 10, and take turns. tvopt runs
`LossyNetwork.consensus`, which sends one number a link, adds no noise and does not keep the mean.
hushmean runs opac by ratio consensus, which sends two, and also finds the error of each round.
Memory is the peak of a whole process that runs to 1e-9 of the range.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

import hushmean as hm
from benchmarks.harness import Row, run_process, show
from benchmarks.inputs import random_links

NODES, DEGREE, LOSS = 10_000, 10, 0.3
_OURS_PER_TURN = 20


def measure() -> Iterator[Row]:
    yield _one_round()
    yield from _memory()


def _network(count: int) -> tuple[np.ndarray, csr_array]:
    ends = random_links(count, DEGREE).T
    one_way = csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
    return np.random.default_rng(0).random(count), one_way + one_way.T


def _one_round() -> Row:
    from tvopt.networks import LossyNetwork

    values, adjacency = _network(NODES)
    network = LossyNetwork(adjacency.toarray(), LOSS)
    ours, theirs, started = [], [], time.perf_counter()

    def their_turn(done: int, _: int) -> None:
        nonlocal started
        ours.append(time.perf_counter() - started)
        if done % _OURS_PER_TURN == 0:
            started = time.perf_counter()
            network.consensus(values)
            theirs.append(time.perf_counter() - started)
        started = time.perf_counter()

    protocol = hm.OPAC(range=(0, 1), rounds=10 * _OURS_PER_TURN)
    assert hm.average(values, adjacency, protocol, loss=LOSS, progress=their_turn).error <= 1e-9
    fast, slow = float(np.median(ours)), float(np.median(theirs))
    detail = f"{fast * 1e3:.2f} ms against tvopt's {slow * 1e3:.0f} ms"
    return Row(f"a round with 30% loss, {NODES:,} nodes", slow / fast, "×", 100, None, detail)


def _memory() -> Iterator[Row]:
    idle, small, large = (
        run_process(sys.executable, "-m", __spec__.name, count).peak_bytes / 1e6
        for count in (20, NODES, 10 * NODES)
    )
    label = f"peak memory with 30% loss, {10 * NODES:,} nodes against {NODES:,}"
    yield Row(label, large / small, "×", None, 12, f"{large:.0f} MB against {small:.0f} MB")
    detail = f"{large - idle:.0f} MB against {small - idle:.0f} MB"
    yield Row("the same, less that of 20 nodes", (large - idle) / (small - idle), detail=detail)


if __name__ == "__main__":
    if sys.argv[1:]:
        assert hm.average(*_network(int(sys.argv[1])), hm.OPAC(range=(0, 1)), loss=LOSS).converged
    else:
        show(measure())
