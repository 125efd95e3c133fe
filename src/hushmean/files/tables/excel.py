"""The rows of an Excel workbook."""

import re
from io import BytesIO

from hushmean.errors import InputError, printable
from hushmean.files.storage.binary import open_archive, read_member
from hushmean.files.tables.delimited import Row
from hushmean.files.tables.numerals import is_number, unambiguous
from hushmean.types import Note

MOST_CELLS = 20_000_000
_MOST_UNPACKED = 1 << 30
_MOST_TEXT = 4 << 30
_ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*0*([0-9]+)""")
_COLUMN_LETTERS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)[0-9]""")
# Formatting alone often runs to the edge of a sheet, and costs the reader nothing.
_EMPTY_ELEMENT = re.compile(rb"<(?:c|row)\s[^<>]*/>")
_ROW_START = re.compile(rb"<(?:\w+:)?row\b")
_CELL_START = re.compile(rb"<(?:\w+:)?c\b")
_UNPLACED_CELL = re.compile(_CELL_START.pattern + rb"(?![^<>]*\sr\s*=)")
_STRING_COUNT = re.compile(rb"""uniqueCount\s*=\s*["']([0-9]+)""")


def sheet_rows(data: bytes, source: str, note: Note) -> list[Row]:
    """The first visible sheet that holds a table."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    _require_modest(data, source)
    found: dict[str, list[Row]] = {}
    try:
        book = CalamineWorkbook.from_filelike(BytesIO(data))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        ]
        for name in names:
            grid = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [Row(i, list(map(_text, cells))) for i, cells in enumerate(grid, 1)]
            found[name] = [row for row in rows if any(row.cells)]
            if _is_table(found[name]):
                break
        else:
            name = max(found, key=lambda sheet: len(found[sheet]), default="")
    except (CalamineError, OSError, ValueError, OverflowError):
        raise InputError(f"{source} is not a readable .xlsx workbook") from None
    if len(names) > 1:
        note(f"{source} has {len(names)} sheets; read the one called {printable(name)}")
    return found.get(name, [])


def _is_table(rows: list[Row]) -> bool:
    """Unlike a cover sheet, a table has several rows with more than one cell, or with a number."""
    return (
        sum(sum(map(bool, cells)) > 1 or any(map(is_number, cells)) for _, cells in rows[:50]) > 2
    )


def _text(cell: object) -> str:
    return unambiguous(cell) if isinstance(cell, float) else str(cell).strip()


def _require_modest(data: bytes, source: str) -> None:
    """Measure a workbook first: the reader fills in every sheet, and copies every shared text."""
    cells = longest = references = 0
    with open_archive(data, source, _MOST_UNPACKED) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{source} is not an .xlsx workbook; save the table as .xlsx or CSV")
        for member in archive.infolist():
            xml = read_member(archive, member)
            if b"sheetData" in xml:
                cells += _span(xml)
                references += xml.count(b'"s"') + xml.count(b"'s'")
            elif member.filename.lower().endswith("sharedstrings.xml"):
                longest = max(longest, *map(len, xml.split(b"si>")))
                declared = max((int(n[:12]) for n in _STRING_COUNT.findall(xml)), default=0)
                cells = max(cells, declared)
    if cells > MOST_CELLS:
        raise InputError(
            f"{source} spans more than the limit of {MOST_CELLS:,} cells; "
            "delete stray cells far from the table, or save it as CSV"
        )
    if longest * references > _MOST_TEXT:
        raise InputError(f"{source} may repeat more than the limit of {_MOST_TEXT:,} bytes of text")


def _span(xml: bytes) -> int:
    """A bound on the rectangle from A1 to a sheet's farthest cell."""
    height = width = 0
    if _UNPLACED_CELL.search(xml):
        # A cell with no address follows the one before it.
        rows = _ROW_START.split(xml)
        height, width = len(rows), max(len(_CELL_START.findall(row)) for row in rows)
    else:
        xml = _EMPTY_ELEMENT.sub(b"", xml)
    height += max((int(n[:12]) for n in set(_ROW_NUMBER.findall(xml))), default=0)
    width += max(map(_column_number, set(_COLUMN_LETTERS.findall(xml))), default=0)
    return height * width


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(letters[:8].upper()[::-1]))
