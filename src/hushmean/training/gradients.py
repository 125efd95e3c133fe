"""Per-row gradients as people hold them, taken apart with no copy of a whole batch."""

import math
from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hushmean.errors import InputError, Place, printable
from hushmean.values.containers import (
    Build,
    Keys,
    Leaf,
    ListIndex,
    from_other_library,
    is_tensor,
    label,
    sequence_like,
    take_apart,
)

_DEEPEST = 32
_LARGEST_FLOAT16 = 65_504


class Entry:
    """One array, with the rows along its first axis. `shape` is that of one row."""

    def __init__(self, keys: Keys, item: Any, rows: int) -> None:
        self.keys = keys
        self._as_given: Callable[[Any], Any] = lambda array: array
        self._place = Place.of("gradients").at(printable(label(keys))) if keys else "gradients"
        if not (is_tensor(item) or isinstance(item, np.ndarray)):
            if not hasattr(item, "__array__"):
                raise InputError.at(self._place, f"expected an array, got {type(item).__name__}")
            item, self._as_given = from_other_library(item, self._place)
        if tuple(item.shape[:1]) != (rows,):  # the batch's size is secret, so neither is quoted
            raise InputError.at(
                self._place, "its first axis must have one gradient for each row of the batch"
            )
        self._item, self.shape = item, tuple(item.shape[1:])
        self.size = math.prod(self.shape)
        # Only PyTorch's dense tensors can be sliced, and `take_apart` explains any other.
        is_dense = not is_tensor(item) or str(item.layout) == "torch.strided"
        (empty,), self._build = take_apart(item[:0] if is_dense else item, self._place)
        self._type = empty.array.dtype if empty.array.dtype.kind == "f" else np.float64

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Some rows, each flat. A tensor leaves its device only by such stretches."""
        (leaf,), _ = take_apart(self._item[start:stop], self._place)
        return leaf.array.reshape(len(leaf.array), -1)

    def builder(self) -> Build:
        """Gives a sum the caller's own type, and does not keep the batch alive."""
        build, dtype, as_given = self._build, self._type, self._as_given
        return lambda arrays: as_given(build(iter([_narrowed(next(arrays), dtype)])))


def entries_of(gradients: object, rows: int) -> tuple[list[Entry], Build]:
    """Every array in nested mappings, lists and tuples. An entry of None stays None."""
    entries: list[Entry] = []
    build = _walk(entries, rows, gradients, ())
    if not entries:
        raise InputError.at("gradients", "there is no array among them")
    return entries, build


def shapes_of(weights: object) -> tuple[list[Leaf], Build]:
    """The arrays of something shaped like a sum of gradients, with no axis of rows."""
    leaves, build = take_apart(weights, "values")
    types = [leaf.array.dtype if leaf.array.dtype.kind == "f" else np.float64 for leaf in leaves]
    nones = [leaf.is_none for leaf in leaves]
    return [leaf for leaf in leaves if not leaf.is_none], lambda arrays: build(
        np.empty(0) if is_none else _narrowed(next(arrays), dtype)
        for dtype, is_none in zip(types, nones, strict=True)
    )


def _narrowed(total: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """A sum that float16 would turn into infinity comes in float32."""
    overflows = dtype == np.float16 and np.abs(total).max(initial=0) > _LARGEST_FLOAT16
    return np.asarray(total, np.float32 if overflows else dtype)


def _walk(entries: list[Entry], rows: int, item: Any, keys: Keys) -> Build:
    if len(keys) > _DEEPEST:
        raise InputError.at("gradients", f"they are nested deeper than the limit of {_DEEPEST}")
    if item is None:
        return lambda arrays: None
    if isinstance(item, ItemsView):
        item = dict(item)
    elif isinstance(item, Iterator | ValuesView):
        item = list(item)
    if isinstance(item, Mapping):
        named = {key: _walk(entries, rows, each, (*keys, key)) for key, each in item.items()}
        return lambda arrays: {key: part(arrays) for key, part in named.items()}
    if isinstance(item, list | tuple):
        parts = [_walk(entries, rows, each, (*keys, ListIndex(at))) for at, each in enumerate(item)]
        return sequence_like(item, parts)
    entries.append(entry := Entry(keys, item, rows))
    return entry.builder()
