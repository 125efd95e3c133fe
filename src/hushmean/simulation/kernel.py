"""The compiled loops. Each takes a stretch of rows and drops the GIL, so threads share a round.

A link's weight is `weights[codes[entry]]`: a graph has few distinct degrees, and two bytes an
entry in place of eight spare memory traffic. Indices are unsigned, which spares Numba the test
for a negative one.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

from hushmean.protocol.draws import FIRST_MULTIPLIER, SECOND_MULTIPLIER
from hushmean.types import Floats, Indices, Words

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = tuple[Array, Array, Array, Floats, Floats]
"""indptr, indices, codes, weights, and each row's sum of link weights."""
Vectors: TypeAlias = tuple[Floats, Floats]
"""This round's messages, and the last round's, which the next ones replace."""
Fading: TypeAlias = tuple[Words, Floats, np.uint64, Words, Floats]
"""The cells' keys and last noise, which the new replaces; the stream's offset; reach and grid."""


def _compiled(function: Callable[..., Any]) -> Any:
    # Fused multiply-add is the one liberty taken: sums keep their order.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # nowhere to keep a cache
        return numba.njit(function, **options)


@_compiled
def _uniform_steps(key: np.uint64, reach: np.uint64) -> Any:
    """`Uniform.draw` on `SeededDraws`, for one cell."""
    word = (key ^ (key >> np.uint64(30))) * np.uint64(FIRST_MULTIPLIER)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(SECOND_MULTIPLIER)
    word ^= word >> np.uint64(31)
    return np.int64(word % (reach + reach + np.uint64(1))) - np.int64(reach)


@_compiled
def scalar_round(
    first: int,
    last: int,
    matrix: Matrix,
    vectors: Vectors,
    gain: float,
    momentum: float,
    fading: Fading,
) -> tuple[float, float]:
    """Mix, add fading noise if there are keys, and find the least and greatest state."""
    indptr, indices, codes, weights, totals = matrix
    message, earlier = vectors
    keys, before, offset, reach, grid = fading
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    noisy, least, greatest = len(keys) > 0, np.inf, -np.inf
    for row in range(np.uint64(first), np.uint64(last)):
        own, entry, end = message[row], indptr[row], indptr[row + one]
        even, odd = -totals[row] * own, 0.0  # two sums, so that neither waits for the other
        while entry + three < end:
            even += weights[codes[entry]] * message[indices[entry]]
            odd += weights[codes[entry + one]] * message[indices[entry + one]]
            even += weights[codes[entry + two]] * message[indices[entry + two]]
            odd += weights[codes[entry + three]] * message[indices[entry + three]]
            entry += four
        while entry < end:
            odd += weights[codes[entry]] * message[indices[entry]]
            entry += one
        new = own + gain * (even + odd)
        if momentum != 1:
            new = earlier[row] + momentum * (new - earlier[row])
        least, greatest = min(least, new), max(greatest, new)
        if noisy:
            now = _uniform_steps(keys[row] + offset, reach[0]) * grid[0]
            new += now - before[row]
            before[row] = now
        earlier[row] = new
    return least, greatest


@_compiled
def batch_round(
    first: int,
    last: int,
    matrix: Matrix,
    vectors: Vectors,
    gain: float,
    momentum: float,
    fading: Fading,
) -> tuple[Floats, Floats]:
    """`scalar_round` for many columns, which read each link once and run in SIMD lanes."""
    indptr, indices, codes, weights, _ = matrix
    message, earlier = vectors
    keys, before, offset, reach, grid = fading
    columns = message.shape[1]
    least, greatest = np.full(columns, np.inf), np.full(columns, -np.inf)
    pull = np.empty(columns)
    for row in range(first, last):
        pull[:] = 0
        for entry in range(indptr[row], indptr[row + 1]):
            weight, other = weights[codes[entry]], indices[entry]
            for c in range(columns):
                pull[c] += weight * (message[other, c] - message[row, c])
        for c in range(columns):
            new = message[row, c] + gain * pull[c]
            if momentum != 1:
                new = earlier[row, c] + momentum * (new - earlier[row, c])
            least[c], greatest[c] = min(least[c], new), max(greatest[c], new)
            earlier[row, c] = new
        if len(keys):
            for c in range(columns):
                now = _uniform_steps(keys[row, c] + offset, reach[c]) * grid[c]
                earlier[row, c] += now - before[row, c]
                before[row, c] = now
    return least, greatest


@_compiled
def breadth_first(indptr: Indices, indices: Indices) -> Indices:
    """A connected graph's nodes in the order that a search from node 0 meets them."""
    order = np.zeros(len(indptr) - 1, np.int32)
    seen = np.zeros(len(order), np.bool_)
    seen[0], found = True, 1
    for node in order:
        for entry in range(indptr[node], indptr[node + 1]):
            if not seen[indices[entry]]:
                seen[indices[entry]] = True
                order[found] = indices[entry]
                found += 1
    return order


@_compiled
def renumber(
    first: int, last: int, old: tuple[Indices, Indices], order: Indices, nodes: Array, new: Matrix
) -> None:
    """Copy rows into the new order. `nodes` holds each old node's new place and degree code."""
    indptr, indices = old
    new_indptr, new_indices, codes, weights, totals = new
    for row in range(first, last):
        node, at = order[row], np.int64(new_indptr[row])
        for entry in range(indptr[node], indptr[node + 1]):
            new_indices[at] = nodes[indices[entry], 0]
            codes[at] = max(nodes[node, 1], nodes[indices[entry], 1])
            totals[row] += weights[codes[at]]
            at += 1
