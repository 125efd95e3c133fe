"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, (12), −3 and $5."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hushmean.errors import InputError
from hushmean.types import Floats

_EMPTY = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none"})
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_CURRENCY = re.compile("[$€£¥₹]")
_LOOKALIKES = str.maketrans("−–’\xa0\u202f\u2009０１２３４５６７８９．", "--'   0123456789.")
_DIGITS_AND_MARKS = re.compile(r"[+-]?[\d.,' ]*\d[.,]* ?%?")
_DATE = re.compile(r"(?:\d\d?[./-]\d\d?[./-]\d{2,4}|\d{4}[./-]\d\d?[./-]\d\d?)(?:[T ].*)?")
_ADDRESS_OR_PHONE = re.compile(r"\d+(?:\.\d+){3}|\+\d+ .*")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    groups = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" * (thousands == ",")
    return re.compile(rf"[+-]?(?:{plain}|(?:{groups}{lakhs})(?:[{decimal}]\d*)?)", re.ASCII)


_WITH_POINT, _WITH_COMMA = _grammar(".", ","), _grammar(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


def is_empty(cell: str) -> bool:
    """Blank, or one of the marks that programs write for a missing value."""
    return cell.lower() in _EMPTY


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return bool(_WITH_POINT.fullmatch(bare) or _WITH_COMMA.fullmatch(bare))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_numeric(cell: str) -> bool:
    """A number or a failed attempt at one, as opposed to a word or a date."""
    if is_number(cell) or _INFINITE.fullmatch(cell) or _SPREADSHEET_ERROR.fullmatch(cell):
        return True
    return bool(_DIGITS_AND_MARKS.fullmatch(cell)) and not (
        is_date(cell) or _ADDRESS_OR_PHONE.fullmatch(cell)
    )


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """The cells as numbers, if a program might have written every one of them."""
    if re.search(r"[^0-9eE.+-]", "".join(cells)):
        return None
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def unambiguous(number: float) -> str:
    """Spell a number so that its point cannot be taken for a thousands separator.

    >>> unambiguous(1.234), unambiguous(7.0)
    ('1.2340', '7')
    """
    text = repr(number).removesuffix(".0")
    return text + "0" * (text[-4:-3] == "." and "e" not in text)


class Readings(NamedTuple):
    """A column read with a decimal point and with a decimal comma; NaN where that fails."""

    cells: Sequence[str]
    point: Floats
    comma: Floats

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Readings":
        bare = [_bare(cell) for cell in cells]
        return cls(
            cells, _read(bare, _WITH_POINT, _FROM_POINT), _read(bare, _WITH_COMMA, _FROM_COMMA)
        )

    def marks(self) -> set[str]:
        """The decimal marks without which some cell could not be read."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        needs = {".": no_comma & ~no_point, ",": no_point & ~no_comma}
        return {mark for mark, cells in needs.items() if cells.any()}

    def settle(self, elsewhere: set[str], usual: str | None, place: Callable[[int], str]) -> Floats:
        """Choose one reading for the column. Empty cells are NaN.

        The column's own cells decide, then the marks that the table needs `elsewhere`. Failing
        those, 1.234 is a decimal if "." is the `usual` mark in this kind of file.
        """
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        for row in map(int, np.flatnonzero(no_point & no_comma)):
            if not is_empty(self.cells[row]):
                raise InputError(f"{place(row)}: {_fault(self.cells[row])}")
        if len(set(_CURRENCY.findall("".join(self.cells)))) > 1:
            raise InputError(f"{place(0)}: this column mixes currencies")
        commas, points = np.flatnonzero(no_point & ~no_comma), np.flatnonzero(no_comma & ~no_point)
        if len(commas) and len(points):
            odd, mark = (commas, "comma") if len(commas) <= len(points) else (points, "point")
            raise InputError(
                f"{place(int(odd[0]))}: this number has a decimal {mark}, unlike others in its "
                "column; use one decimal mark throughout"
            )
        doubts = np.flatnonzero(~no_point & ~no_comma & (self.point != self.comma)).tolist()
        dotted = [row for row in doubts if "." in self.cells[row]]
        marks = self.marks() or elsewhere
        if marks == {","}:
            # One stray comma must not make a column of decimals a thousand times larger.
            if usual == "." and len(dotted) > len(commas):
                raise self._ambiguous(dotted[0], place)
            return self.comma
        if not doubts or marks == {"."} or (usual == "." and dotted == doubts):
            return self.point
        raise self._ambiguous(next((r for r in doubts if "," in self.cells[r]), doubts[0]), place)

    def _ambiguous(self, row: int, place: Callable[[int], str]) -> InputError:
        mark = "comma" if "," in self.cells[row] else "point"
        return InputError(
            f"{place(row)}: ambiguous number: its {mark} may mark decimals or thousands. "
            "For decimals, add a 0 at its end; for thousands, save the numbers without separators"
        )


def _bare(cell: str) -> str:
    """The cell without a currency sign, typographic marks or an accountant's minus."""
    if not cell.isascii():
        cell = cell.translate(_LOOKALIKES)
    if _CURRENCY.search(cell):
        cell = re.sub(
            rf"^([-+(]?){_CURRENCY.pattern} *| ?{_CURRENCY.pattern}$", r"\1", cell, count=1
        )
    if cell[-1:] == "-":
        return f"-{cell[:-1]}"
    return f"-{cell[1:-1]}" if cell[:1] == "(" and cell[-1:] == ")" else cell


def _read(
    cells: Sequence[str], grammar: re.Pattern[str], to_plain: dict[int, int | None]
) -> Floats:
    numbers = (float(c.translate(to_plain)) if grammar.fullmatch(c) else math.nan for c in cells)
    return np.fromiter(numbers, np.float64, len(cells))


def _fault(cell: str) -> str:
    if _INFINITE.fullmatch(cell):
        return "the value is infinite"
    if cell.endswith("%"):
        return "a percentage may mean itself or a hundredth of itself; write a plain number"
    return "the cell is not a number"
