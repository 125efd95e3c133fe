"""Numbers, arrays and mappings of arrays, laid flat in one row and put back."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate
from numbers import Number
from typing import Any

import numpy as np

from hushmean.errors import InputError, listing, printable
from hushmean.types import Floats
from hushmean.values.names import LazyNames, Numbered
from hushmean.values.pandas_types import is_series
from hushmean.values.record import LONE_COLUMN

_DEEPEST = 32

Keys = tuple[Any, ...]
"""The way down through nested mappings to one array. It is empty for a bare array."""


def as_floats(item: object, what: str) -> Floats:
    """`item` as an array of floats, with NaN for None. NumPy's own errors would quote it."""
    try:
        if isinstance(item, np.ma.MaskedArray) and item.dtype.kind in "biuf":
            item = np.ma.filled(item.astype(np.float64), np.nan)
        elif is_series(item) and item.dtype.kind in "biuf":  # type: ignore[attr-defined]
            item = item.to_numpy(np.float64, na_value=np.nan)  # type: ignore[attr-defined]
        array = np.asarray(item)
        if array.dtype.kind in "biuf" or (
            array.dtype.kind == "O" and all(map(_is_real, array.flat))
        ):
            with np.errstate(over="ignore"):
                return np.asarray(array, np.float64)
    except OverflowError:
        raise InputError(f"{what}: a number is too large") from None
    except (ValueError, TypeError):
        raise InputError(f"{what}: expected real numbers, in rows of equal length") from None
    kinds = {"U": "text", "S": "text", "c": "complex numbers", "V": "records"}
    raise InputError(f"{what}: expected real numbers, got {kinds.get(array.dtype.kind, 'others')}")


def _is_real(item: object) -> bool:
    return item is None or (isinstance(item, Number | np.bool_) and not isinstance(item, complex))


def leaves(item: object, what: str, above: Keys = ()) -> dict[Keys, Floats]:
    """Every array in `item`, under the keys that lead to it."""
    if not isinstance(item, Mapping):
        return {above: as_floats(item, f"{what}, {printable(_label(above))}" if above else what)}
    if len(above) == _DEEPEST:
        raise InputError(f"{what}: mappings are nested deeper than the limit of {_DEEPEST}")
    found: dict[Keys, Floats] = {}
    for key, entry in item.items():
        found |= leaves(entry, what, (*above, key))
    return found


class Structure(LazyNames):
    """The shapes of one node's arrays. As a sequence, it names the columns that they fill.

    >>> structure = Structure({("weights",): (2,), ("bias",): ()})
    >>> list(structure), structure.restore(np.array([1.0, 2.0, 3.0]))
    (['weights[0]', 'weights[1]', 'bias'], {'weights': array([1., 2.]), 'bias': 3.0})
    """

    def __init__(self, shapes: Mapping[Keys, tuple[int, ...]]) -> None:
        self.shapes, self.keys = shapes, list(shapes)
        self.starts = [0, *accumulate(map(math.prod, shapes.values()))]

    def __len__(self) -> int:
        return self.starts[-1]

    def spell(self, index: int) -> str:
        leaf = bisect_right(self.starts, index) - 1
        keys = self.keys[leaf]
        return _label(keys) + (f"[{index - self.starts[leaf]}]" if self.shapes[keys] else "")

    @property
    def columns(self) -> Sequence[str]:
        if self.keys == [()]:
            return Numbered(len(self)) if self.shapes[()] else [LONE_COLUMN]
        return self if any(self.shapes.values()) else list(self)

    def fill(self, row: Floats, arrays: Mapping[Keys, Floats], what: str) -> None:
        """Lay `arrays` along `row`, if they have this structure."""
        if arrays.keys() != self.shapes.keys():
            raise InputError(
                f"{what}: expected {listing(map(_label, self.keys))} like the first node, "
                f"got {listing(map(_label, arrays)) or 'nothing'}"
            )
        for keys, start in zip(self.keys, self.starts, strict=False):
            array = arrays[keys]
            if array.shape != self.shapes[keys]:
                where = f"{what}, {printable(_label(keys))}" if keys else what
                raise InputError(
                    f"{where}: expected shape {self.shapes[keys]} like the first node, "
                    f"got {array.shape}"
                )
            row[start : start + array.size] = array.ravel()

    def restore(self, flat: Floats) -> Any:
        whole: dict[Any, Any] = {}
        for keys, piece in zip(self.keys, np.split(np.ravel(flat), self.starts[1:-1]), strict=True):
            leaf = piece.reshape(self.shapes[keys]) if self.shapes[keys] else piece.item()
            if not keys:
                return leaf
            branch = whole
            for key in keys[:-1]:
                branch = branch.setdefault(key, {})
            branch[keys[-1]] = leaf
        return whole


def _label(keys: Keys) -> str:
    return ".".join(map(str, keys)) or LONE_COLUMN
