"""One notation for a whole column: its decimal mark, its currency or unit, or yes and no."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hushmean.errors import InputError, printable
from hushmean.files.tables.numerals import (
    TRUTHS,
    both_ways,
    fault,
    is_empty,
    is_number,
    without_flag,
)
from hushmean.files.tables.receipt import Guess
from hushmean.messages import flag
from hushmean.patterns import regex
from hushmean.types import Floats
from hushmean.values.units import CURRENCY, FRACTION, unit_name, units_differ

PlaceOfRow = Callable[[int], str]

PERCENTAGES = Guess("read percentages as fractions, such as 10% as 0.1")
_MARK_NAMES = {".": "point", ",": "comma"}
_PERCENT_IN_BRACKETS = regex(r"^\(([\d.,]+) ?%\)$")
_WITH_UNIT = regex(r"(.*\d\)?)\s?(%|°?[^\W\d_]{1,4}(?:/[^\W\d_]{1,3})?[²³]?)")
# These scale a number, or make an ordinal or a time of it.
_NO_UNITS = {"k", "m", "mm", "mn", "mio", "mrd", "b", "bn", "tsd", "e", "x", "th", "am", "pm"}


class Convention(NamedTuple):
    """What a table says of its numbers: the `separator` of its cells, and any mark `stated`.

    In a `private` table no cell may change how another is read.
    """

    separator: str | None
    stated: str | None
    private: bool = False

    @property
    def usual(self) -> str | None:
        """Semicolons separate cells where the decimal mark is a comma, and 1.234 may be 1234."""
        return self.stated or (None if self.separator == ";" else ".")


class BothReadings(NamedTuple):
    """A column read with a decimal point and with a decimal comma; NaN where that fails.

    `suffix` is the unit that followed each of the `cells`.
    """

    cells: Sequence[str]
    point: Floats
    comma: Floats
    guess: Guess | None
    suffix: str = ""

    @classmethod
    def of(cls, cells: Sequence[str], flagged: bool = False) -> "BothReadings":
        """`flagged` says that the table comes from a statistical office."""
        cells, guess, suffix = _bare_numerals(cells, flagged)
        point, comma = both_ways(cells)
        if guess == PERCENTAGES:
            point, comma = point / 100, comma / 100
        return cls(cells, point, comma, guess, suffix)

    @property
    def unit(self) -> str:
        """The unit or currency that the cells name, if any."""
        found = None if self.suffix else CURRENCY.search(" ".join(self.cells))
        return unit_name(found[0]) if found else self.suffix

    def marks(self) -> set[str]:
        """The decimal marks without which some cell could not be read."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        needs = {".": no_comma & ~no_point, ",": no_point & ~no_comma}
        return {mark for mark, cells in needs.items() if cells.any()}

    def likeliest(self, elsewhere: set[str], convention: Convention) -> Floats:
        """The numbers under the likelier decimal mark, with NaN where `settle` would refuse."""
        try:
            mark = convention.stated or self._mark(elsewhere, convention, str)[0]
        except InputError:
            mark = "."
        return self.point if mark == "." else self.comma

    def settle(
        self, elsewhere: set[str], convention: Convention, place: PlaceOfRow
    ) -> tuple[Floats, Guess | None]:
        """Choose one reading for the column, and say so if the other was possible."""
        self._require_read(np.fmax(self.point, self.comma), place, self._fault)
        if len(signs := sorted(set(map(unit_name, CURRENCY.findall(" ".join(self.cells)))))) > 1:
            problem = f"this column mixes currencies, {signs[0]} and {signs[1]}"
            raise InputError.at(place(0), f"{problem}; {flag('--where')} can choose one")
        if (mark := convention.stated) is None:
            mark, guess = self._mark(elsewhere, convention, place)
            return self.point if mark == "." else self.comma, guess
        numbers = self.point if mark == "." else self.comma
        if convention.separator is None and mark == ",":
            # A workbook's real numbers are spelt with a point, whatever its text cells have.
            numbers = np.where(np.isnan(numbers), self.point, numbers)
        option = flag("--decimal-mark")
        reason = f"this number has no decimal {_MARK_NAMES[mark]}, which {option} asks for"
        self._require_read(numbers, place, lambda _: reason)
        return numbers, None

    def _fault(self, cell: str) -> str:
        """Why a cell is no number. The rest of its column may tell more than the cell does."""
        if own := _unit_after(cell):
            units = map(_unit_after, self.cells)
            if other := next((unit for unit in units if units_differ(unit, own)), ""):
                return (
                    f"this column mixes units, {printable(own)} and {printable(other)}. Convert "
                    f"the file to one, or choose rows with {flag('--where')}"
                )
        words = [each for each in set(self.cells) if not is_empty(each)]
        if len(words) > 1 and all(word[0].isalpha() and word[-1].isalpha() for word in words):
            return (
                f"the cell is not a number, and its column holds text. {flag('--by')} groups rows "
                f"by such a column, {flag('--model', python='a model')} fits its levels, "
                f"and {flag('--recode COL:OLD=NEW')} turns them into numbers"
            )
        return fault(cell)

    def _require_read(
        self, numbers: Floats, place: PlaceOfRow, reason: Callable[[str], str]
    ) -> None:
        for row in np.flatnonzero(np.isnan(numbers)).tolist():
            if not is_empty(self.cells[row]):
                raise InputError.at(place(row), reason(self.cells[row]))

    def _mark(
        self, elsewhere: set[str], convention: Convention, place: PlaceOfRow
    ) -> tuple[str, Guess | None]:
        """The column's own cells decide, then the other columns, a currency, and the usual mark."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        commas, points = np.flatnonzero(no_point & ~no_comma), np.flatnonzero(no_comma & ~no_point)
        if len(commas) and len(points):
            odd, mark = (commas, "comma") if len(commas) <= len(points) else (points, "point")
            raise InputError.at(
                place(int(odd[0])),
                f"this number has a decimal {mark}, unlike others in its "
                "column; use one decimal mark throughout",
            )
        doubts = np.flatnonzero(~no_point & ~no_comma & (self.point != self.comma)).tolist()
        own = self.marks()
        if not doubts:
            return "," if own == {","} else ".", None
        dotted = [row for row in doubts if "." in self.cells[row]]
        doubtful = [self.cells[row] for row in doubts]
        marks = own or (elsewhere if len(elsewhere) == 1 else set())
        money = CURRENCY.search(doubtful[0]) is not None
        if not marks and money and len(dotted) in (0, len(doubts)):
            marks = _money_marks(doubtful, convention)
        elif not marks and convention.usual == "." and dotted == doubts:
            marks = {"."}
        # One stray comma must not make a column of decimals a thousand times larger.
        stray = marks == {","} and convention.usual == "." and len(dotted) > len(commas)
        # An ambiguous cell of a private table has a decimal point or is refused, whatever the rest.
        if not marks or (stray and not money) or (convention.private and marks == {","}):
            row = dotted[0] if marks and dotted else min(doubts, key=lambda r: "." in self.cells[r])
            raise InputError.at(
                place(row),
                f"ambiguous number: its {'point' if row in dotted else 'comma'} may mark decimals "
                f"or thousands. Give {flag('--decimal-mark .')} or {flag('--decimal-mark ,')}",
            )
        (mark,) = marks
        sign = "." if dotted else ","
        meaning = "decimals" if sign == mark else "thousands"
        guess = Guess(f"took the {_MARK_NAMES[sign]} to mark {meaning}", "decimal-mark")
        return mark, None if own else guess


def _money_marks(cells: Sequence[str], convention: Convention) -> set[str]:
    """The decimal mark of sums such as $100,132 and 50.000 €, or none if it stays in doubt.

    Only a price by the litre or the unit has three decimals, and that is seldom 10 or more.
    """
    leads = not cells[0].lstrip("+-(")[:1].isdigit()
    english = leads and "€" not in cells[0] and convention.separator != ";"
    large = any(re.search(r"\d\d[.,]|[.,]000", cell) for cell in cells)
    if "," in cells[0]:
        return {"."} if english or (large and convention.separator != ";") else set()
    if english and cells[0].lstrip("+-(")[0] in "$£¥₹":
        # In much of Latin America, $50.000 is fifty thousand.
        return set() if large else {"."}
    return {","} if large else set()


def is_truth(cells: Sequence[str]) -> bool:
    """Whether the filled cells all say yes or no."""
    words = {cell.lower() for cell in set(cells) if not is_empty(cell)} - {"0", "1"}
    return bool(words) and words <= TRUTHS.keys()


def _unit_after(cell: str) -> str:
    found = None if is_number(cell) else _WITH_UNIT.fullmatch(cell)
    return found[2] if found and is_number(found[1]) and found[2].lower() not in _NO_UNITS else ""


def _bare_numerals(cells: Sequence[str], flagged: bool) -> tuple[Sequence[str], Guess | None, str]:
    """The cells as plain numerals, if all have the same unit, have flags, or say yes or no."""
    if flagged and (bare := list(map(without_flag, cells))) != cells:
        return bare, Guess("left out the letters that flag some figures"), ""
    if any(cell.endswith("%)") for cell in cells):
        cells = [_PERCENT_IN_BRACKETS.sub(r"(\1)%", cell) for cell in cells]
    first = next((cell for cell in cells if not is_empty(cell)), "0")
    if is_truth([first, "no"]) and is_truth(cells):
        return [TRUTHS.get(c.lower(), c) for c in cells], Guess("read yes or true as 1, else 0"), ""
    if not (unit := _unit_after(first)):
        return cells, None, ""
    bare = ["" if is_empty(cell) else cell.removesuffix(unit).rstrip() for cell in cells]
    pairs = zip(cells, bare, strict=True)
    if not all(is_empty(cell) or (cell.endswith(unit) and is_number(n)) for cell, n in pairs):
        return cells, None, ""
    if unit == "%":
        return bare, PERCENTAGES, FRACTION
    return bare, Guess("left out the unit after each number"), unit
