"""A table of text cells that knows where each came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hushmean.errors import InputError, printable
from hushmean.files.tables.numerals import Readings, is_date, is_empty, is_numeric, plain_numbers
from hushmean.types import Floats, Indices
from hushmean.values.names import find_column, from_cell, node_name, spell_all


class Column:
    """A column's cells. Subclasses hold them otherwise, and give the same answers sooner."""

    def __init__(self, cells: list[str]) -> None:
        self._cells = cells

    def cells(self) -> list[str]:
        """Every cell, stripped."""
        return self._cells

    def cell(self, row: int) -> str:
        return self._cells[row]

    def plain(self) -> Floats | None:
        """The numbers, if every cell is one with no separator or sign but a program's own."""
        return plain_numbers(self._cells)

    def distinct(self, other: "Column") -> tuple[list[str], Indices]:
        """The different cells of two columns, read row by row, and each cell's place among them."""
        place: dict[str, int] = {}
        rows = zip(self.cells(), other.cells(), strict=True)
        codes = np.fromiter(
            (place.setdefault(c, len(place)) for row in rows for c in row), np.int32
        )
        return list(place), codes


@dataclass(frozen=True, eq=False)
class Table:
    """Row `r` came from line `lines[r]` of `source`.

    `separator` split the cells, and is None for a spreadsheet or a data frame.
    """

    source: str
    header: list[str] | None
    columns: Sequence[Column]
    lines: Sequence[int]
    separator: str | None

    @cached_property
    def headings(self) -> list[str]:
        """Each column's name, which is its position from 1 if it has none."""
        header = self.header or [""] * len(self.columns)
        return [node_name(" ".join(cell.split())) or str(i + 1) for i, cell in enumerate(header)]

    def find(self, heading: str) -> int:
        return find_column(self.headings, heading, self.source)

    def line(self, row: int) -> str:
        return f"{'row' if self.separator is None else 'line'} {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, {self.line(row)}, column {printable(self.headings[column])}"

    def names(self, column: int) -> list[str]:
        """The node that each row of a column names."""
        names = spell_all(self.columns[column].cells(), from_cell)
        if "" in names:
            raise InputError(f"{self.place(names.index(''), column)}: the node's name is empty")
        return names

    def levels(self, column: int) -> list[str]:
        """The group that each row of a column names, or "" for a gap."""
        cells = self.columns[column].cells()
        spelt = {cell: "" if is_empty(cell) else from_cell(cell) for cell in set(cells)}
        return [spelt[cell] for cell in cells]

    def holds_numbers(self, column: int) -> bool:
        """Whether a column is meant as numbers, so that a cell of text in it is a mistake."""
        if self._plain(column) is not None:
            return True
        cells = self.columns[column].cells()
        present = [cell for cell in cells if not is_empty(cell)]
        if not present:
            return any(cells) or len(cells) == 1
        if len(cells) == 1 and column and not is_date(cells[0]):
            # With no other row to go by, "about 5" and "5 kW" must not pass for text.
            return any(map(is_numeric, [*cells, *cells[0].split()]))
        return 3 * sum(map(is_numeric, present)) >= len(present)

    def holds_whole_numbers(self, column: int) -> bool:
        """Whether a column's numbers could be names."""
        numbers = self._plain(column)
        if numbers is not None:
            return bool((numbers == np.floor(numbers)).all())
        names = spell_all(self.columns[column].cells())
        return not any(is_numeric(name) and not name.lstrip("-").isdigit() for name in names)

    def numbers(self, columns: Sequence[int]) -> Floats:
        """The given columns as rows × columns, with NaN for an empty cell."""
        # Semicolons separate cells where the decimal mark is a comma, and 1.234 may be 1234.
        usual = None if self.separator == ";" else "."
        numbers = np.empty((len(self.lines), len(columns)))
        plain = [self._plain(column) for column in columns]
        if usual and all(found is not None for found in plain):
            for i, found in enumerate(plain):
                numbers[:, i] = found
            return numbers
        readings = [Readings.of(self.columns[column].cells()) for column in columns]
        marks = set[str]().union(*(reading.marks() for reading in readings))
        for i, (column, reading) in enumerate(zip(columns, readings, strict=True)):
            numbers[:, i] = reading.settle(marks, usual, partial(self.place, column=column))
        return numbers

    def _plain(self, column: int) -> Floats | None:
        if column not in self._known:
            self._known[column] = self.columns[column].plain()
        return self._known[column]

    @cached_property
    def _known(self) -> dict[int, Floats | None]:
        return {}
