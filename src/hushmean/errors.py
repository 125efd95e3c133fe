"""Every error hushmean raises on purpose. No message holds a private value or a secret."""

import warnings
from collections.abc import Iterable
from itertools import islice
from typing import Self


class Place(str):
    """Where in the input something is. It is the `str` that messages show, and keeps its parts.

    >>> place = Place("pay.csv", "line 3").at("column bonus")
    >>> place, place.inner
    ('pay.csv, line 3, column bonus', 'line 3, column bonus')
    """

    source: str
    row: str
    column: str

    def __new__(cls, source: str, row: str = "", column: str = "") -> Self:
        self = super().__new__(cls, ", ".join(filter(None, (source, row, column))))
        self.source, self.row, self.column = source, row, column
        return self

    @classmethod
    def of(cls, place: str) -> "Place":
        """Plain text is the name of a source."""
        return place if isinstance(place, Place) else cls(place)

    def at(self, column: str) -> "Place":
        """This row's `column`, or its entry of that name. With "", the whole row."""
        return Place(self.source, self.row, column)

    @property
    def inner(self) -> str:
        """The place within its source."""
        return Place("", self.row, self.column)


class HushmeanError(Exception):
    """The root of hushmean's errors."""


class InputError(HushmeanError, ValueError):
    """A file, value or parameter cannot be used. Commands exit 2.

    Attributes:
        place: where the fault is, if the error was made with `at`.
        problem: the message without that place.
        code: tells this error from others, where a caller needs to.
    """

    place: Place | None = None
    problem = code = ""

    @classmethod
    def at(cls, place: str, problem: str, *, code: str = "") -> Self:
        error = cls(f"{place}: {problem}")
        error.place, error.problem, error.code = Place.of(place), problem, code
        return error

    def with_advice(self, sentence: str) -> Self:
        """The same error, with one more sentence."""
        if self.place is None:
            return type(self)(f"{self}. {sentence}")
        return self.at(self.place, f"{self.problem}. {sentence}", code=self.code)


class UnfinishedError(HushmeanError):
    """A run started and did not reach its result. Commands exit 3."""


class MissingLibraryError(HushmeanError, ImportError):
    """The work needs a library that is not installed. Commands exit 2."""


class PrivacyWarning(UserWarning):
    """The terms or the data give away more than a user would expect."""


def warn_in_python(text: str) -> None:
    warnings.warn(text, PrivacyWarning, stacklevel=2)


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


def plural(count: int, noun: str) -> str:
    if count == 1:
        return noun
    if noun.endswith("y") and noun[-2] not in "aeiou":
        return f"{noun[:-1]}ies"
    return f"{noun}es" if noun.endswith("s") else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """A count and its noun.

    >>> counted(1, "row"), counted(1200, "row"), counted(0, "bus"), counted(2, "party")
    ('1 row', '1,200 rows', '0 buses', '2 parties')
    """
    return f"{count:,} {plural(count, noun)}"
