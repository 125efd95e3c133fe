"""Bounds on W's eigenvalues other than 1: the public numbers that fast mixing needs."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hushmean.topology.graph import Graph
from hushmean.topology.weights import dense_metropolis, metropolis
from hushmean.types import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DENSE_LIMIT = 300
"""Up to this many nodes a full decomposition is quicker than Lanczos."""

_MOST_STEPS = 200_000
# An error of 4% in the gap costs 2% more rounds, about what more Lanczos steps would cost.
_GAP_SLACK = 0.04
_LOW_MARGIN = 0.005


class Slowest(NamedTuple):
    """The largest eigenvalue under 1, never rounded, and a bound on those under it."""

    eigenvalue: float
    others: float


class Spectrum(NamedTuple):
    """All of W's eigenvalues but the 1 lie in [low, high]. A full decomposition adds `slowest`."""

    low: float
    high: float
    slowest: Slowest | None = None

    @property
    def gap(self) -> float:
        """The share of the disagreement that a plain round removes, at worst."""
        return 1 - max(self.high, -self.low)


def dense_spectrum(matrix: Floats) -> Spectrum:
    """The spectrum of a symmetric W, with NumPy alone.

    >>> round(dense_spectrum(dense_metropolis(Graph.from_pairs(["ab", "bc"]))).high, 6)
    0.666667
    """
    *rest, high, _ = np.linalg.eigvalsh(matrix).tolist()
    return Spectrum(rest[0], high, Slowest(high, rest[-1])) if rest else Spectrum(high, high)


def graph_spectrum(graph: Graph, multiply: Callable[[Floats], Floats] | None = None) -> Spectrum:
    """The spectrum of a connected graph's Metropolis matrix, which `multiply` may have at hand."""
    if graph.node_count <= DENSE_LIMIT:
        return dense_spectrum(dense_metropolis(graph))
    start = np.random.default_rng(0).standard_normal(graph.node_count)
    return lanczos_spectrum(multiply or metropolis(graph).dot, start, graph.node_count)


def matrix_spectrum(matrix: "csr_array") -> Spectrum:
    """The spectrum of a user's W or, as an estimate where W is not symmetric, of (W + Wᵀ)/2."""
    symmetric = (matrix + matrix.T) / 2
    count = matrix.shape[0]
    if count <= DENSE_LIMIT:
        return dense_spectrum(symmetric.toarray())
    return lanczos_spectrum(symmetric.dot, np.random.default_rng(0).standard_normal(count), count)


def lanczos_spectrum(
    multiply: Callable[[Floats], Floats],
    start: Floats,
    node_count: int,
    total: Callable[[float], float] = float,
) -> Spectrum:
    """Estimate both ends of the spectrum from products with W, keeping four vectors.

    Each end is a Ritz value moved outward by its residual. When the vectors are spread over
    processes, `total` adds a number across them.
    """
    from hushmean.topology.arithmetic import add_scaled, dot

    ones = np.ones_like(start)  # with BLAS, these take half the time of `sum` and `-=`

    def centre(vector: Floats) -> float:
        """Take the mean out of a vector, and give the length that is left."""
        add_scaled(vector, -total(dot(vector, ones)) / node_count, ones)
        return math.sqrt(total(dot(vector, vector)))

    current = start.copy()
    current /= centre(current)
    previous, length = np.zeros_like(current), 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    next_check = 8
    while True:
        following = multiply(current)
        diagonal.append(total(dot(following, current)))
        add_scaled(following, -length, previous)
        add_scaled(following, -diagonal[-1], current)
        length = centre(following)
        beside.append(length)
        exhausted = length < 1e-12 or len(diagonal) >= _MOST_STEPS
        if exhausted or len(diagonal) >= next_check:
            high, high_error = _ritz(diagonal, beside, len(diagonal) - 1)
            if exhausted or high_error <= _GAP_SLACK * (1 - high):
                low, low_error = _ritz(diagonal, beside, 0)
                # An eigenvalue under `low` would grow round by round, so that end gets a margin.
                low = max(-1.0, low - low_error - _LOW_MARGIN)
                return Spectrum(low, min(high + high_error, (1 + high) / 2))
            next_check += max(8, next_check // 8)
        following *= 1 / length
        previous, current = current, following


def _ritz(diagonal: list[float], beside: list[float], rank: int) -> tuple[float, float]:
    """One Ritz value, and the residual that bounds its distance from an eigenvalue."""
    from scipy.linalg import eigh_tridiagonal

    values, vectors = eigh_tridiagonal(diagonal, beside[:-1], select="i", select_range=(rank, rank))
    return float(values[0]), abs(beside[-1] * float(vectors[-1, 0]))
