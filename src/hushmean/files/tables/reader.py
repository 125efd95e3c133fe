"""From bytes to a table of cells under a header: delimited text, or a workbook."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, dropwhile, takewhile
from typing import NamedTuple

import numpy as np

from hushmean.errors import InputError, Place, listing, plural, printable
from hushmean.files.storage.binary import OLE_MAGIC, ZIP_MAGIC
from hushmean.files.storage.text import decode, decode_as
from hushmean.files.tables import delimited
from hushmean.files.tables.delimited import SPACES, Row, split_rows
from hushmean.files.tables.header import Layout, find_layout, is_comment, values_layout
from hushmean.files.tables.notation import PERCENTAGES
from hushmean.files.tables.numerals import (
    both_ways,
    is_day_in_digits,
    is_empty,
    is_number,
    is_numeric,
    unambiguous,
)
from hushmean.files.tables.reading import GUESS, IN_MEMORY, Reading
from hushmean.files.tables.receipt import Receipt, named
from hushmean.files.tables.selection import require_applicable
from hushmean.files.tables.table import Column, Table
from hushmean.messages import flag
from hushmean.types import Note
from hushmean.values.names import folded, node_name
from hushmean.values.units import FRACTION, is_unit, unit_name

MOST_COLUMNS = 100_000
# Below this many characters, Python has finished before Polars has been imported.
COLUMNAR_FROM = 2_000_000
_HEAD_ROWS = 100
_HEAD_CELLS = 200_000
_MOST_MISSING_CELLS = 10_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MAGIC, OLE_MAGIC))


class _Job(NamedTuple):
    """A table of values has a `reading`, and the `names` of columns that it should have."""

    receipt: Receipt
    reading: Reading | None = None
    names: Sequence[str] = ()
    own: bool = False


def read_table(data: bytes | str, source: str, note: Note) -> Table:
    """The table in a file's bytes or its text, for a reader that takes no flags."""
    receipt = Receipt(source, note)
    job = _Job(receipt)
    table = _from_text(data, job) if isinstance(data, str) else _read(data, job)
    for guess in receipt.guesses:
        note(f"{source}: {guess.text}")
    return table


def values_table(
    data: bytes, reading: Reading, names: Sequence[str], receipt: Receipt, *, own: bool = False
) -> Table:
    """The table of values in a file. A party's `own` may be one bare column, or have no rows."""
    if is_workbook(data):
        usable = *IN_MEMORY, "header", "last_line", "sheet"
        require_applicable(reading, f"{receipt.source}, a workbook", *usable)
    else:
        require_applicable(Reading(sheet=reading.sheet), f"{receipt.source}, which is no workbook")
    old_names = {new: old for old, new in reading.rename}
    names = [*names, *(condition.column for condition in reading.where), *old_names]
    names = [old_names.get(name, name) for name in map(node_name, names)]
    return _read(data, _Job(receipt, reading, names, own))


def _read(data: bytes, job: _Job) -> Table:
    source = job.receipt.source
    if is_workbook(data):
        return _from_workbook(data, job)
    if job.reading is None:
        return _from_text(decode(data, source, job.receipt.note), job)
    text, guess = decode_as(data, source, job.reading.encoding)
    if guess:
        _require_no_guess(job, "its encoding, which is not UTF-8", flag("--encoding"))
        job.receipt.guess(f"took the text, which is not UTF-8, as {guess}", "encoding")
    return _from_text(text, job)


def _require_no_guess(job: _Job, what: str, option: str) -> None:
    """One added row could change such a guess, and with it how many other rows are read."""
    if job.reading and job.reading.private:
        raise InputError.at(
            job.receipt.source,
            f"under {flag('--dp-epsilon', python='dp_epsilon')}, "
            f"the rows must not decide {what}: give {option}",
        )


