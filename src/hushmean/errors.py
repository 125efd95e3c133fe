"""Every error hushmean raises on purpose. No message holds a private value or a secret."""

from collections.abc import Iterable
from itertools import islice


class HushmeanError(Exception):
    """The root of hushmean's errors."""


class InputError(HushmeanError, ValueError):
    """A file, value or parameter cannot be used. Commands exit 2."""


class UnfinishedError(HushmeanError):
    """A run started and did not reach its result. Commands exit 3."""


class MissingLibraryError(HushmeanError, ImportError):
    """The work needs a library that is not installed. Commands exit 2."""


class PrivacyWarning(UserWarning):
    """The terms or the data give away more than a user would expect."""


def printable(text: str) -> str:
    r"""Spell out control characters, so that a user's text cannot drive a terminal.

    >>> print(printable("Köln\x1b[2J"))
    Köln\x1b[2J
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listing(names: Iterable[str], total: int | None = None, most: int = 10) -> str:
    """Names for a message, cut short when there are many. `total` spares counting them.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    rest = iter(names)
    shown = [printable(name) for name in islice(rest, most)]
    hidden = sum(1 for _ in rest) if total is None else total - len(shown)
    return ", ".join(shown) + (f" and {hidden:,} more" if hidden else "")
