"""Which cells and rows of a table count: other headings, other cells, gaps, filters and totals."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hushmean.errors import InputError, Place, counted, printable
from hushmean.files.tables.column_roles import Roles
from hushmean.files.tables.numerals import (
    both_ways,
    is_empty,
    is_number,
    plain_numbers,
)
from hushmean.files.tables.reading import ON_NUMBERS, Condition, Reading, Recoding
from hushmean.files.tables.receipt import Receipt, named
from hushmean.files.tables.table import Column, Table
from hushmean.files.tables.total_rows import Suspect, Verdict, find_labels, group_rows, suspects
from hushmean.files.tables.totals.labels import Label
from hushmean.messages import flag
from hushmean.types import Flags, Floats, Indices
from hushmean.values.names import folded, from_cell, node_name
from hushmean.values.units import unit_in_heading

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ISO_DAY = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_POSSIBLE_TOTAL = "possible total"


def renamed(table: Table, reading: Reading, receipt: Receipt) -> Table:
    """The table under its new headings. A column can also be called by its position, from 1."""
    if not reading.rename:
        return table
    header = list(table.header or [""] * len(table.columns))
    units = dict(table.units)
    for old, new in reading.rename:
        by_position = old.isdecimal() and old not in table.headings and 0 < int(old) <= len(header)
        at = int(old) - 1 if by_position else table.find(old)
        # Parties compare headings, so a unit in one goes unseen only when it is renamed.
        if unit := unit_in_heading(header[at]):
            units.setdefault(at, unit)
        header[at] = new
        receipt.guess(f"took column {printable(old)} as {printable(new)}")
    return replace(table, header=header, units=units)


def recoded(table: Table, recodings: Sequence[Recoding], receipt: Receipt) -> Table:
    """The table with its cells replaced, all at once, so that two codes can be swapped."""
    if not recodings:
        return table
    changes: dict[int, dict[str, str]] = {}
    for recoding in recodings:
        column, old = _column_and_cell(table, recoding)
        if changes.setdefault(column, {}).setdefault(_as_code(old), recoding.new) != recoding.new:
            raise InputError(f"{flag('--recode')} gives one cell two new texts")
    columns, labels = list(table.columns), dict(table.labels)
    for column, new in changes.items():
        cells, named = columns[column].cells(), labels.get(column, {})
        codes = {cell: _as_code(cell) for cell in set(cells)}
        codes |= {c: _as_code(named[c]) for c in codes if c in named and codes[c] not in new}
        spelt = {cell: new[code] for cell, code in codes.items() if code in new}
        columns[column] = Column([spelt.get(cell, cell) for cell in cells])
        labels[column] = {code: label for code, label in named.items() if code not in spelt}
        where = f"column {printable(table.shown(column))}"
        receipt.guess(f"recoded {counted(sum(c in spelt for c in cells), 'cell')} of {where}")
        if len(cells) > 1 and not spelt:  # a step of a series is one row, which seldom has the code
            receipt.doubt("recode unmatched", f"no cell has the text in {flag('--recode')}", where)
    return replace(table, columns=columns, labels=labels)


def _column_and_cell(table: Table, recoding: Recoding) -> tuple[int, str]:
    """A heading may hold a colon, as a cell may, so the longest heading that fits is meant."""
    parts, headings = recoding.old.split(":"), set(map(folded, table.headings))
    for taken in range(len(parts) - 1, 0, -1):
        if folded(heading := node_name(":".join([recoding.column, *parts[:taken]]))) in headings:
            return table.find(heading), ":".join(parts[taken:])
    return table.find(recoding.column), recoding.old


def _as_code(cell: str) -> str:
    """One spelling for cells that say the same, whatever their case, dashes or trailing zeros."""
    name = re.sub("[–—−]", "-", from_cell(cell).casefold())
    if "." in name and plain_numbers([name]) is not None:
        return repr(float(name))
    return {"true": "1", "false": "0"}.get(name, name)


def with_gaps(table: Table, reading: Reading) -> Table:
    """The table with its `missing` marks blank. COL=MARK is a mark in one column."""
    if not reading.missing:
        return table
    marks: list[list[str]] = [[] for _ in table.columns]
    for mark in reading.missing:
        column, _, own = mark.rpartition("=")
        for each in [marks[table.find(column)]] if column and own else marks:
            each.append(node_name(own) if column and own else mark)
    for at, labels in table.labels.items():
        words = {mark.casefold() for mark in marks[at]}
        marks[at] += [code for code, label in labels.items() if label.casefold() in words]
    pairs = zip(table.columns, marks, strict=True)
    return replace(table, columns=[_Gapped(c, gaps) if gaps else c for c, gaps in pairs])


def marked_numbers(marks: Sequence[str]) -> Floats:
    """The marks that are numbers, so that -999 is found in -999.00 and -999,0 too."""
    point, comma = both_ways([mark for mark in marks if is_number(mark)])
    return np.where(np.isnan(point), comma, point)


class _Gapped(Column):
    def __init__(self, column: Column, marks: Sequence[str]) -> None:
        self.column, self.marks, self.typed = column, marks, column.typed

    @cached_property
    def _cells(self) -> list[str]:  # type: ignore[override]
        cells, numbers = self.column.cells(), marked_numbers(self.marks)
        distinct, words = list(set(cells)), {mark.casefold() for mark in self.marks}
        gaps = {cell for cell in distinct if cell.casefold() in words}
        if len(numbers):
            # 9.999 is not 9999 unless it can be nothing else.
            point, comma = both_ways(distinct)
            found = np.isin(np.where(np.isnan(point), comma, point), numbers)
            gaps.update(distinct[i] for i in np.flatnonzero(found).tolist())
        return ["<NA>" if cell in gaps else cell for cell in cells]

    def written(self) -> list[str]:
        return self.column.written()

    def take(self, rows: Indices) -> Column:
        return _Gapped(self.column.take(rows), self.marks)

    def plain(self) -> Floats | None:
        if (numbers := self.column.plain()) is None:
            return None
        return np.where(np.isin(numbers, marked_numbers(self.marks)), np.nan, numbers)


def passing_rows(table: Table, conditions: Sequence[Condition], receipt: Receipt) -> Flags:
    """A row passes with one of the values asked of each column, and none that is ruled out.

    It must also meet every comparison.
    """
    passes = np.ones(len(table.lines), bool)
    by_column: dict[int, list[Condition]] = {}
    for condition in conditions:
        if (heading := condition.column + condition.sign[0]) in table.headings:
            condition = Condition(heading, condition.value)  # the heading itself ends in < or >
        if condition.sign in _COMPARISONS:
            passes &= _compared(table, condition, receipt)
        else:
            by_column.setdefault(table.find(condition.column), []).append(condition)
    for column, own in by_column.items():
        cells = table.columns[column].written()
        spelt = {cell: _comparable(cell) for cell in set(cells)}
        asked = {_comparable(c.value) for c in own if c.sign == "="}
        barred = {_comparable(c.value) for c in own if c.sign == "!="}
        for code, label in table.labels.get(column, {}).items():
            if code in spelt and _comparable(label) in asked | barred:
                spelt[code] = _comparable(label)
        fine = {c for c, name in spelt.items() if name not in barred and name in (asked or {name})}
        passes &= np.array([cell in fine for cell in cells], bool)
        where, names = f"column {printable(own[0].column)}", set(spelt.values())
        others, option = set(map(folded, names - asked - barred)), flag("--where")
        for value in sorted(asked | barred):
            if folded(value) in others:
                text = f"some cells differ only in case from the value after {option}; "
                text += flag("repeat the flag for each spelling", python="list each spelling")
                receipt.doubt("where case differs", text, where)
            elif cells and value not in names:
                receipt.doubt("where unmatched", f"no row has the value after {option}", where)
    return passes


def _compared(table: Table, condition: Condition, receipt: Receipt) -> Flags:
    """The rows whose number or date meets a comparison. A gap meets none."""
    column, compare = table.find(condition.column), _COMPARISONS[condition.sign]
    if re.fullmatch(_ISO_DAY, condition.value):
        days = _days(table, column)
        gaps = days == ""
        passes = compare(days, condition.value) & ~gaps
    elif (limit := plain_numbers([condition.value])) is not None:
        numbers = table.numbers([column], receipt)[:, 0]
        gaps, passes = np.isnan(numbers), compare(numbers, limit[0])
    else:
        raise InputError(
            f"after {condition.sign}, {flag('--where')} needs a plain number such as 1200.5, "
            "or a date such as 2031-05-01"
        )
    if count := int(gaps.sum()):
        name = printable(condition.column)
        receipt.guess(f"found no {name} to compare in {counted(count, 'row')}", "where")
    return np.asarray(passes, bool)


def _days(table: Table, column: int) -> NDArray[np.str_]:
    days = ["" if is_empty(cell) else cell[:10] for cell in table.columns[column].cells()]
    for row, day in enumerate(days):
        if day and not re.fullmatch(_ISO_DAY, day):
            problem = f"{flag('--where')} compares only dates that are written as 2031-05-01"
            raise InputError.at(table.place(row, column), problem)
    return np.array(days, str)


def _comparable(cell: str) -> str:
    """A data frame spells True as 1, and a file as TRUE."""
    if is_empty(cell) and not cell.isalpha():
        return ""
    return {"true": "1", "false": "0"}.get(cell.lower()) or from_cell(cell)


def require_applicable(reading: Reading, source: str, *usable: str) -> None:
    """Refuse an option that does not apply to this source, so that none is silently ignored."""
    for keyword, value in vars(reading).items():
        if value not in (None, ()) and keyword not in (*usable, *ON_NUMBERS):
            option = flag("--" + keyword.replace("_", "-"))
            raise InputError(f"{option} does not apply to {source}")


def rows_and_roles(
    table: Table, reading: Reading, receipt: Receipt, assign_roles: Callable[[Table], Roles]
) -> tuple[Table, Roles]:
    """The rows that count, and the roles that `assign_roles` gives the columns by those rows."""
    table = with_gaps(recoded(table, reading.recode, receipt), reading)
    whole = table = replace(table, decimal_mark=reading.decimal_mark, private=reading.private)
    passes = passing_rows(table, reading.where, receipt)
    if not passes.all():
        receipt.guess(f"left out {counted(int((~passes).sum()), 'row')}", "where")
        table = table.take(np.flatnonzero(passes))
    if reading.totals == "keep" or not table.lines:
        return table, assign_roles(table if table.lines else whole)
    # A user who selects sex=Total wants those rows, so that column marks no totals.
    exempt = [table.find(each.column) for each in reading.where if each.sign == "="]
    labels = find_labels(table, exempt)
    if reading.private:
        return _private_rows(table, labels, exempt, reading, receipt, assign_roles)
    marked = [row for label in labels if label.plain for row in label.rows]
    guesses, doubts = len(receipt.guesses), len(receipt.doubts)
    roles = assign_roles(_without(table, marked) if len(set(marked)) < len(table.lines) else table)
    skipped: list[Suspect] = []
    if table is not whole:  # a total may take in rows that were left out
        found = suspects(whole, find_labels(whole, exempt), roles.values)
        skipped = [s for s in found if s.verdict == Verdict.SURE and passes[s.row]]
    kinds = {whole.lines[s.row]: s.kind for s in skipped}
    if skipped:
        table = _without(table, [row for row, line in enumerate(table.lines) if line in kinds])
        labels = find_labels(table, exempt)
    skipped = _suspects_to_skip(table, suspects(table, labels, roles.values), reading, receipt)
    kinds |= {table.lines[s.row]: s.kind for s in skipped}
    table = _without(table, [s.row for s in skipped])
    if (kinds or marked) and table.lines:
        kept = [doubt for doubt in receipt.doubts[doubts:] if doubt.code == _POSSIBLE_TOTAL]
        receipt.guesses[guesses:], receipt.doubts[doubts:] = [], kept
        roles = assign_roles(table)
    for kind in dict.fromkeys(kinds.values()):
        lines = named(table.unit, sorted(line for line in kinds if kinds[line] == kind))
        receipt.guess(f"skipped {lines}, {kind} of others", "totals")
    _doubt_groups(table, roles, exempt, bool(kinds) and reading.totals == "skip", receipt)
    return table, roles


def _private_rows(
    table: Table,
    labels: Sequence[Label],
    exempt: Sequence[int],
    reading: Reading,
    receipt: Receipt,
    assign_roles: Callable[[Table], Roles],
) -> tuple[Table, Roles]:
    """Skip a row only for its own label, and only if asked to.

    Arithmetic lets one added row decide whether many others count, which ε does not cover.
    """
    marked = sorted({row for label in labels if label.plain for row in label.rows})
    rest = _without(table, marked)
    roles = assign_roles(rest if rest.lines else table)
    if reading.totals == "skip" and marked:
        lines = named(table.unit, [table.lines[row] for row in marked])
        receipt.guess(f"skipped {lines}, by the label alone", "totals")
        table, labels = rest, find_labels(rest, exempt)
    advice = (
        f"Under {flag('--dp-epsilon', python='dp_epsilon')}, "
        "no row is left out for what other rows hold. Give "
        f"{flag('--totals skip')} to leave out the rows labelled Total or the like, "
        f"{flag('--where COL!=LABEL')} to leave out others, or {flag('--totals keep')} to count all"
    )
    found = suspects(table, labels, roles.values)
    if sure := [suspect.row for suspect in found if suspect.verdict != Verdict.POSSIBLE]:
        place = Place(table.source, table.line(sure[0]))
        raise InputError.at(place, f"this looks like a row of totals. {advice}")
    if found:
        lines = named(table.unit, [table.lines[suspect.row] for suspect in found])
        receipt.doubt(_POSSIBLE_TOTAL, f"counted a row that {found[0].why}. {advice}", lines)
    _doubt_groups(table, roles, exempt, False, receipt)
    return table, roles


def _doubt_groups(
    table: Table, roles: Roles, exempt: Sequence[int], skipped: bool, receipt: Receipt
) -> None:
    """Warn of sums that remain. Where some were `skipped`, others may show only now."""
    if any(doubt.code == _POSSIBLE_TOTAL for doubt in receipt.doubts):
        return
    rows = group_rows(table, roles.values)
    if skipped and not rows:
        rows = [s.row for s in suspects(table, find_labels(table, exempt), roles.values)]
    if rows:
        text = (
            "counted rows that add up others, as regions do their countries. The table may have "
            f"more such groups: leave each out with {flag('--where COL!=NAME')}, or give "
            f"{flag('--totals keep')} to count them"
        )
        receipt.doubt(_POSSIBLE_TOTAL, text, named(table.unit, [table.lines[r] for r in rows]))


def _suspects_to_skip(
    table: Table, found: list[Suspect], reading: Reading, receipt: Receipt
) -> list[Suspect]:
    """The suspects to skip. The others are refused, or counted with a warning."""
    if reading.totals == "skip":
        return found
    advice = f"Give {flag('--totals skip')} to leave it out, or {flag('--totals keep')} to count it"
    for suspect in found:
        if suspect.verdict == Verdict.LIKELY:
            raise InputError.at(
                Place(table.source, table.line(suspect.row)),
                f"this looks like a row of totals, as it {suspect.why}, but that is not certain. "
                + advice,
            )
    if possible := [suspect for suspect in found if suspect.verdict == Verdict.POSSIBLE]:
        lines = named(table.unit, [table.lines[suspect.row] for suspect in possible])
        receipt.doubt(_POSSIBLE_TOTAL, f"counted a row that {possible[0].why}. {advice}", lines)
    return [suspect for suspect in found if suspect.verdict == Verdict.SURE]


def _without(table: Table, rows: Sequence[int]) -> Table:
    return table.take(np.delete(np.arange(len(table.lines)), rows)) if rows else table


def without_totals(table: Table, reading: Reading, receipt: Receipt) -> Sequence[int]:
    """The lines that count, in a table that is nothing but numbers under an index."""
    roles = Roles(None, list(range(len(table.columns))))
    return rows_and_roles(table, reading, receipt, lambda _: roles)[0].lines