def _from_workbook(data: bytes, job: _Job) -> Table:
    """The sheet asked for, or else the first visible one that holds a table."""
    from hushmean.files.storage.other_sheets import open_workbook
    from hushmean.files.storage.sheets import letters_of

    receipt, asked = job.receipt, (job.reading or GUESS).sheet
    book = open_workbook(data, receipt.source)
    names = book.visible
    if asked is not None:
        names = [n for n in book.names if n == asked] or [
            n for n in book.names if folded(n.strip()) == folded(asked.strip())
        ]
        if not names:
            raise InputError(
                f"{receipt.source} has no sheet {printable(asked)}; "
                f"{flag('--sheet')} may be {listing(book.names, most=20)}"
            )
    elif len(names) > 1:
        _require_no_guess(job, "which sheet is read", flag("--sheet"))
    if data.startswith(OLE_MAGIC):
        receipt.guess("took any formula that failed for a gap, since .xls does not show it")
    found = []
    for name in names:
        sheet = book.sheet(name)
        rows = [Row(i, list(map(_cell_text, cells))) for i, cells in sheet.rows.items()]
        found.append((name, sheet, [row for row in rows if any(row.cells)]))
        if _is_table(found[-1][2]):
            del found[:-1]
            break
    if not found:
        raise InputError(f"{receipt.source} is empty")
    name, sheet, rows = max(found, key=lambda each: len(each[2]))
    if len(book.visible) > 1 or asked is not None:
        receipt.guess(f"took sheet {printable(name)}, of {len(book.names)} sheets", "sheet")
    table = _assemble(iter(rows), job, None, letters=letters_of)
    if hidden := sorted(sheet.hidden_rows.intersection(table.lines)):
        receipt.guess(f"kept hidden {named('row', hidden)}", "where")
    if letters := [c for c in map(letters_of, sorted(sheet.hidden_columns)) if c in table.letters]:
        receipt.guess(f"took hidden {named('column', letters)} like any other", "column")
    if percents := set(map(letters_of, sheet.percent_columns)) & set(table.letters):
        receipt.guess(*PERCENTAGES)
        fractions = {table.letters.index(letter): FRACTION for letter in percents}
        table = replace(table, units={**table.units, **fractions})
    return table


def _is_table(rows: list[Row]) -> bool:
    """Unlike a cover sheet, a table has several rows with more than one cell, or with a number."""
    filled = (sum(map(bool, cells)) > 1 or any(map(is_number, cells)) for _, cells in rows[:50])
    return sum(filled) > 2


def _cell_text(cell: object) -> str:
    return unambiguous(cell) if isinstance(cell, float) else str(cell).strip()


def _from_text(text: str, job: _Job) -> Table:
    source, reading = job.receipt.source, job.reading or GUESS
    if reading.last_line:
        text = "\n".join(text.split("\n", min(reading.last_line, len(text)))[: reading.last_line])
    if reading.header and reading.header > 1:
        text = delimited.without_lines(text, reading.header - 1)
    separator = reading.separator or delimited.find_separator(text, reading.decimal_mark == ",")
    lone = not reading.separator and (job.own or reading.decimal_mark == ",")
    if lone and separator in (",", SPACES) and _is_one_column(text, job):
        return _assemble(split_rows(text, None, source), job, "\n")
    if job.reading and not reading.separator and delimited.has_rival(text, separator):
        job.receipt.guess(f"split the cells at {separator!r}", "separator")
    big = not job.own and len(text) >= COLUMNAR_FROM
    return _assemble(split_rows(text, separator, source), job, separator, text if big else "")


