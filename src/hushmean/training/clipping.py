"""From a batch's gradients to whole-number sums that no row moves by more than the sensitivity."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushmean.errors import InputError
from hushmean.training.gradients import Entry, entries_of
from hushmean.training.speed import kernels_for
from hushmean.types import Floats
from hushmean.values.containers import Build, Leaf

LARGEST_SUM = 2**48
"""Of one party's batch, in units. Up to here float64 adds whole numbers exactly."""

_SAFETY = 1 - 2.0**-30  # more than float64 can lose in a norm that is added up by tiles
_TILE_COLUMNS, _TILE_NUMBERS = 1 << 14, 1 << 17  # small enough to stay in cache
_BAND_ROWS, _BAND_NUMBERS = 16, 1 << 19
_KERNEL_TYPES = np.dtype("f4"), np.dtype("f8")
_SQUARE_BITS = 26


class ClippedSum(NamedTuple):
    """A batch's sum, which is as secret as the batch.

    Attributes:
        leaves: each entry's sum, as whole numbers in float64 and without the rows' axis.
        build: makes a container like the gradients', from an array for each leaf.
        not_finite: how many rows were left out, since their gradient's length is not finite.
    """

    leaves: list[Leaf]
    build: Build
    not_finite: int

    def __repr__(self) -> str:
        return f"ClippedSum({len(self.leaves)} entries)"


def clipped_sum(gradients: object, rows: int, clip_norm: float, sensitivity: int) -> ClippedSum:
    """Scale each row so that `clip_norm`, or its length if more, is just under `sensitivity`.

    >>> found = clipped_sum({"w": np.array([[3.0], [0.1]]), "b": np.array([-4.0, 0])}, 2, 1, 1001)
    >>> [leaf.array.tolist() for leaf in found.leaves]
    [[700.0], -800.0]
    """
    if rows > (most := LARGEST_SUM // sensitivity):
        raise InputError(f"a batch of this training can hold at most {most:,} rows")
    entries, build = entries_of(gradients, rows)
    kernels = kernels_for(sum(entry.size for entry in entries))
    with np.errstate(all="ignore"):
        squares = _squared_lengths(entries, range(rows), kernels)
        factors = sensitivity * _SAFETY / np.maximum(np.sqrt(squares), clip_norm)
        factors[unfit := ~np.isfinite(squares)] = 0
        leaves = [Leaf(entry.keys, _sum(entry, factors, kernels), True) for entry in entries]
    return ClippedSum(leaves, build, int(unfit.sum()))


def _squared_lengths(entries: list[Entry], rows: range, kernels: ModuleType | None) -> Floats:
    """Rounded up to `_SQUARE_BITS`, so that the order in which a kernel adds makes no difference.

    NumPy has the last word on a row that lies near enough to a boundary for the order to matter.
    """
    fractions, powers = np.frexp(_squares(entries, rows, kernels))
    scaled = np.ldexp(fractions, _SQUARE_BITS)
    # A square passes through at most so many additions, and each may lose 2⁻⁵³ of the sum.
    additions = _TILE_COLUMNS + sum(entry.size // _TILE_COLUMNS + 1 for entry in entries)
    near = 4 * additions * 2.0 ** (_SQUARE_BITS - 53)  # for two orders, with as much to spare
    is_near = (np.abs(scaled - np.rint(scaled)) < near) & (scaled > 0)
    squares: Floats = np.ldexp(np.ceil(scaled), powers - _SQUARE_BITS)
    for at in np.flatnonzero(is_near).tolist() if kernels else ():
        (squares[at],) = _squared_lengths(entries, rows[at : at + 1], None)
    return squares


def _squares(entries: list[Entry], rows: range, kernels: ModuleType | None) -> Floats:
    squares = np.zeros(len(rows))
    for entry in entries:
        for some, band in _bands(entry, rows):
            if kernels and band.dtype in _KERNEL_TYPES:
                kernels.add_squares(np.ascontiguousarray(band), squares[some], _TILE_COLUMNS)
                continue
            for few, _, tile in _tiles(band):
                squares[some][few] += np.vecdot(tile, tile)
    return squares


def _sum(entry: Entry, factors: Floats, kernels: ModuleType | None) -> Floats:
    total = np.zeros(entry.size)
    for some, band in _bands(entry, range(len(factors))):
        if kernels and band.dtype in _KERNEL_TYPES:
            kernels.add_clipped(np.ascontiguousarray(band), factors[some], total)
            continue
        for few, columns, tile in _tiles(band):
            tile *= (own := factors[some][few])[:, None]
            tile[own == 0] = 0
            # Towards zero, since any other rounding can make a row longer.
            total[columns] += np.ones(len(tile)) @ np.trunc(tile, out=tile)
    return total.reshape(entry.shape)


def _bands(entry: Entry, rows: range) -> Iterator[tuple[slice, NDArray[Any]]]:
    """Some rows, each flat. Only so many are copied at once, if any must be."""
    height = max(_BAND_NUMBERS // max(entry.size, 1), _BAND_ROWS)
    for top in range(0, len(rows) if entry.size else 0, height):
        some = slice(top, top + height)
        yield some, entry.read(rows[some].start, rows[some].stop)


def _tiles(band: NDArray[Any]) -> Iterator[tuple[slice, slice, Floats]]:
    """Some rows, some columns, and their numbers in float64. Each tile overwrites the last."""
    rows, size = band.shape
    width = min(size, _TILE_COLUMNS)
    height = _TILE_NUMBERS // width
    room = np.empty(min(height, rows) * width)
    for top in range(0, rows, height):
        for left in range(0, size, width):
            part = band[top : top + height, left : left + width]
            tile = room[: part.size].reshape(part.shape)
            tile[...] = part
            yield slice(top, top + height), slice(left, left + width), tile
