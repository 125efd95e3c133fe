"""From cells to values: headings, gaps, roles of columns, rows, numbers, and the receipt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hushmean.errors import InputError, Place, counted, listing, printable
from hushmean.files.tables.column_roles import ColumnRequest, Roles, own_roles, shared_roles
from hushmean.files.tables.doubts import doubt_far_values, doubt_notation, doubt_spellings
from hushmean.files.tables.numerals import (
    GAP_SIGNS,
    TRUTHS,
    YEAR,
    is_empty,
    is_moment,
    is_number,
    is_numeric,
)
from hushmean.files.tables.reading import Reading
from hushmean.files.tables.receipt import Receipt, named
from hushmean.files.tables.selection import renamed, rows_and_roles
from hushmean.files.tables.table import Column, Table
from hushmean.messages import flag
from hushmean.patterns import regex
from hushmean.types import Floats
from hushmean.values.names import Numbered, first_repeat, folded
from hushmean.values.record import LONE_COLUMN, OWN_NAME, TALLY, Values, by_column
from hushmean.values.units import FRACTION

# pay=52371, age: 70 and "earns 52371", but not 00:30, 2031, PM2.5 or "per 1000".
_HOLDS_VALUE = regex(
    r"(?:=|(?<!\d):)\s*[-+$€£]?\.?\d"
    r"|(?<!per)(?<!pro)\s[-+$€£]?(?!(?:19|20)\d\d\b)(?:\d{3}|\d+[.,]\d)[\d.,]*$"
)
_LONG_FIGURE = regex(r"[1-9](?:[.,]?\d){2,}?[.,]?[1-9]")


def shared_values(
    table: Table, request: ColumnRequest, reading: Reading, receipt: Receipt, indexed: bool = False
) -> Values:
    """The values of all nodes. If the table is `indexed`, its index names them."""
    if not _with_lone_header(table).lines:
        raise InputError(f"{table.source} has no rows of values")
    table = _with_tally(renamed(table, reading, receipt), request)
    assign_roles = partial(shared_roles, request=request, indexed=indexed, receipt=receipt)
    table, roles = rows_and_roles(table, reading, receipt, assign_roles)
    if not table.lines:
        options = f"{flag('--where')} and {flag('--totals')}"
        raise InputError(f"{table.source} has no rows of values left; see {options}")
    headless = table.header is None and reading.header is None
    if headless and all(YEAR.fullmatch(table.columns[i].cell(0)) for i in roles.values):
        option = flag(f"--header {table.lines[0]}")
        text = f"took this as a node's values; if it is a header of years, give {option}"
        receipt.doubt("possible header", text, table.line(0))
    if reading.private and not request.columns and len(table.columns) > 2:
        receipt.guess("chose the columns by their cells, which ε does not cover", "column")
    numbers = _numbers(table, roles, receipt)
    doubt_far_values(table, roles.values, numbers, receipt)
    nodes: Sequence[str]
    if roles.key is not None:
        nodes, origin = table.names(roles.key), f"named in column {table.headings[roles.key]}"
        doubt_spellings(table, roles.key, nodes, receipt)
    elif indexed and table.index is not None:
        nodes, origin = table.index, "named by the index"
    else:
        nodes, origin = Numbered(len(numbers)), "one a row, numbered from 0"
    parties = nodes if isinstance(nodes, Numbered) else _parties(table, nodes, request.many_rows)
    whose = f", for {counted(len(parties), 'node')}, {printable(origin)}"
    if request.id_column is None:
        whose += f" ({flag('--id')})"
    return _values(table, nodes, parties, roles, numbers, request, receipt, whose)


def own_values(
    table: Table, request: ColumnRequest, reading: Reading, receipt: Receipt, in_order: bool = False
) -> tuple[Values, bool]:
    """One party's rows, and whether the table named their columns.

    With `in_order`, labelled rows that nobody asked for by name are a vector.
    """
    table = replace(table, own=True)
    if reading.header is None:
        table = _with_lone_header(table)
    unnamed = table.header is None and not reading.rename
    if reading.private and unnamed and len(table.columns) > len(request.columns) > 0:
        raise InputError(
            f"{table.source} has no header, and under "
            f"{flag('--dp-epsilon', python='dp_epsilon')} the cells must not "
            f"decide which columns are read: give {flag('--header')}, or {flag('--rename 2=NAME')}"
        )
    labels = [] if reading.private else _row_labels(table, request, reading)
    if vector := _is_vector(table, labels, request, reading, in_order):
        _doubt_order(request, receipt)
    elif labels:
        table = _from_labelled_rows(table, labels, request, reading, receipt)
    table = renamed(table, reading, receipt)
    guessed_header = reading.header is None and (table.separator is not None or bool(table.letters))
    if guessed_header and not table.lines and (len(table.columns) == 1 or not request.many_rows):
        _require_no_value(table, range(len(table.columns)), request.columns)
    if len(table.columns) == 1 and not request.many_rows:
        reading = replace(reading, totals="keep")  # The entries of a vector are not rows.
    assign_roles = partial(own_roles, request=request, receipt=receipt)
    table, roles = rows_and_roles(_with_tally(table, request), reading, receipt, assign_roles)
    if guessed_header and not request.columns:
        _require_no_value(table, roles.values, [new for _, new in reading.rename])
    elif reading.header and not request.columns:
        _doubt_stated_header(table, roles.values, reading, receipt)
    numbers = _numbers(table, roles, receipt)
    if request.many_rows:
        doubt_far_values(table, roles.values, numbers, receipt)
    values = _values(table, [OWN_NAME] * len(numbers), [OWN_NAME], roles, numbers, request, receipt)
    if vector and not request.columns:
        values = replace(values, row_labels=labels)
    return values, table.header is not None


def _with_tally(table: Table, request: ColumnRequest) -> Table:
    if TALLY not in request.columns or TALLY in table.headings:
        return table
    return replace(
        table,
        header=[*table.headings, TALLY],
        columns=[*table.columns, Column(["1"] * len(table.lines))],
        letters=[*table.letters, *table.letters[:1]],
    )


def _numbers(table: Table, roles: Roles, receipt: Receipt) -> Floats:
    numbers = table.numbers(roles.values, receipt)
    doubt_notation(table, roles.values, receipt)
    gaps = np.isnan(numbers)
    if count := int(gaps.sum()):
        gapped = [table.columns[roles.values[i]] for i in np.flatnonzero(gaps.any(axis=0)).tolist()]
        signs = {cell for c in gapped if not c.typed for cell in c.cells()} & (GAP_SIGNS | {"#N/A"})
        marked = f", taking {' and '.join(map(repr, sorted(signs)))} for one" if signs else ""
        receipt.guess(f"found {counted(count, 'gap')}{marked}")
    lines = table.lines
    if len(table.columns) == 1 and table.own and lines and lines[-1] - lines[0] >= len(lines):
        receipt.guess("skipped blank lines between the values")
    return numbers


def _values(
    table: Table,
    nodes: Sequence[str],
    parties: Sequence[str],
    roles: Roles,
    numbers: Floats,
    request: ColumnRequest,
    receipt: Receipt,
    whose: str = "",
) -> Values:
    chosen = roles.values
    lone = table.header is None and len(chosen) == 1
    names = [LONE_COLUMN] if lone else [table.headings[column] for column in chosen]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError.at(
            table.source,
            f"column {listing(repeated)} is repeated; "
            f"{flag('--rename')} can tell them apart by position, as in "
            + flag("3=NEW", python="rename={3: NEW}"),
        )
    levels = {
        name: table.levels(table.find(name), request.levels.get(name, ())) for name in request.by
    }
    for name, found in levels.items():
        doubt_spellings(table, table.find(name), found, receipt)
        _note_words_as_gaps(table, name, found, receipt)
    units = {
        name: unit for name, at in zip(names, chosen, strict=True) if (unit := table.unit_of(at))
    }
    for unit in dict.fromkeys(units.values()):
        if unit != FRACTION:  # the receipt speaks of percentages already
            held = [
                table.shown(at)
                for name, at in zip(names, chosen, strict=True)
                if units.get(name) == unit
            ]
            receipt.guess(f"read {named('column', held)} in {printable(unit)}")
    # With no row below it, a party's heading may be its value.
    shown = [
        table.headings[i] if table.lines or request.columns else table.shown(i) for i in chosen
    ]
    used = "one column" if lone and len(table.columns) == 1 else named("column", shown)
    grouped = f", by {listing(request.by)}" if request.by else ""
    line = receipt.issue(f"read {counted(len(numbers), 'row')} of {used}{grouped}{whose}")
    # Keep no cells for `place`, because they can take many times the memory of the numbers.
    frame = replace(table, header=table.headings, columns=(), index=None)

    def place(row: int, column: int) -> Place:
        return frame.place(row, chosen[column])

    doubts = tuple(receipt.doubts)
    restore = by_column(names)
    return Values(nodes, parties, names, numbers, place, restore, levels, line, doubts, units=units)


def _note_words_as_gaps(table: Table, name: str, levels: Sequence[str], receipt: Receipt) -> None:
    """None and NA are gaps to a program, and may be levels to a person."""
    if "" in levels:
        cells = zip(table.columns[table.find(name)].cells(), levels, strict=True)
        if words := sorted({cell for cell, level in cells if not level and cell.isalpha()}):
            text = (
                f"took {listing(words)} in {printable(name)} for a gap, as no such level is named"
            )
            receipt.guess(text, "by")


def _with_lone_header(table: Table) -> Table:
    """One row of words and nothing else is a header, though no numbers below it say so."""
    if table.header is None and len(table.lines) == 1:
        cells = table.first_row()
        if all(
            cell[:1].isalpha() and not (is_empty(cell) or is_numeric(cell)) for cell in cells
        ) and not all(len(cell) > 1 and cell.lower() in TRUTHS for cell in cells):
            return replace(table, header=cells, columns=[Column([])] * len(cells), lines=())
    return table


def _row_labels(table: Table, request: ColumnRequest, reading: Reading) -> list[str]:
    """The labels of rows such as wait,10 and age,70, if the table is of that kind."""
    if len(table.columns) < 2 or not table.lines or table.holds_numbers(0) or reading.where:
        return []
    if len(table.numeric_columns()) != 1 or request.by:
        return []
    labels = [cell.rstrip(":= ") for cell in table.columns[0].cells()]
    return labels if len(set(labels)) == len(labels) and all(labels) else []


def _is_vector(
    table: Table, labels: list[str], request: ColumnRequest, reading: Reading, in_order: bool
) -> bool:
    """Release 0.1.0 took labelled rows in their order, and its nodes still do."""
    if len(labels) < 2 or table.header or request.many_rows or reading.rename:
        return False
    if any(map(is_moment, labels)):
        return False
    if not request.columns:
        return in_order
    unknown = set(map(folded, request.columns)).isdisjoint(map(folded, labels))
    return unknown and len(labels) == len(request.columns)


def _doubt_order(request: ColumnRequest, receipt: Receipt) -> None:
    column = flag("a --column", python="a name in columns=[…]")
    text = (
        f"took these rows as {listing(request.columns)}, in that order, though their labels are "
        f"others. {flag('--rename LABEL=COLUMN')} says which is which"
        if request.columns
        else "the roster names no columns, so these rows are matched by their order. "
        f"A roster with {column} for each label matches them by name"
    )
    receipt.doubt("matched by order", text)


def _from_labelled_rows(
    table: Table, labels: list[str], request: ColumnRequest, reading: Reading, receipt: Receipt
) -> Table:
    """Labelled rows as one row under their labels."""
    asked = set(map(folded, request.columns))
    new = {folded(name) for _, name in reading.rename}
    if asked & set(map(folded, table.header or ())) or (table.header and len(labels) == 1):
        return table
    by_label = bool(asked & set(map(folded, labels))) or any(
        old in labels and new & asked for old, _ in reading.rename
    )
    lone_row = len(labels) > 1 and not request.many_rows and not any(map(is_moment, labels))
    if not (by_label or lone_row):
        if asked and len(labels) == 1 and not is_moment(labels[0]):
            receipt.doubt(
                "label differs",
                f"took this number as {listing(request.columns)}, though its label is another. "
                f"If that is right, say so with {flag('--rename')}",
                table.line(0),
            )
        return table
    receipt.guess("took each row as a label and its value")
    (numeric,) = table.numeric_columns()
    return replace(
        table,
        header=labels,
        columns=[Column([cell]) for cell in table.columns[numeric].cells()],
        lines=table.lines[:1],
        letters=[*table.letters[numeric : numeric + 1]] * len(labels),
        index=None,
        column_lines=table.lines,
        units=dict.fromkeys(range(len(labels)), table.units.get(numeric, "")),
        labels={},
    )


def _require_no_value(table: Table, columns: Sequence[int], asked: Sequence[str]) -> None:
    """Headings go to the other parties, so none may be a name and a value in one cell."""
    for column in columns:
        heading = table.headings[column]
        # Above a row of numbers, "Dose 2.5" and "Room 101" are what they seem.
        suspicious = not table.lines or _LONG_FIGURE.search(heading)
        if suspicious and heading not in asked and _HOLDS_VALUE.search(heading):
            raise InputError.at(
                Place(table.source, column=f"column {column + 1}"),
                "its heading seems to hold a value, and headings are not private. Put a name and "
                "its number in two cells; if this is a heading, give its line with "
                + flag("--header"),
            )


def _doubt_stated_header(
    table: Table, columns: Sequence[int], reading: Reading, receipt: Receipt
) -> None:
    """Numbers may well be headings, such as doses, so the user's word for them stands."""
    headings = {table.headings[at] for at in columns} - {new for _, new in reading.rename}
    if table.header and any(is_number(each) and not YEAR.fullmatch(each) for each in headings):
        receipt.doubt(
            "numbers as headings",
            f"the line that {flag('--header')} names holds numbers, and headings are sent to the "
            "other parties. If the numbers are values, give the header's own line, or 0 for none",
        )


def _parties(table: Table, nodes: Sequence[str], many_rows: bool) -> Sequence[str]:
    if not (repeat := first_repeat(nodes)):
        return nodes
    if many_rows:
        return list(dict.fromkeys(nodes))
    first, row = repeat
    raise InputError.at(
        Place(table.source, table.line(row)),
        f"node {printable(nodes[row])} is repeated from {table.line(first)}. Give each node one "
        f"row, choose the nodes' column with {flag('--id')}, or pool many rows with "
        + flag("--stat"),
    )