def _is_one_column(text: str, job: _Job) -> bool:
    """Whether lines such as 12,5 and 1 200 are one number each, which only a header can tell."""
    heading, numbers, reading = None, [], job.reading or GUESS
    for row in split_rows(text, None, job.receipt.source):
        if is_number(row.cells[0]):
            numbers.append(row)
        elif numbers and (is_empty(row.cells[0]) or row.cells[0] in reading.missing):
            continue
        elif numbers or is_numeric(row.cells[0]):
            return False
        else:
            heading = row.cells[0]
    parts = [re.split("[, ]", row.cells[0]) for row in numbers]
    widths = set(map(len, parts))
    if not numbers or 1 in widths:
        return bool(numbers) and "," not in (heading or "")
    if heading is not None:
        by_commas = "," in numbers[0].cells[0]
        return "," not in heading if by_commas else widths != {len(heading.split())}
    if reading.decimal_mark is not None:
        point, comma = both_ways([row.cells[0] for row in numbers])
        one = not np.isnan(point if reading.decimal_mark == "." else comma).any()
        return one and len(job.names) < 2
    if len(parts) > 1 and all(is_day_in_digits(cells[0]) for cells in parts):
        return False
    raise InputError.at(
        Place(job.receipt.source, f"line {numbers[0].line}"),
        "ambiguous: this may be one number or "
        f"several. Give {flag('--decimal-mark ,')} or {flag('--decimal-mark .')} "
        "to say what a comma means",
    )


def _assemble(
    rows: Iterator[Row],
    job: _Job,
    separator: str | None,
    big_text: str = "",
    letters: Callable[[int], str] | None = None,
) -> Table:
    source, line = job.receipt.source, (job.reading or GUESS).header
    if last := (job.reading or GUESS).last_line:
        rows = takewhile(lambda row: row.line <= last, rows)
        job.receipt.guess(f"read nothing below {'line' if separator else 'row'} {last}")
    if line:
        rows = dropwhile(lambda row: row.line < line, rows)
        first = next(rows, None)
        if first is None or first.line != line:
            raise InputError.at(
                source, f"{flag('--header')} names line {line}, which is blank or past the end"
            )
        rows = chain([first], rows)
    head = _head(rows, source)
    layout = _layout(head, job, separator)
    found = None
    if big_text and separator and layout.start:
        from hushmean.files.tables.polars_reader import read_columns

        found = read_columns(big_text, separator, layout)
    columns, lines = found or _columns(_body(chain(head, rows), layout, job, separator), layout)
    # Leave out the margins: columns that have neither a heading nor a cell.
    header = layout.header
    kept = [
        i
        for i, column in enumerate(columns)
        if (header and header[i]) or (lines and (column.cell(0) or any(column.cells())))
    ]
    header, columns = header and [header[i] for i in kept], [columns[i] for i in kept]
    column_letters = list(map(letters, kept)) if letters else ()
    above = [row.cells for row in head if row.line in layout.subheadings]
    units = {
        at: unit_name(cells[i])
        for cells in above
        for at, i in enumerate(kept)
        if i < len(cells) and is_unit(cells[i])
    }
    if separator == SPACES and not header and len(columns) == 2 and job.own:
        words = set(columns[1].cells())  # as in a file that holds just "12.5 kWh"
        if len(words) == 1 and is_unit(word := words.pop()):
            units = {0: unit_name(word)}
    return Table(source, header, columns, lines, separator, column_letters, units=units)


def _columns(rows: Iterable[Row], layout: Layout) -> tuple[list[Column], Sequence[int]]:
    cells: list[str] = []
    lines = array("q")
    for row in rows:
        cells += row.cells
        lines.append(row.line)
    return [Column(cells[i :: layout.width]) for i in range(layout.width)], lines


def _layout(head: list[Row], job: _Job, separator: str | None) -> Layout:
    receipt, reading, spaced = job.receipt, job.reading, separator == SPACES
    if reading is None:
        layout = find_layout(head, spaced)
    else:
        marks = [*reading.missing, *(recoding.old for recoding in reading.recode)]
        layout = values_layout(head, spaced, reading.header, job.names, marks)
        if reading.private:
            layout = _private_layout(layout, head, job)
    unit = "row" if separator is None else "line"
    if layout.titles:
        first, last = layout.titles[0], layout.titles[-1]
        span = f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
        receipt.guess(f"skipped {span}, above the table", "header")
    if layout.subheadings:
        receipt.guess(f"took {named(unit, layout.subheadings)} as headings, not gaps", "missing")
    if reading and reading.header is None:
        if layout.header is None and len(head) > 1:
            receipt.guess("found no header", "header")
        elif any(map(is_number, layout.header or ())):
            receipt.guess("took numbers as headings", "header")
    return layout


