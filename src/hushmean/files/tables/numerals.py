"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, (12), −3 and $5."""

import math
import re
from collections.abc import Sequence

import numpy as np

from hushmean.files.storage.binary import UNCALCULATED
from hushmean.messages import flag
from hushmean.patterns import regex
from hushmean.types import Floats
from hushmean.values.units import CURRENCY

GAP_SIGNS = frozenset({"?", "-", "--", "–", "—", ":", ".", "..", "...", "…"})
"""What people put for a missing value."""
TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "wahr", "ja", "vrai", "oui", "sí", "verdadero"), "1"),
    **dict.fromkeys(("false", "no", "n", "falsch", "nein", "faux", "non", "falso"), "0"),
}
YEAR = regex(r"(?:19|20)\d\d")

_EMPTY = GAP_SIGNS | {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none"}
_INFINITE = regex(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_PRICED = regex(rf"^([-+(]?)(?:{CURRENCY.pattern}) *| ?(?:{CURRENCY.pattern})(?=\)?$)")
# Statistical offices follow a figure with letters: p for provisional, e for estimated and so on.
_FLAGGED = regex(r"(:|[-+]?[\d.,]*\d) [bcdefnprsuz]{1,3}")
_LOOKALIKES = str.maketrans("−–—’\xa0\u202f\u2009０１２３４５６７８９．", "---'   0123456789.")
# In 1 200,- and 20.– the dash stands for no cents, and is no minus.
_NO_CENTS = regex(r"(.*\d[.,])--?")
_DIGITS_AND_MARKS = regex(r"[+-]?[\d.,' ]*\d[.,]* ?%?|\([\d.,]*\d ?%\)")
_DATE = regex(r"(?:\d\d?[./-]\d\d?[./-]\d{2,4}|\d{4}[./-]\d\d?[./-]\d\d?)(?:[T ].*)?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MOMENT = regex(
    rf"\d\d?:\d\d.*|\d{{4}}[-/ ]?[-QMW]\d\d?|(?:\d\d?[-. ]+)?{_MONTH}[-., ]+\d.*", re.IGNORECASE
)
_DAY_IN_DIGITS = regex(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d\d){0,3}")
_ADDRESS_OR_PHONE = regex(r"\d+(?:\.\d+){3}|\+\d+ .*")
_SPREADSHEET_ERROR = regex(r"#[A-Z/0_]+[!?]|#{3,}|Err:5\d\d")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    groups = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return regex(rf"[+-]?(?:{plain}|(?:{groups}{lakhs})(?:[{decimal}]\d*)?)", re.ASCII)


_WITH_POINT, _WITH_COMMA = _grammar(".", ","), _grammar(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


def is_empty(cell: str) -> bool:
    """Blank, or one of the marks that people and programs write for a missing value."""
    return cell.lower() in _EMPTY


def is_number(cell: str) -> bool:
    if cell.isascii() and cell.replace(".", "", 1).isdigit():  # which needs no pattern compiled
        return True
    bare = _bare(cell)
    return bool(_WITH_POINT.fullmatch(bare) or _WITH_COMMA.fullmatch(bare))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_moment(cell: str) -> bool:
    """A date, a time of day, a month or a quarter."""
    return is_date(cell) or bool(_MOMENT.fullmatch(cell))


def is_day_in_digits(cell: str) -> bool:
    """A date such as 20310501, perhaps with its time."""
    return bool(_DAY_IN_DIGITS.fullmatch(cell))


def is_error(cell: str) -> bool:
    """What a spreadsheet shows where a formula failed."""
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def without_flag(cell: str) -> str:
    """A statistical office's figure, less the letters that say how sure it is."""
    return found[1] if (found := _FLAGGED.fullmatch(cell)) else cell


def is_numeric(cell: str) -> bool:
    """A number or a failed attempt at one, as opposed to a word or a date."""
    if is_number(cell) or _INFINITE.fullmatch(cell) or is_error(cell):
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
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text


def both_ways(cells: Sequence[str]) -> tuple[Floats, Floats]:
    """The cells read with a decimal point, and with a decimal comma; NaN where that fails."""
    bare = [_bare(cell) for cell in cells]
    return _read(bare, _WITH_POINT, _FROM_POINT), _read(bare, _WITH_COMMA, _FROM_COMMA)


def fault(cell: str) -> str:
    """Why a cell is no number, without repeating it."""
    if _INFINITE.fullmatch(cell):
        return "the value is infinite"
    if cell == UNCALCULATED:
        return "the formula has no saved result; open the workbook in a spreadsheet, and save it"
    missing = flag("--missing")
    if is_error(cell):
        return f"the cell holds a spreadsheet's error; mend it, or give its text to {missing}"
    if cell.endswith("%"):
        return "this is a percentage, unlike others in its column"
    return (
        f"the cell is not a number. If it marks a gap, give it to {missing}; if it stands for a "
        f"number, say which with {flag('--recode COL:OLD=NEW')}; if the row is not data, leave it "
        f"out with {flag('--where')}, or give the table's first and last lines with "
        f"{flag('--header')} and {flag('--last-line')}"
    )


def _bare(cell: str) -> str:
    """The cell without a currency sign, typographic marks or an accountant's minus."""
    if not cell.isascii():
        cell = cell.translate(_LOOKALIKES)
    if cell.strip("0123456789.,+- "):
        cell = _PRICED.sub(r"\1", cell, count=1)
        if cell.strip() == "-":
            return "0"  # as an accountant writes it
    if cell[-1:] == "-":
        if whole := _NO_CENTS.fullmatch(cell):
            return whole[1]
        return f"-{cell[:-1]}"
    return f"-{cell[1:-1]}" if cell[:1] == "(" and cell[-1:] == ")" else cell


def _read(cells: list[str], grammar: re.Pattern[str], to_plain: dict[int, int | None]) -> Floats:
    numbers = (float(c.translate(to_plain)) if grammar.fullmatch(c) else math.nan for c in cells)
    return np.fromiter(numbers, np.float64, len(cells))
