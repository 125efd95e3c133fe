"""The roles of a table's columns: which one names the nodes, and which hold their numbers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hushmean.errors import InputError, printable
from hushmean.files.tables.notation import is_truth
from hushmean.files.tables.numerals import is_day_in_digits, is_empty, is_moment
from hushmean.files.tables.receipt import Receipt, named
from hushmean.files.tables.table import Table
from hushmean.messages import flag
from hushmean.patterns import regex
from hushmean.values.headings import NODE_WORDS, PARTY_WORDS, words_in
from hushmean.values.names import Numbered
from hushmean.values.record import TALLY

NUMBERS, IDS, TIMES, TRUTHS, TEXT = "numbers", "id", "date or time", "yes/no", "text"
"""The kinds of column. Only the first is averaged unasked."""

_SERIAL_WORDS = {"id", "no", "nr", "num", "number", "code", "key", "index", "i"}
_ID_WORDS = {"id", "uuid", "identifier", "zip", "zipcode", "postcode", "plz", "mrn", "ssn", "ean"}
# After another word: meter_no is an id, but a column called NO may be a gas.
_ID_ENDINGS = {"no", "nr", "code", "key"}
_ID_COMPOUND = regex(
    r"(?:nummer|kostenstelle|\b(?:fips|npi|seqn|mprn|mpan|(?:user|pat|patient|emp|employee|cust"
    r"|customer|subj|subject|person|case|record|meter|site|dept|order|hh)(?:id|no|nr)))$"
)
# These may also head a quantity, as in case_number, so the figures must look like ids too.
_MAYBE_ID = regex(r"^id |. number$|.#$|^n[uú]m[eé]ro\b|\b(?:(?:tele)?phone|fax|serial)$")
_DATE_WORDS = {"date", "datum", "datetime", "timestamp", "dob", "fecha"}
_TIME_WORDS = {"time", "zeit", "ts", "epoch", "at"}
_YEAR_WORDS = {"year", "yr", "jahr", "period"}
_CALENDAR = {"quarter": 4, "month": 12, "week": 53, "day": 31, "hour": 24, "minute": 59}
_CALENDAR |= {"monat": 12, "stunde": 24, "mois": 12, "heure": 24, "mes": 12, "hora": 25}
_CALENDAR_HEADINGS = {*_CALENDAR, *_YEAR_WORDS, *_DATE_WORDS}
_MONTH_IN_DIGITS = regex(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])")
_ROWS_SAMPLED = 200
_LEAST_PARTIES = 3


class NoNumbersError(InputError):
    """No column was named, and none holds numbers."""


class ColumnRequest(NamedTuple):
    """The columns that the user named. Those `wanted` are read beside whatever is guessed.

    `levels` are those that were stated for the columns in `by`.
    """

    id_column: str | None = None
    columns: Sequence[str] = ()
    by: Sequence[str] = ()
    wanted: Sequence[str] = ()
    many_rows: bool = False
    levels: Mapping[str, Sequence[str]] = {}

    @property
    def names(self) -> list[str]:
        key = [] if self.id_column is None else [self.id_column]
        return [name for name in (*key, *self.columns, *self.by, *self.wanted) if name != TALLY]


class Roles(NamedTuple):
    """`key` names the nodes, if any column does."""

    key: int | None
    values: list[int]


def shared_roles(table: Table, request: ColumnRequest, indexed: bool, receipt: Receipt) -> Roles:
    """For a table of all nodes. If it is `indexed`, their names are not in a column."""
    chosen = [table.find(name) for name in request.columns]
    groups = [table.find(name) for name in request.by]
    wanted = [table.find(name) for name in request.wanted]
    counter = None if indexed else row_counter(table)
    key = None
    if request.id_column is not None:
        key = table.find(request.id_column)
    elif not indexed and len(table.columns) > 1:
        taken = {*chosen, *groups, *wanted, counter}
        free = [i for i in range(len(table.columns)) if i not in taken]
        key = next(_candidates(table, free, counter, request.many_rows), None)
    if key in chosen:
        raise InputError.at(
            table.source,
            f"column {printable(table.headings[key])} cannot hold both "
            "the nodes' names and their values",
        )
    return Roles(key, chosen or _value_columns(table, {key, counter, *groups}, wanted, receipt))


def own_roles(table: Table, request: ColumnRequest, receipt: Receipt) -> Roles:
    """For one party's table. Without a header, the request only says how many columns."""
    groups = [table.find(name) for name in request.by]
    if request.columns and table.header is not None:
        return Roles(None, [table.find(name) for name in request.columns])
    others = [i for i in range(len(table.columns)) if i not in groups]
    if not table.lines:
        return Roles(None, others)
    numeric = [i for i in others if table.holds_numbers(i)]
    wanted = numeric if len(numeric) == len(request.columns) else []
    wanted += [table.find(name) for name in request.wanted if table.header]
    return Roles(None, _value_columns(table, {row_counter(table), *groups}, wanted, receipt))


