"""Checks of parameters, with errors that give the expected and the actual."""

import math
from collections.abc import Callable
from numbers import Integral, Real

from hushmean.errors import InputError


def require_number(name: str, value: object, expected: str, valid: Callable[[float], bool]) -> None:
    """Pass None, which stands for a default, or a finite number that is `valid`."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be {expected}, got {value!r}")
    if not (abs(value) < math.inf and valid(value)):  # type: ignore[arg-type,operator]
        raise InputError(f"{name} must be {expected}, got {value}")


def require_positive(name: str, value: object) -> None:
    require_number(name, value, "a number above 0", lambda number: number > 0)


def require_whole(name: str, value: object, least: int, most: int) -> None:
    require_number(
        name,
        value,
        f"a whole number from {least:,} to {most:,}",
        lambda number: isinstance(number, Integral) and least <= number <= most,
    )
