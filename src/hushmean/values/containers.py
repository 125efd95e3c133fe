"""Models as people hold them: arrays and tensors in mappings and lists, taken apart and put back.

PyTorch is recognised without being imported: whoever holds a tensor has imported it already. Other
libraries' arrays, such as JAX's and Keras', are read through NumPy.
"""

import sys
from collections import OrderedDict
from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from numbers import Integral, Number
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hushmean.errors import InputError, Place, printable
from hushmean.values.pandas_types import arrow_columns, is_arrow_frame, is_frame, is_series
from hushmean.values.record import LONE_COLUMN

_DEEPEST = 32
_ONE_BY_ONE = Iterator, ItemsView, ValuesView
_PLAIN = {float, int}
_TABLE_LIBRARIES = "pandas", "polars", "pyarrow"
_GAP, _NOTHING = np.array(np.nan), np.empty(0)

Keys: TypeAlias = tuple[Any, ...]
"""The way down through nested containers to one array. It is empty for a bare array."""
Build: TypeAlias = Callable[[Iterator[NDArray[Any]]], Any]
"""Makes a container like the one taken apart, from an array of each leaf's shape.

An array of the leaf's own type comes back in the caller's type, and any other keeps its own.
"""


class ListIndex(int):
    """A key that is an index into a list, and not a mapping's key."""


class Leaf(NamedTuple):
    """`array` holds real numbers, and shares the caller's memory wherever it can."""

    keys: Keys
    array: NDArray[Any]
    integers: bool

    @property
    def is_none(self) -> bool:
        """Whether this stands for an entry of None, which has no numbers."""
        return self.array is _NOTHING


@dataclass
class _Found:
    leaves: list[Leaf] = field(default_factory=list)
    has_arrays: bool = False


def label(keys: Keys) -> str:
    return ".".join(map(str, keys)) or LONE_COLUMN


def _tensor_types() -> tuple[type, ...]:
    return (tensor,) if (tensor := getattr(sys.modules.get("torch"), "Tensor", None)) else ()


def is_tensor(item: object) -> bool:
    return isinstance(item, _tensor_types())


def _is_array(item: object) -> bool:
    return _is_array_type(type(item))


def _is_array_type(kind: type) -> bool:
    """NumPy reads its own scalars and the columns of tables too, but those are no layers."""
    if not hasattr(kind, "__array__") or issubclass(kind, np.generic):
        return False
    return all(base.__module__.partition(".")[0] not in _TABLE_LIBRARIES for base in kind.__mro__)


def from_other_library(item: Any, what: str) -> tuple[NDArray[Any], Callable[[Any], Any]]:
    """An array as NumPy reads it, and what gives a NumPy array back to its library.

    Only a library that follows the array API standard says how. The result stays in NumPy
    otherwise, and also if the library would narrow its type, as JAX does with 64 bits.
    """
    try:
        array = np.asarray(item)
    except (TypeError, ValueError, RuntimeError):  # their messages may quote the numbers
        raise InputError.at(what, f"NumPy cannot read this {type(item).__name__}") from None
    if not hasattr(item, "__array_namespace__"):
        return array, lambda found: found
    convert = item.__array_namespace__().asarray

    def give_back(found: Any) -> Any:
        own = convert(found)
        return own if np.asarray(own).dtype == found.dtype else found

    return array, give_back


def take_apart(item: object, what: str, stack: bool = False) -> tuple[list[Leaf], Build]:
    """Every array in `item`. With `stack`, a list of arrays of one shape counts as one array, and
    so does a pandas object, which is otherwise a mapping of its labels.

    Beside arrays, an entry of None stays None, as the gradient of a frozen layer does. Among plain
    numbers it is a gap, and reads as NaN.

    >>> found, build = take_apart({"layers": [np.ones(2, "f2"), np.arange(3)], "rate": 1}, "model")
    >>> [(label(keys), array.dtype.name) for keys, array, _ in found]
    [('layers.0', 'float16'), ('layers.1', 'int64'), ('rate', 'float64')]
    >>> build(leaf.array for leaf in found)["rate"]
    1.0
    """
    build = _walk(found := _Found(), what, stack, item, ())
    if not found.has_arrays:
        return found.leaves, build
    return [Leaf(e.keys, _NOTHING, False) if e.array is _GAP else e for e in found.leaves], build


