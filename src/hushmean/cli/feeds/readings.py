"""From a meter's line to its period and its reading. No message repeats any part of a line."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from hushmean.cli.feeds.lines import LEADING_TIME, cleaned, parsed_line
from hushmean.errors import InputError
from hushmean.files.tables.reading import Reading
from hushmean.network.contribution import Contribution, Reader
from hushmean.network.periods.times import UNIX_TIME, FeedClock
from hushmean.roster.figures import stated_bounds
from hushmean.roster.terms import Terms
from hushmean.types import Note

_GAPS = {"", "null", "na", "n/a", "nan", "none"}
_FIRST_CELL = re.compile(rb'(?:"[^"]*"|[^,;\t]*)[,;\t]|\S+ +')
_NO_HEADING = re.compile(rb'\s*"?[-+.0-9{[]|\s*$')
_HOLDS_A_NUMBER = re.compile(r"(?:^|[=:] *)[-+]?\.?[0-9]")
_HOUR = re.compile(rb'"?[0-9]{1,2}:[0-9]{2}')
_HALF_DAY_OR_ZONE = re.compile(rb'"?(?:[AaPp][Mm]|[A-Z]{2,4}T)(?:[ ,;\t"]|$)')
_SHAPE = (
    'a line must be {"time": "2027-01-01T00:15:00Z", "values": 12.5}, or a row that starts with '
    "such a time or a Unix time"
)


class Line(NamedTuple):
    number: int
    text: bytes


class TimedLine(NamedTuple):
    """`values` are JSON's, or else the rest of a row, which follows a `separator`."""

    number: int
    size: int
    period: int
    values: Any
    separator: str | None


class LineReader:
    """Takes a feed's lines in order. `skip` is told of each line that has no usable time."""

    def __init__(
        self,
        terms: Terms,
        reading: Reading,
        clock: FeedClock,
        note: Note,
        skip: Callable[[int, str], None],
    ) -> None:
        self._terms, self._reading, self._clock = terms, reading, clock
        self._note, self._skip = note, skip
        self._highest = float(stated_bounds(terms.protocol).high.max())
        self._readers: dict[str | None, Reader] = {}
        self._numbers = Reader(terms, self._remark, Reading(clip=reading.clip), series=True)
        self._remarks: set[str] = set()
        self._header, self._is_first = b"", True
        self._heading: Line | None = None  # a first line of text, until a row confirms it

    def timed(self, line: Line) -> TimedLine | None:
        """None stands for a header, a blank line or a line that is skipped."""
        try:
            if (found := self._split(line)) is None:
                return None
            period = self._clock.period(found[0])
        except InputError as error:
            self._skip(line.number, str(error))
            return None
        if zone := self._clock.assumed_zone:
            self._remark(f"a time without a zone is read in this machine's zone, which is {zone}")
        return TimedLine(line.number, len(line.text), period, *found[1:])

    def _split(self, line: Line) -> tuple[Any, Any, str | None] | None:
        """A line's time, its values and any separator."""
        text = cleaned(line.text)
        if self._takes_as_header(Line(line.number, text)) or not text.strip():
            return None
        if text.lstrip().startswith(b"{"):
            found, _ = parsed_line(text, weighted=False)
            if "time" not in found or len(found) == 1:
                raise InputError(_SHAPE)
            when, columns = found.pop("time"), self._terms.columns
            if columns and found.keys() >= set(columns) and not self._reading.changes_cells:
                found = {name: found[name] for name in columns}  # without an id or a unit
            return when, found["values"] if found.keys() == {"values"} else found, None
        if not (led := LEADING_TIME.match(text)) or _is_part_of_a_time(led):
            raise InputError(_SHAPE)
        when = led["time"].decode()
        if re.fullmatch(UNIX_TIME, when) and float(when) <= self._highest:
            # A reading taken for a time would go to the other parties in a roll.
            raise InputError(f"the first number may be a reading: {_SHAPE} above the range")
        if self._heading and led.end() < len(text):
            heading, self._heading = self._heading, None
            separator = led["separator"] or b" "
            if separator in heading.text and not self._holds_numbers(heading.text, separator):
                self._add_to_header(heading.text)
            else:  # taken for a header, a greeting or an error would spoil every later row
                self._skip(heading.number, _SHAPE)
        return when, text[led.end() :], (led["separator"] or b"").decode() or None

    def _holds_numbers(self, heading: bytes, separator: bytes) -> bool:
        """Messages name columns, so a line of readings must never be taken for their names."""
        cells = [cell.decode(errors="replace").strip(' "') for cell in heading.split(separator)]
        return any(map(_HOLDS_A_NUMBER.search, set(cells).difference(self._terms.columns)))

    def _takes_as_header(self, line: Line) -> bool:
        text, header_line = line.text, self._reading.header
        is_first, self._is_first = self._is_first, self._is_first and not text
        if header_line is None:
            if is_first and not _NO_HEADING.match(text):
                self._heading = line
            return self._heading is line
        if line.number == header_line and self._holds_numbers(text, _separator_in(text)):
            self._reading, self._header = replace(self._reading, header=None), b""
            raise InputError("--header names this line, but it holds numbers and is no header")
        if line.number <= header_line:
            self._add_to_header(text)
        return line.number <= header_line

    def _add_to_header(self, text: bytes) -> None:
        first = _FIRST_CELL.match(text)
        self._header += text[first.end() if first else 0 :] + b"\n"

    def contribution(self, line: TimedLine) -> Contribution | None:
        """None stands for a gap."""
        values, reading = line.values, self._reading
        if isinstance(values, bytes):
            cells = values.decode(errors="replace").strip(',;\t "')
            if cells.lower() in _GAPS or cells in reading.missing:
                return None
            guessed = not (self._header or line.separator == ";" or reading.changes_cells)
            values, _ = parsed_line(values, False, self._header, guessed)
        elif isinstance(values, str):  # text would be taken for a file's path
            raise InputError('"values" must hold numbers, or null')
        elif values is None or (isinstance(values, dict) and _are_null(values)):
            return None
        if not isinstance(values, bytes):
            return self._reader(None).model(values)
        reader = self._reader(line.separator)
        if self._header and not self._terms.columns:  # such a roster goes by place, not by name
            return self._numbers.model(reader.numbers(values))
        return reader.model(values)

    def _reader(self, separator: str | None) -> Reader:
        """The separator after the time says what a comma means in the rest of the row."""
        if separator not in self._readers:
            reading = replace(self._reading, separator=self._reading.separator or separator)
            self._readers[separator] = Reader(self._terms, self._remark, reading, series=True)
        return self._readers[separator]

    def _remark(self, text: str) -> None:
        if text not in self._remarks:
            self._remarks.add(text)
            self._note(text)


def _separator_in(text: bytes) -> bytes:
    return next((mark for mark in (b"\t", b";", b",") if mark in text), b" ")


def _is_part_of_a_time(led: re.Match[bytes]) -> bool:
    """Whether a row's first cell only looks like its whole time."""
    when, rest = led["time"], led.string[led.end() :]
    if b":" in when:
        return bool(_HALF_DAY_OR_ZONE.match(rest))
    return b"-" in when and bool(_HOUR.match(rest))


def _are_null(entries: dict[str, Any]) -> bool:
    return all(entry is None for entry in entries.values())