def _private_layout(layout: Layout, head: list[Row], job: _Job) -> Layout:
    """Skip no row for how it compares with the others, unless a flag or a name backs that."""
    stated = (job.reading or GUESS).header is not None
    if layout.titles and not (layout.header and (stated or job.names)):
        _require_no_guess(job, "where the table starts", flag("--header"))
    for row in head:
        if row.line in layout.subheadings and not all(map(is_unit, filter(None, row.cells[1:]))):
            if not stated:
                _require_no_guess(job, f"whether line {row.line} is a heading", flag("--header"))
            units = [line for line in layout.subheadings if line < row.line]
            return layout._replace(start=row.line, subheadings=units)
    return layout


def _head(rows: Iterator[Row], source: str) -> list[Row]:
    """Enough rows to judge the layout by, however long the comments above them."""
    head: list[Row] = []
    count = size = 0
    for row in rows:
        if len(row.cells) > MOST_COLUMNS:
            raise InputError(
                f"{source} has more than the limit of {MOST_COLUMNS:,} columns; save it as .npy"
            )
        head.append(row)
        count += not row.cells[0].startswith(("#", "%"))
        size += len(row.cells)
        if count == _HEAD_ROWS or (size > _HEAD_CELLS and len(head) > 2):
            break
    if not head:
        raise InputError(f"{source} is empty")
    return head


def _body(rows: Iterable[Row], layout: Layout, job: _Job, separator: str | None) -> Iterator[Row]:
    """The rows of data, each as wide as the table."""
    if layout.start is None:
        return
    width, unit = layout.width, "row" if separator is None else "line"
    source, previous, missing = job.receipt.source, layout.start, 0
    skipped: dict[str, list[int]] = {"a repeated header": [], "a comment": []}
    # Prose under a gap is a footnote if nothing follows it, and otherwise a faulty row.
    footnotes: list[Row] = []
    for row in rows:
        line, cells = row
        if line < layout.start:
            continue
        if cells == layout.header:
            skipped["a repeated header"].append(line)
            continue
        if is_comment(cells, width, separator == SPACES):
            skipped["a comment"].append(line)
            continue
        apart = footnotes or line > previous + 1 or ": " in cells[0]
        if apart and width > 1 and _is_prose(cells):
            footnotes.append(row)
            continue
        previous = line
        if not footnotes and len(cells) == width:
            yield row
            continue
        for line, cells in (*footnotes, row):
            missing += max(width - len(cells), 0)
            short = len(cells) < width and (separator == SPACES or missing > _MOST_MISSING_CELLS)
            if short or any(cells[width:]):
                problem = f"expected {width} {plural(width, 'cell')}, got {len(cells)}"
                if separator == "," and not short:
                    problem += "; put quotes around a number or name with a comma in it"
                if job.reading and separator:
                    problem += f". If the cells are split wrongly, give {flag('--separator')}"
                if job.reading:
                    problem += f". If the table ends above this {unit}, give {flag('--last-line')}"
                raise InputError.at(Place(source, f"{unit} {line}"), problem)
            yield Row(line, cells[:width] + [""] * (width - len(cells)))
        footnotes = []
    if footnotes:
        _require_no_guess(job, "where the table ends", flag("--last-line"))
        job.receipt.guess(f"skipped the text from {unit} {footnotes[0].line} on, below the table")
    for what, lines in skipped.items():
        if lines and job.reading:
            job.receipt.guess(f"skipped {named(unit, lines)} as {what}")


def _is_prose(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) == 1 and (":" in filled[0] or filled[0].count(" ") > 1)