def _walk(found: _Found, what: str, stack: bool, item: Any, keys: Keys) -> Build:
    if len(keys) > _DEEPEST:
        raise InputError.at(what, f"mappings are nested deeper than the limit of {_DEEPEST}")
    if item is None:
        found.leaves.append(Leaf(keys, _GAP, False))
        return lambda arrays: entry.item() if (entry := next(arrays)).size else None
    if type(item) is not np.ndarray and type(item) not in _PLAIN:
        item, walk = _listed(item, what), partial(_walk, found, what, stack)
        if isinstance(item, Mapping):
            return _mapping(item, {key: walk(entry, (*keys, key)) for key, entry in item.items()})
        if not stack and (is_series(item) or is_frame(item)):
            return _labelled(item, _named(list(item.items()), what), walk, keys)
        if isinstance(item, list | tuple) and (_holds_layers(item, stack) or _is_blank(item, keys)):
            return sequence_like(
                item, [walk(e, (*keys, ListIndex(at))) for at, e in enumerate(item)]
            )
    array, wrap = _leaf(item, Place.of(what).at(printable(label(keys))) if keys else what)
    found.has_arrays = found.has_arrays or _is_array(item)
    found.leaves.append(Leaf(keys, array, array.dtype.kind != "f" or holds_integers(item)))
    return lambda arrays: wrap(next(arrays))


def _is_blank(items: list[Any] | tuple[Any, ...], keys: Keys) -> bool:
    return bool(keys and items) and all(entry is None for entry in items)


def _listed(item: Any, what: str) -> Any:
    """`named_parameters()` as a mapping, and `parameters()` as a list."""
    if isinstance(item, _ONE_BY_ONE):
        item = list(item)
    elif is_arrow_frame(item):
        return _named([(name, np.asarray(cells)) for name, cells in arrow_columns(item)], what)
    elif callable(getattr(item, "state_dict", None)):
        raise InputError.at(what, "give the model's state_dict(), or its named_parameters()")
    if isinstance(item, list | tuple) and item and all(map(_is_named, item)):
        return _named(item, what)
    return item


def _named(pairs: list[Any] | tuple[Any, ...], what: str) -> dict[Any, Any]:
    if len(named := dict(pairs)) < len(pairs):
        raise InputError.at(what, "two entries have the same name")
    return named


def _is_named(entry: object) -> bool:
    pair = isinstance(entry, tuple) and len(entry) == 2
    return pair and isinstance(entry[0], str) and _is_array(entry[1])  # type: ignore[index]


def _holds_layers(items: list[Any] | tuple[Any, ...], stack: bool) -> bool:
    """A list of plain numbers is one array, however deeply it nests."""
    if not (inside := _kinds_inside(items)):
        return False
    if any(issubclass(kind, Mapping) for kind in inside):
        return True
    arrays = any(map(_is_array_type, inside))
    return arrays and not (stack and _stacked_shape(items, _DEEPEST) is not None)


def _kinds_inside(items: list[Any] | tuple[Any, ...]) -> set[type]:
    """The types in a list, and in the lists in it, other than plain numbers."""
    if _PLAIN.issuperset(map(type, items)):
        return set()
    kinds, lists = set[type](), [items]
    for _ in range(_DEEPEST):
        kinds |= (level := set(map(type, chain.from_iterable(lists))) - _PLAIN)
        if not any(issubclass(kind, list | tuple) for kind in level):
            break
        entries = chain.from_iterable(lists)  # each list once, since one may hold itself
        lists = list({id(e): e for e in entries if isinstance(e, (list, tuple))}.values())
    return kinds


def _stacked_shape(item: Any, depth: int) -> tuple[int, ...] | None:
    if not isinstance(item, list | tuple) or not depth:
        if isinstance(item, Mapping):
            return None
        return tuple(np.shape(item) if _is_array(item) else getattr(item, "shape", ()))
    shapes = {_stacked_shape(entry, depth - 1) for entry in item} or {()}
    return (len(item), *inner) if (inner := shapes.pop()) is not None and not shapes else None


def is_model(item: object) -> bool:
    """Whether this is several arrays, or a tensor, and so nothing that NumPy reads by itself."""
    if isinstance(item, list | tuple):
        return _holds_layers(item, stack=True) or any(map(is_tensor, item[:1]))
    return isinstance(item, (Mapping, *_ONE_BY_ONE)) or is_tensor(item) or is_arrow_frame(item)


def _mapping(like: Mapping[Any, Any], parts: dict[Any, Build]) -> Build:
    kind = OrderedDict if isinstance(like, OrderedDict) else dict
    versions = getattr(like, "_metadata", None)  # a state_dict's, which loading it reads

    def build(arrays: Iterator[NDArray[Any]]) -> Any:
        built: Any = kind((key, part(arrays)) for key, part in parts.items())
        if versions is not None and kind is OrderedDict:
            built._metadata = versions
        return built

    return build


def _labelled(like: Any, entries: dict[Any, Any], walk: Callable[..., Build], keys: Keys) -> Build:
    """A Series, or a data frame, whose labels may come in another order at another party."""
    parts = {key: walk(entry, (*keys, key)) for key, entry in entries.items()}
    kind, index = type(like), like.index
    if is_frame(like):
        columns = like.columns
        return lambda arrays: kind({k: part(arrays) for k, part in parts.items()}, index, columns)
    name = like.name
    return lambda arrays: kind([part(arrays) for part in parts.values()], index, name=name)


