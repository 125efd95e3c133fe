"""Cards and rosters as TOML: strict reading, and writing in which text stays text."""

import math
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from hushmean.errors import InputError, listing, printable
from hushmean.files.storage.text import decode, read_bytes, shown
from hushmean.types import Note

LATEST_VERSIONS = {"card": 2, "roster": 3}

_T = TypeVar("_T")
_KINDS: dict[type, str] = {
    str: "text",
    int: "a whole number",
    float: "a finite number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}
# tomllib takes quadratic time over a key of very many dotted parts.
_ENDLESS_KEY = re.compile(r"^[^=#\n]{2000}", re.MULTILINE)
_BASE64 = re.compile(r"[A-Za-z0-9+/=]{200,}")
_WIDEST_LIST = 80


class Section:
    """A TOML table whose entries are taken one by one, so that an unknown one is noticed."""

    def __init__(self, entries: Mapping[str, Any], title: str = "") -> None:
        self.entries = dict(entries)
        self.version = 1  # of the document, at its top
        self._title = title

    def take(self, key: str, kind: type[_T]) -> _T:
        if key not in self.entries:
            raise InputError(f"{self._title}{key} is missing")
        return self._checked(key, self.entries.pop(key), kind)

    def optional(self, key: str, kind: type[_T]) -> _T | None:
        return self.take(key, kind) if key in self.entries else None

    def each(self, key: str, kind: type[_T]) -> list[_T]:
        return [self._checked(f"each of {key}", entry, kind) for entry in self.take(key, list)]

    def any_of(self, key: str, kind: type[_T]) -> tuple[_T, ...]:
        """`each`, for a list that may be left out."""
        return tuple(self.each(key, kind)) if key in self.entries else ()

    def section(self, key: str) -> Self:
        return type(self)(self.take(key, dict), f"{key}.")

    def close(self) -> None:
        if self.entries:
            raise InputError(f"unknown entry {listing(self._title + k[:40] for k in self.entries)}")

    def _checked(self, key: str, value: Any, kind: type[_T]) -> _T:
        if kind is float and type(value) is int and abs(value) < 2**63:
            value = float(value)
        overflows = type(value) is int and abs(value) >= 2**63
        if type(value) is not kind or overflows or (kind is float and not math.isfinite(value)):  # type: ignore[arg-type]
            raise InputError(f"{self._title}{key} must be {_KINDS[kind]}")
        return value


def numbered(tables: Iterable[Mapping[str, Any]], title: str) -> Iterator[Section]:
    """Each table of a list as a section, which is closed once the caller has moved on."""
    for number, entries in enumerate(tables, 1):
        yield (section := Section(entries, f"{title} {number}: "))
        section.close()


@contextmanager
def document(path: str | os.PathLike[str], kind: str, limit: int, note: Note) -> Iterator[Section]:
    """Open a card or a roster. Any error in the block gets the file's name."""
    text = decode(read_bytes(path, limit), shown(path), note)
    try:
        top = _parse(text, kind)
        yield top
        top.close()
    except InputError as error:
        raise InputError(f"{shown(path)}: {error}") from None


def _parse(text: str, kind: str) -> Section:
    if "PRIVATE KEY-----" in text:
        raise InputError(f"this is a secret key, not a {kind}. Never share it")
    if _ENDLESS_KEY.search(text):
        raise InputError(f"this is not a {kind}: a line is too long")
    try:
        top = Section(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not a {kind}: {printable(str(error)[-200:])}") from None
    except (RecursionError, ValueError):
        raise InputError(f"this is not a {kind}: an entry is too deep or too long") from None
    found = top.entries.pop("hushmean", None)
    if found != kind:
        if found in ("card", "roster"):
            raise InputError(f"this is a {found}, not a {kind}")
        raise InputError(f'this is not a {kind}: it lacks the line hushmean = "{kind}"')
    top.version = top.take("version", int)
    latest = LATEST_VERSIONS[kind]
    if not 1 <= top.version <= latest:
        raise InputError(f"this release reads {kind}s of version 1 to {latest}, not {top.version}")
    return top


def toml_lines(**entries: Any) -> str:
    r"""`key = value` lines for the entries that are not None.

    >>> print(toml_lines(name='a "b"\n', range=[0, 1.5], open=False, absent=None), end="")
    name = "a \u0022b\u0022\u000A"
    range = [0, 1.5]
    open = false
    """
    return "".join(f"{k} = {_spelt(value)}\n" for k, value in entries.items() if value is not None)


def _spelt(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        # tomllib finds the end of a literal string at once, which is faster for long base64.
        return f"'{value}'" if _BASE64.fullmatch(value) else _quoted(value)
    if isinstance(value, list | tuple):
        items = list(map(_spelt, value))
        if len(line := ", ".join(items)) <= _WIDEST_LIST:
            return f"[{line}]"
        return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    return repr(value)


def _quoted(text: str) -> str:
    def escaped(letter: str) -> str:
        if letter.isprintable() and letter not in '"\\':
            return letter
        return f"\\u{ord(letter):04X}" if ord(letter) < 0x10000 else f"\\U{ord(letter):08X}"

    return f'"{"".join(map(escaped, text))}"'
