"""Groups of keywords that several public functions take, each declared once as a TypedDict."""

from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter, signature
from typing import Any, TypeVar, get_args

_Function = TypeVar("_Function", bound=Callable[..., Any])


def showing_keywords(function: _Function) -> _Function:
    """Let `help` and `inspect` show each keyword behind the function's `**given: Unpack[…]`.

    A keyword's default is None, unless its type is `Annotated` with another.
    """
    own = signature(function)
    *named, rest = own.parameters.values()
    more = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, kind in get_args(rest.annotation)[0].__annotations__.items()
        for default in getattr(kind, "__metadata__", [None])
    ]
    function.__signature__ = own.replace(parameters=[*named, *more])  # type: ignore[attr-defined]
    return function


def several(given: Any) -> list[Any]:
    """An argument that may be None, one item or many, as a list. Text is one item.

    >>> several(None), several("age"), several(0.5), several(("age", "pay"))
    ([], ['age'], [0.5], ['age', 'pay'])
    """
    if given is None:
        return []
    is_one = isinstance(given, str) or getattr(given, "ndim", None) == 0
    return list(given) if isinstance(given, Iterable) and not is_one else [given]


def require_known(given: Mapping[str, object], keywords: type) -> None:
    for name in given.keys() - keywords.__annotations__.keys():
        raise TypeError(f"got an unexpected keyword argument {name!r}")