def _maker(like: list[Any] | tuple[Any, ...]) -> Callable[[list[Any]], Any]:
    return getattr(type(like), "_make", list if isinstance(like, list) else tuple)


def sequence_like(like: list[Any] | tuple[Any, ...], parts: list[Build]) -> Build:
    make = _maker(like)
    return lambda arrays: make([part(arrays) for part in parts])


def _leaf(item: Any, what: str) -> tuple[NDArray[Any], Callable[[NDArray[Any]], Any]]:
    if type(item) in (float, int, bool) and abs(item) < 1e300:
        return np.array(float(item)), np.ndarray.item
    if is_tensor(item):
        return _tensor(item, what)
    if not isinstance(item, np.ndarray) and _is_array(item):
        read, give_back = from_other_library(item, what)
        array, wrap = _leaf(read, what)
        return array, lambda found: give_back(wrap(found) if read.dtype.kind != "O" else found)
    if isinstance(item, np.generic | np.ndarray) and not isinstance(item, np.ma.MaskedArray):
        bare, dtype = isinstance(item, np.generic), item.dtype
        if dtype.kind in "biuf" or dtype.name == "bfloat16":  # as JAX and Keras have it
            array = np.asarray(item, None if dtype.kind in "biuf" else np.float32)
            own = array.dtype
            return array, lambda found: found.astype(
                dtype if found.dtype == own else found.dtype, copy=False
            )[() if bare else ...]
    if isinstance(item, list | tuple):
        make, tensors = _maker(item), _tensor_types()
        if tensors and any(issubclass(k, tensors) for k in _kinds_inside(item)):
            item = _without_tensors(item, what)
        return as_floats(item, what), lambda mean: make(mean.tolist())
    return as_floats(item, what), lambda found: found if found.shape else found.item()


def holds_integers(item: Any) -> bool:
    """Whether a number, an array or nested lists of numbers are integers by their type."""
    if isinstance(item, list | tuple):
        first: Any = item
        for _ in range(_DEEPEST):  # looking at one number spares a list of floats the copy
            first = first[0] if isinstance(first, list | tuple) and first else first
        return isinstance(first, Integral) and np.asarray(item).dtype.kind in "biu"
    return isinstance(item, int) or getattr(getattr(item, "dtype", None), "kind", "f") in "biu"


def _without_tensors(item: Any, what: str, depth: int = _DEEPEST) -> Any:
    """NumPy cannot stack tensors that have gradients, or are in bfloat16."""
    if isinstance(item, list | tuple) and depth:
        return [_without_tensors(entry, what, depth - 1) for entry in item]
    return _tensor(item, what)[0] if is_tensor(item) else item


def _tensor(tensor: Any, what: str) -> tuple[NDArray[Any], Callable[[NDArray[Any]], Any]]:
    torch, dtype, device = sys.modules["torch"], tensor.dtype, tensor.device
    try:
        local = tensor.detach().cpu().resolve_neg()
        if local.is_floating_point() and dtype not in (torch.float16, torch.float64):
            local = local.float()  # NumPy has no bfloat16
        array = local.numpy()
    except (TypeError, ValueError, RuntimeError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise InputError.at(what, f"expected a dense tensor of real numbers, got {_flaw(tensor)}")
    own = array.dtype
    return array, lambda found: torch.from_numpy(found).to(
        device, dtype if found.dtype == own else None
    )


def _flaw(tensor: Any) -> str:
    torch = sys.modules["torch"]
    if torch.nn.parameter.is_lazy(tensor):
        return "one of a lazy layer that has not yet run"
    if tensor.is_meta:
        return "one on the meta device, which holds no numbers"
    if tensor.is_quantized:
        return "a quantised one: give its dequantize()"
    if tensor.layout != torch.strided:
        return f"one laid out as {tensor.layout}: give its to_dense()"
    return "a nested one" if tensor.is_nested else f"one of {tensor.dtype}"


def as_floats(item: object, what: str) -> NDArray[np.float64]:
    """`item` as an array of floats, with NaN for None. NumPy's own errors would quote it."""
    if is_tensor(item):
        item = _tensor(item, what)[0]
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
        raise InputError.at(what, "a number is too large") from None
    except (ValueError, TypeError, RuntimeError):  # the last is PyTorch's
        raise InputError.at(what, "expected real numbers, in rows of equal length") from None
    kinds = {"U": "text", "S": "text", "c": "complex numbers", "V": "records"}
    raise InputError.at(what, f"expected real numbers, got {kinds.get(array.dtype.kind, 'others')}")


def _is_real(item: object) -> bool:
    return item is None or (isinstance(item, Number | np.bool_) and not isinstance(item, complex))