def row_counter(table: Table) -> int | None:
    """The unnamed first column in which pandas and R number the rows that they save."""
    if table.header and table.header[0] in ("", "Unnamed: 0") and len(table.columns) > 1:
        return 0 if table.holds_numbers(0) and table.holds_whole_numbers(0) else None
    return None


def kind_of(table: Table, column: int) -> str:
    if table.holds_numbers(column):
        if len(table.columns) == 1:
            return NUMBERS
        if (labels := table.labels.get(column)) and labels.keys() >= {*_first_cells(table, column)}:
            return TEXT  # codes for categories
        return TIMES if _is_time(table, column) else IDS if _is_id(table, column) else NUMBERS
    first = _first_cells(table, column)
    if 2 * sum(map(is_moment, first)) > len(first):
        return TIMES
    spelt_out = any(len(cell) > 1 for cell in first)
    truth = spelt_out and is_truth(first) and is_truth(table.columns[column].cells())
    return TRUTHS if truth else TEXT


def _first_cells(table: Table, column: int) -> list[str]:
    cells = map(table.columns[column].cell, range(min(len(table.lines), _ROWS_SAMPLED)))
    return [cell for cell in cells if not is_empty(cell)]


def _is_id(table: Table, column: int) -> bool:
    words = words_in(table.headings[column])
    if table.header is None or not words:
        return False
    titled = words[-1] in _ID_WORDS or _ID_COMPOUND.search(words[-1]) or _is_titled(table, column)
    if titled or (len(words) > 1 and words[-1] in _ID_ENDINGS):
        return table.holds_whole_numbers(column)
    if _may_be_id(table, column):
        return _looks_like_ids(table, column)
    counting = words[-1] in _SERIAL_WORDS or words == ["row"]
    return counting and len(table.lines) > 2 and _counts_rows(table, column)


def _may_be_id(table: Table, column: int) -> bool:
    heading = table.headings[column]
    spellings = heading.lower(), " ".join(words_in(heading))
    return any(map(_MAYBE_ID.search, spellings)) and table.holds_whole_numbers(column)


def _looks_like_ids(table: Table, column: int) -> bool:
    """Ids have no sign, and lead the table, count the rows, or are long and equally so."""
    cells = _first_cells(table, column)
    if not all(cell.isdecimal() for cell in cells):
        return False
    widths = set(map(len, cells))
    long = len(widths) == 1 and min(widths) > 3 and not all(cell.endswith("00") for cell in cells)
    return long or (len(cells) > 1 and (column == 0 or _counts_rows(table, column)))


def _is_time(table: Table, column: int) -> bool:
    """A date or a time that is written as a number. A duration is none."""
    words = words_in(table.headings[column]) if table.header else []
    last = words[-1] if words else ""
    if _DATE_WORDS.intersection(words) and "to" not in words:  # year to date
        # Beside other words it may be a quantity. A spreadsheet's dates have five digits.
        serials = all(re.match(r"\d{5}", cell) for cell in _first_cells(table, column))
        if len(words) == 1 or (serials and _DATE_WORDS.intersection([words[0], *words[-2:]])):
            return True
    if last in ("month", "monat", "period", "yyyymm") and all(
        map(_MONTH_IN_DIGITS.fullmatch, _first_cells(table, column))
    ):
        return True
    timed = last in _TIME_WORDS or last in _CALENDAR
    if is_day_in_digits(table.columns[column].cell(0)):
        first = _first_cells(table, column)
        if all(map(is_day_in_digits, first)) and (timed or len(first) > 2 or not table.header):
            return True
    if not timed and last not in _YEAR_WORDS:
        return False
    numbers = table.likely_numbers([column])[:, 0]
    if not len(numbers := numbers[np.isfinite(numbers)]):
        return False
    least, most, whole = numbers.min(), numbers.max(), table.holds_whole_numbers(column)
    if last in _YEAR_WORDS:
        return whole and "per" not in words and bool(least >= 1900 and most <= 2100)
    if last in _CALENDAR:
        beside = {heading.lower() for heading in table.headings} & _CALENDAR_HEADINGS
        placed = len(words) == 1 and (column == 0 or len(beside) > 1)
        return placed and whole and bool(least >= 0 and most <= _CALENDAR[last])
    since_1970 = any(1e9 * unit <= least <= most < 3e9 * unit for unit in (1, 1e3, 1e6, 1e9))
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        ticks = column == 0 and len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])
    return since_1970 or bool(ticks)


