"""Compiled loops for long gradients. Each gives what the NumPy beside its caller gives."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushmean.compiling import compiled
from hushmean.types import Floats, Indices, Words

_COLUMNS = 65536  # of a sum, which stay in cache while the rows pass


@partial(compiled, liberties=("contract", "reassoc"))
def _square(numbers: NDArray[Any]) -> float:
    total = 0.0
    for at in range(len(numbers)):
        total += np.float64(numbers[at]) ** 2
    return total


@compiled
def add_squares(band: NDArray[Any], squares: Floats, width: int) -> None:
    """Each row is added up by stretches of `width`, which bounds the error."""
    for row in range(len(band)):
        for left in range(0, band.shape[1], width):
            squares[row] += _square(band[row, left : left + width])


@compiled
def add_clipped(band: NDArray[Any], factors: Floats, total: Floats) -> None:
    """A row whose factor is 0 is left out, since it may hold anything."""
    rows = np.flatnonzero(factors)
    fours = len(rows) // 4 * 4
    for left in range(0, len(total), _COLUMNS):
        right = left + _COLUMNS
        part = total[left:right]
        for first in range(0, fours, 4):  # four rows at once keep the memory busy
            i, j, k, m = rows[first : first + 4]
            a, b = band[i, left:right], band[j, left:right]
            c, d = band[k, left:right], band[m, left:right]
            p, q, r, s = factors[i], factors[j], factors[k], factors[m]
            for at in range(len(part)):
                pair = np.trunc(a[at] * p) + np.trunc(b[at] * q)
                part[at] += pair + (np.trunc(c[at] * r) + np.trunc(d[at] * s))
        for row in rows[fours:]:
            a, p = band[row, left:right], factors[row]
            for at in range(len(part)):
                part[at] += np.trunc(a[at] * p)


@compiled
def try_cells(
    words: Words,
    cells: Indices,
    numbers: Indices,
    bits: tuple[int, int, int, int],
    lookup: NDArray[np.int16],
    ends: Words,
    doubt: float,
) -> tuple[Indices, Indices]:
    """`DiscreteGaussian._try` for some `cells`, as far as each one's own word settles it.

    Returns the cells that were rejected, and those that need further words.
    """
    place_bits, coin_bits, block_bits, lookup_bits = bits
    left, rejected, unsure = np.empty_like(cells), 0, len(cells)
    slope, coins = -1 / (512 * 4.0**place_bits), 2.0**coin_bits
    for cell in cells:
        word = words[np.uint64(cell)]
        block, room = np.int64(lookup[word >> np.uint64(64 - lookup_bits)]), 2.0
        is_sure = True
        if block < 0:
            known = word >> np.uint64(64 - block_bits)
            block = np.int64(np.searchsorted(ends, known))
            is_sure = bool(ends[block] != known)
        negative = np.int64(word) & 1
        place = np.int64(word) >> 1 & (1 << place_bits) - 1
        coin = np.int64(word) >> place_bits + 1 & (1 << coin_bits) - 1
        size = (block << place_bits) + place
        if coin >= (511 - 2 * block) << coin_bits >> 9:
            room = math.exp(place * (2 * size - place) * slope) * coins - coin
            is_sure = is_sure and bool(abs(room - 0.5) > 0.5 + doubt)
        if not is_sure:
            unsure -= 1
            left[unsure] = cell
        elif room >= 1 and size >= negative:
            numbers[np.uint64(cell)] = size * (1 - 2 * negative)
        else:
            left[rejected] = cell
            rejected += 1
    return left[:rejected], left[unsure:]
