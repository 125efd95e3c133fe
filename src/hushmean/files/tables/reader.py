"""Reading a table from delimited text or a workbook."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from hushmean.errors import InputError
from hushmean.files.storage.binary import ZIP_MAGIC
from hushmean.files.storage.text import decode
from hushmean.files.tables.delimited import SPACES, Row, find_separator, split_rows
from hushmean.files.tables.header import Layout, find_layout, is_comment
from hushmean.files.tables.numerals import is_number, is_numeric
from hushmean.files.tables.table import Column, Table
from hushmean.types import Note

MOST_COLUMNS = 100_000
# Below this many characters, Python has finished before Polars has been imported.
COLUMNAR_FROM = 2_000_000
_HEAD_ROWS = 100
_HEAD_CELLS = 200_000
_MOST_MISSING_CELLS = 10_000_000
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MAGIC, _OLD_EXCEL_MAGIC))


def read_table(data: bytes, source: str, note: Note, *, own: bool = False) -> Table:
    """The table in a file's bytes. A party's `own` may be one bare column, or have no rows."""
    if data.startswith(_OLD_EXCEL_MAGIC):
        raise InputError(f"{source} is an old or locked Excel file; save it as .xlsx or CSV")
    if data.startswith(ZIP_MAGIC):
        from hushmean.files.tables.excel import sheet_rows

        return _assemble(iter(sheet_rows(data, source, note)), source, None, note)
    return text_table(decode(data, source, note), source, note, own=own)


def text_table(text: str, source: str, note: Note, *, own: bool = False) -> Table:
    """The table in delimited text."""
    separator = find_separator(text)
    if own and separator in (",", SPACES) and _is_one_column(text, source):
        return _assemble(split_rows(text, None, source), source, "\n", note)
    big = not own and len(text) >= COLUMNAR_FROM
    return _assemble(split_rows(text, separator, source), source, separator, note, text * big)


def _is_one_column(text: str, source: str) -> bool:
    """Whether lines such as 12,5 and 1 200 are one number each, which only a header can tell."""
    heading, numbers = None, []
    for row in split_rows(text, None, source):
        if is_number(row.cells[0]):
            numbers.append(row)
        elif numbers or is_numeric(row.cells[0]):
            return False
        else:
            heading = row.cells[0]
    widths = {len(re.split("[, ]", row.cells[0])) for row in numbers}
    if not numbers or 1 in widths:
        return bool(numbers) and "," not in (heading or "")
    if heading is None:
        raise InputError(
            f"{source}, line {numbers[0].line}: ambiguous: this may be one number or several. "
            "Write one number with a decimal point and no separators, or part several by a comma "
            "and a space"
        )
    if "," in numbers[0].cells[0]:
        return "," not in heading
    return widths != {len(heading.split())}


def _assemble(
    rows: Iterator[Row], source: str, separator: str | None, note: Note, big_text: str = ""
) -> Table:
    head = _head(rows, source)
    layout = find_layout(head, separator == SPACES)
    unit = "row" if separator is None else "line"
    if layout.titles:
        first, last = layout.titles[0], layout.titles[-1]
        span = f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
        note(f"{source}: skipped {span}, above the table")
    if big_text and separator and layout.start:
        from hushmean.files.tables.polars_reader import read_columns

        above = re.match(rf"(?:.*\n){{{layout.start - 1}}}", big_text)
        assert above
        if found := read_columns(big_text[above.end() :], separator, layout):
            columns, count = found
            span_of_lines = range(layout.start, layout.start + count)
            return _table(source, layout, columns, span_of_lines, separator)
    cells: list[str] = []
    lines = array("q")
    for row in _body(chain(head, rows), layout, source, separator, note):
        cells += row.cells
        lines.append(row.line)
    columns = [Column(cells[i :: layout.width]) for i in range(layout.width)]
    return _table(source, layout, columns, lines, separator)


def _table(
    source: str, layout: Layout, columns: list[Column], lines: Sequence[int], separator: str | None
) -> Table:
    """The table without its margins: columns that have neither a heading nor a cell."""
    header = layout.header
    kept = [
        i
        for i, column in enumerate(columns)
        if (header and header[i]) or (lines and (column.cell(0) or any(column.cells())))
    ]
    return Table(
        source, header and [header[i] for i in kept], [columns[i] for i in kept], lines, separator
    )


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


def _body(
    rows: Iterable[Row], layout: Layout, source: str, separator: str | None, note: Note
) -> Iterator[Row]:
    """The rows of data, each as wide as the table."""
    if layout.start is None:
        return
    width, unit = layout.width, "row" if separator is None else "line"
    previous, missing = layout.start, 0
    # Prose under a gap is a footnote if nothing follows it, and otherwise a faulty row.
    footnotes: list[Row] = []
    for row in rows:
        line, cells = row
        if line < layout.start or cells == layout.header:
            continue
        if is_comment(cells, width) or (separator == SPACES and cells[0] in ("#", "%")):
            continue
        if (footnotes or line > previous + 1) and width > 1 and _is_prose(cells):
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
                hint = "; put quotes around a number or name with a comma in it"
                raise InputError(
                    f"{source}, {unit} {line}: expected {width} cell{'s' * (width > 1)}, "
                    f"got {len(cells)}" + hint * (separator == "," and not short)
                )
            yield Row(line, cells[:width] + [""] * (width - len(cells)))
        footnotes = []
    if footnotes:
        note(f"{source}: skipped the text from {unit} {footnotes[0].line} on, below the table")


def _is_prose(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) == 1 and (":" in filled[0] or filled[0].count(" ") > 1)