def _candidates(
    table: Table, free: list[int], counter: int | None, many_rows: bool
) -> Iterator[int]:
    """Columns that could name the nodes, likeliest first."""
    first = free[:1]
    # Among many rows an "id" is a row's own, and "name" is often a description beside the key.
    weak = {"name", "id"} if many_rows else {"name"}
    yield from (i for i in free if _is_titled(table, i) and table.headings[i].lower() not in weak)
    numbered = [i for i in first if table.holds_numbers(i) and table.holds_whole_numbers(i)]
    if not many_rows or table.header is None:
        yield from (i for i in numbered if table.header is None or _is_serial(table, i))
    kinds = {i: kind_of(table, i) for i in free}
    texts, ids = ([i for i in free if kinds[i] == kind] for kind in (TEXT, IDS))

    def can_name(i: int) -> bool:
        names = set(table.columns[i].written())
        return "" not in names and len(names) >= (_LEAST_PARTIES if many_rows else len(table.lines))

    yield from (i for i in texts if i in first and (not many_rows or can_name(i)))
    if many_rows:
        titled = [i for i in sorted(texts + ids) if PARTY_WORDS & set(words_in(table.headings[i]))]
        yield from filter(can_name, titled)
    yield from filter(can_name, texts)
    yield from (i for i in free if _is_titled(table, i))
    yield from filter(can_name, ids)
    yield from (i for i in texts if i in first)
    if counter is not None:
        yield counter
    if len(table.numeric_columns()) > 1:
        # Rows that are pooled need no names, so a quantity such as an age is not taken for one.
        party = PARTY_WORDS.intersection(words_in(table.headings[0]))
        names = (IDS,) if many_rows and table.header and not party else (IDS, NUMBERS)
        yield from (i for i in numbered if i == 0 and kinds[i] in names)
    # Times may tell rows apart, but rows that share a time are not one party's.
    for i in first:
        if kinds[i] == TIMES and len(set(table.columns[i].written()) - {""}) == len(table.lines):
            yield i


def _is_titled(table: Table, column: int) -> bool:
    words = set(words_in(table.headings[column]))
    return bool(words & set(NODE_WORDS)) and words <= {*NODE_WORDS, *_SERIAL_WORDS}


def _is_serial(table: Table, column: int) -> bool:
    """A column such as meter_no, or one that counts 1, 2, 3."""
    last = words_in(table.headings[column])[-1:]
    return bool(_SERIAL_WORDS.intersection(last)) or _counts_rows(table, column)


def _counts_rows(table: Table, column: int) -> bool:
    numbers, count = table.plain(column), len(table.lines)
    if numbers is None:
        return any(Numbered(count, at) == table.columns[column].written() for at in (0, 1))
    return numbers[0] in (0, 1) and np.array_equal(numbers, numbers[0] + np.arange(count))


def _value_columns(
    table: Table, taken: set[int | None], wanted: Sequence[int], receipt: Receipt
) -> list[int]:
    others = [i for i in range(len(table.columns)) if i not in taken]
    kinds = {i: NUMBERS if i in wanted else kind_of(table, i) for i in others}
    used = NUMBERS if NUMBERS in kinds.values() else TRUTHS
    chosen = [i for i in others if kinds[i] == used]
    for kind in dict.fromkeys(kinds.values()):
        if kind != used:
            skipped = [table.shown(i) for i in others if kinds[i] == kind]
            receipt.guess(f"skipped {named(f'{kind} column', skipped)}", "column")
    if not chosen:
        where = (
            f" (see {table.line(0)}, column {printable(table.shown(others[-1]))})" if others else ""
        )
        raise NoNumbersError(
            f"{table.source} has no column of numbers to average{where}; "
            f"name one with {flag('--column')}, or give the header's line with {flag('--header')}"
            + table.advice_on_splitting
        )
    advice = f"{flag('--column')} chooses the ones to use"
    for i in chosen:
        if table.header and i not in wanted and len(table.columns) > 1 and _may_be_id(table, i):
            text = f"took this column as a quantity, though it may hold ids; {advice}"
            receipt.doubt("possible ids", text, f"column {printable(table.shown(i))}")
    guessed_first = table.header and chosen[0] == 0 and 0 not in wanted and len(chosen) > 1
    if guessed_first and len(table.lines) >= 10 and _counts_rows(table, 0):
        text = f"this column may only number the rows; {advice}"
        receipt.doubt("possible row numbers", text, f"column {printable(table.shown(0))}")
    return chosen
