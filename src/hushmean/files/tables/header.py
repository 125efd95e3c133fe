"""Telling a table's title, header and first row of data apart."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, zip_longest
from typing import NamedTuple

from hushmean.files.tables.delimited import Row
from hushmean.files.tables.numerals import (
    TRUTHS,
    YEAR,
    is_empty,
    is_moment,
    is_numeric,
    without_flag,
)
from hushmean.values.headings import END_WORDS, NODE_WORDS, PARTY_WORDS, words_in
from hushmean.values.names import Numbered, folded
from hushmean.values.units import COMMON_UNIT, SCALED_UNIT

_HEADER_WORDS = {*NODE_WORDS, "value", *(w for pair in END_WORDS for w in pair if len(w) > 1)}
_MOST_TITLE_ROWS = 30
_MOST_HEADER_ROWS = 4


class Layout(NamedTuple):
    """`titles` are the lines above the table. Its data begins at line `start`, if it has any.

    `subheadings` are the lines between the header and the data, such as a row of units.
    """

    titles: list[int]
    header: list[str] | None
    start: int | None
    width: int
    subheadings: Sequence[int] = ()


def is_comment(cells: list[str], width: int, spaced: bool = False) -> bool:
    """Whether a row is a comment, and not the node "#3" or a header that starts with "#"."""
    first = cells[0]
    marked = first[1:2] in (" ", "#", "%") or (spaced and len(first) == 1)
    return first.startswith(("#", "%")) and (len(cells) != width or marked)


def find_layout(head: Sequence[Row], spaced: bool) -> Layout:
    """The layout of a table that begins with `head`. `spaced` says that spaces split its cells."""
    width = _commonest([len(row.cells) for row in head if row.cells[0][:1] not in ("#", "%")])
    width = width or len(head[-1].cells)
    rows = [row for row in head if not is_comment(row.cells, width, spaced)]
    if not rows:
        return Layout([], None, None, width)
    shape = _Shape(rows, width)
    top, headed = shape.find_top(spaced)
    titles = [row.line for row in rows[:top]]
    if headed:
        start = rows[top + 1].line if top + 1 < len(rows) else None
        return Layout(titles, rows[top].cells, start, len(rows[top].cells))
    remarks = [row for row in head if row.line == rows[0].line - 1]
    if remarks and not top:
        # NumPy and SNAP write the header as a comment.
        first, *others = remarks[0].cells
        cells = [bare, *others] if (bare := first.lstrip("#% ")) else others
        known = any(set(words_in(cell)) & _HEADER_WORDS for cell in cells)
        if len(cells) == width and (known or not spaced) and shape.is_header(cells, 0):
            return Layout([], cells, rows[0].line, width)
    return Layout(titles, None, rows[top].line, width)


def values_layout(
    head: Sequence[Row], spaced: bool, line: int | None, names: Sequence[str], gaps: Sequence[str]
) -> Layout:
    """The layout of a table of values, whose header is on `line` if that is given.

    The row that has all the `names` asked for is the header. `gaps` are marks that data may hold.
    """
    guessed = find_layout(head, spaced)
    if line == 0:
        top = next((row for row in head if row.cells is guessed.header), None)
        return guessed._replace(header=None, start=top.line if top else guessed.start)
    at = 0 if line else None
    if at is None and names and not _has_all(guessed.header or [], names):
        at = next((i for i, row in enumerate(head) if _is_named_header(row.cells, names)), None)
    is_certain, at = at is not None, _header_below_preamble(head) if at is None else at
    if at is not None:
        header = head[at].cells
        below = (row.line for row in head[at + 1 :] if not is_comment(row.cells, len(header)))
        guessed = Layout([row.line for row in head[:at]], header, next(below, None), len(header))
    elif guessed.header is None:
        guessed = _with_header_by_words(guessed, head)
    if not is_certain:
        guessed = _with_title_as_header(guessed, head)
    return _with_subheadings(guessed, head, gaps)


def _with_title_as_header(layout: Layout, head: Sequence[Row]) -> Layout:
    """Take the last title for the header, if it names columns that the header leaves blank."""
    at = next((i for i, row in enumerate(head) if row.cells is layout.header), 0)
    if not at or layout.titles[-1:] != [head[at].line - 1]:
        return layout
    upper, lower = head[at - 1].cells, head[at].cells
    blank = next(i for i, cell in enumerate(lower) if cell)
    repeats = len(set(lower[blank:])) < len(lower) - blank
    names_nodes = upper[0].lower() in {*NODE_WORDS, *PARTY_WORDS}
    least_blank = 1 if repeats or names_nodes else 2
    if len(upper) == len(lower) and blank >= least_blank and all(upper[: blank + 1]):
        return Layout(layout.titles[:-1], upper, head[at].line, layout.width)
    return layout


def _has_all(cells: Sequence[str], names: Sequence[str]) -> bool:
    return set(map(folded, names)) <= set(map(folded, cells))


def _is_named_header(cells: list[str], names: Sequence[str]) -> bool:
    numbers = [cell for cell in cells if is_numeric(cell)]
    if len(numbers) == len(cells) or all(map(is_numeric, names)) or not _has_all(cells, names):
        return False
    asked = any(map(is_numeric, names))
    return asked or not numbers or (len(numbers) > 1 and all(map(YEAR.fullmatch, numbers)))


def _header_below_preamble(head: Sequence[Row]) -> int | None:
    """A header under lines such as "Account,123", which are narrower or unlike the rows below."""
    reach = [max(i for i, cell in enumerate(row.cells) if cell) for row in head]
    for i in range(1, min(len(head) - 1, _MOST_TITLE_ROWS)):
        cells, below = head[i].cells, head[i + 1].cells
        if any(map(is_numeric, cells)) or not any(map(is_numeric, below)):
            continue
        above = [row.cells[0] for row in head[:i]]
        if is_moment(cells[0]) or sum(map(bool, cells)) < 2 or cells[0].startswith(("#", "%")):
            continue
        if not cells[0] and len(head[i - 1].cells) == len(cells) and reach[i - 1] > 1:
            continue  # a second row of headings
        wider = reach[i] > max(reach[:i]) and len(below) == len(cells) and all(cells[1 : reach[i]])
        apart = head[i].line > head[i - 1].line + 1 or any(
            is_numeric(cell) for row in head[:i] for cell in row.cells
        )
        dated = apart and is_moment(below[0]) and not any(map(is_moment, above))
        if wider or dated or all(label.endswith(":") for label in above):
            return i
    return None


def _with_header_by_words(layout: Layout, head: Sequence[Row]) -> Layout:
    """Take the first row for the header if its words say so, as in geo,2030 or year,month,1,2,3."""
    rows = [row for row in head if row.line >= (layout.start or 0)]
    if layout.start is None or len(rows) < 2 or len(rows[0].cells) != layout.width:
        return layout
    cells, columns = rows[0].cells, list(zip(*(row.cells for row in rows[1:]), strict=False))
    numbers = [cell for cell in cells if is_numeric(cell)]
    words = [
        (cell, column)
        for cell, column in zip(cells, columns, strict=False)
        if cell[:1].isalpha() and not is_empty(cell) and cell not in column
    ]
    heads_data = any(_mostly_data(column) and cell.lower() not in TRUTHS for cell, column in words)
    names_parties = any(
        PARTY_WORDS.intersection(words_in(cell)[-1:]) and " " not in cell for cell, _ in words
    )
    years_below = any(re.fullmatch(r"[12]\d{3}", c) for row in rows[1:] for c in row.cells[1:])
    is_eurostat = "\\" in cells[0] or cells[0].lower() == "geo"
    may_head_years = (names_parties and not years_below) or is_eurostat
    counting = len(numbers) > 1 and _counts_from(numbers, 0, 1)
    if (heads_data and (counting or not numbers)) or (
        may_head_years and all(map(YEAR.fullmatch, numbers))
    ):
        return layout._replace(header=cells, start=rows[1].line)
    return layout


def _mostly_data(cells: Sequence[str]) -> bool:
    """Whether most of the filled cells are numbers, dates, or yes and no."""
    filled = [cell for cell in cells if not is_empty(cell)]
    return 2 * sum(map(_is_data, filled)) > len(filled)


def _is_data(cell: str) -> bool:
    truth = len(cell) > 1 and cell.lower() in TRUTHS
    figure = cell[:1].isdigit() and cell.count(" ") < 2 and not cell.endswith("?")
    return truth or figure or is_numeric(without_flag(cell)) or is_moment(cell)


def _with_subheadings(layout: Layout, head: Sequence[Row], gaps: Sequence[str]) -> Layout:
    """Step over units and second headings, which may complete or replace the first ones."""
    if layout.header is None or layout.start is None:
        return layout
    rows = [r for r in head if r.line >= layout.start and not is_comment(r.cells, layout.width)]
    has_second_header = len(rows) > 2 and _is_second_header(rows[0].cells, layout.header, rows[1:])
    count = int(has_second_header)
    data = (i for i in range(count, len(rows)) if any(map(_is_data, rows[i].cells)))
    first = next(data, 0)
    if not 0 < first <= _MOST_HEADER_ROWS:
        return layout
    columns = zip_longest(*(row.cells for row in rows[first:]), fillvalue="")
    data_columns = [i for i, column in enumerate(columns) if _mostly_data(column)]
    while count < first and _is_subheading(rows[count].cells, layout.header, data_columns, gaps):
        count += 1
    header, second = layout.header, rows[0].cells
    whole = len(set(second) - {""}) == len(header) and not any(map(COMMON_UNIT.fullmatch, second))
    data_headings = {header[i] for i in data_columns if i < len(header)} - {""}
    if count and whole and len(set(header) - {""}) < len(header):
        header = second  # The first row only named groups of columns.
    elif count and len(data_headings) < len(data_columns):
        spread = list(accumulate(header, _filled_from_left))
        counts, pairs = Counter(spread), zip(spread, second + [""] * len(header), strict=False)
        header = [a if a and counts[a] == 1 else f"{a} {b}".strip() for a, b in pairs]
    lines = [row.line for row in rows[:count]]
    return layout._replace(header=header, start=rows[count].line, subheadings=lines)


def _filled_from_left(left: str, cell: str) -> str:
    return cell or left


def _is_second_header(cells: list[str], header: list[str], below: Sequence[Row]) -> bool:
    """A second row of headings such as 2030,2031 or (1),(2),(3) or 1000 EUR or Response,1,2."""
    filled, labels = [cell for cell in cells if cell], [row.cells[0] for row in below]
    if len(filled) > 2 and (
        filled == [f"({i + 1})" for i in range(len(filled))]
        or (_counts_from(cells, 1) and not any(map(_is_data, labels)))
    ):
        return True
    nameless = not cells[0] and all(labels)
    numbers = [cell for cell in filled if is_numeric(cell)]
    if len(set(numbers)) > 1 and all(map(YEAR.fullmatch, numbers)):
        incomplete = len(set(header[1:]) - {""}) < len(header) - 1
        years_below = any(YEAR.fullmatch(cell) for row in below for cell in row.cells[1:])
        return incomplete and not years_below
    if nameless and all(map(SCALED_UNIT.fullmatch, filled)):
        return True
    words = (
        i
        for i, cell in enumerate(cells)
        if cell[:1].isalpha() and not (is_empty(cell) or _is_data(cell))
    )
    counting = len(numbers) > 1 and _counts_from(numbers, 0, 1)
    return (
        nameless
        and (counting or not numbers)
        and "" in header[1:]
        and any(_mostly_data([row.cells[i] for row in below if i < len(row.cells)]) for i in words)
    )


def _is_subheading(
    cells: list[str], header: list[str], data_columns: list[int], gaps: Sequence[str]
) -> bool:
    """Whether a row holds units or headings. Other words in `data_columns` are faulty data."""
    words = [cells[i] for i in data_columns if i < len(cells) and not is_empty(cells[i])]
    if not words or any(word in gaps for word in words):
        return False
    units, label = all(map(COMMON_UNIT.fullmatch, words)), cells[0]
    if is_empty(label) or folded(label) in (folded(header[0]), "unit", "units", "einheit"):
        return True
    if 0 in data_columns:
        return units or len(set(words)) > 1
    prose = len(set(words)) > 1 and all(" " in word for word in words)
    return prose or (units and any(len(word) > 1 for word in words))


class _Shape:
    """What the first rows have in common, against which each of them is judged."""

    def __init__(self, rows: Sequence[Row], width: int) -> None:
        self.rows, self.width = rows, width
        self.filled = [[i for i, cell in enumerate(row.cells) if cell] for row in rows]
        self.left = _commonest([filled[0] for filled in self.filled])
        self.right = _commonest([filled[-1] for filled in self.filled])
        self.numeric = [[is_numeric(cell) for cell in row.cells] for row in rows]

    def find_top(self, spaced: bool) -> tuple[int, bool]:
        """The index of the table's first row, and whether it is a header."""
        near = range(min(len(self.rows), _MOST_TITLE_ROWS))
        full = [i for i in near if self._is_full(i)] or [0]
        for i in full:
            if self._is_plainly_header(i):
                return i, True
        top = full[0]
        for following in full[1:]:
            if any(map(any, self.numeric[top : following + 1])):
                break
            if self._is_title_of(top, following):
                top = following
        if self.is_header(self.rows[top].cells, top + 1):
            return top, True
        # With no header to mark the start, skip nothing that may be data.
        for i in range(top):
            padded = len(self.rows[i].cells) == self.width and not self._gap_after(i)
            if any(self.numeric[i]) or (
                padded and " " not in self.rows[i].cells[self.filled[i][0]]
            ):
                return i, False
            if i == top - 1 and len(self.filled[i]) > 1 and not spaced:
                return i, True
        return top, False

    def is_header(self, cells: list[str], below: int) -> bool:
        """Whether `cells` name the columns of the rows from `below` on."""
        known = self._known_words(cells, below) > 0
        unnamed_index = self.left < len(cells) and not cells[self.left]
        words = any(
            not (is_empty(cell) or is_numeric(cell) or re.match(r"[-+.]?\d|#[A-Z]", cell))
            and any(map(str.isalpha, cell))
            and self._holds_numbers(column, below)
            for column, cell in enumerate(cells)
        )
        numbers = [cell for cell in cells if is_numeric(cell)]
        if not numbers:
            return known or words or unnamed_index
        if all(map(YEAR.fullmatch, numbers)):
            years_below = any(YEAR.fullmatch(c) for row in self.rows[below:] for c in row.cells[1:])
            counting = len(numbers) > 1 and _counts_from(numbers, int(numbers[0]))
            return known or unnamed_index or ((words or counting) and not years_below)
        return (known or unnamed_index) and _counts_from(numbers, 0, 1)

    def _is_full(self, i: int) -> bool:
        filled = self.filled[i]
        fits = len(self.rows[i].cells) == self.width or filled[-1] == self.right
        return fits and (len(filled) > 1 or filled[0] > self.left or self.left == self.right)

    def _is_plainly_header(self, i: int) -> bool:
        """Whether known words show row `i` to be the header, even below a title with numbers."""
        cells = self.rows[i].cells
        if any(self.numeric[i]) or self.filled[i][-1] < self.right:
            return False
        numbers_follow = any(map(any, self.numeric[i + 1 : i + 2]))
        return self._known_words(cells, i + 1) >= (1 if numbers_follow else 2) and not any(
            self.is_header(self.rows[above].cells, above + 1) and any(self.numeric[above + 1])
            for above in range(i)
            if self._is_full(above)
        )

    def _is_title_of(self, i: int, j: int) -> bool:
        apart = self._gap_after(j - 1) or self.filled[i][-1] < self.filled[j][-1]
        return apart and not self._gap_after(j) and self.is_header(self.rows[j].cells, j + 1)

    def _known_words(self, cells: list[str], below: int) -> int:
        if tuple(cell.lower() for cell in cells[:2]) in END_WORDS[:2]:
            return 2
        known = {cell for cell in cells if cell.lower() in _HEADER_WORDS}
        # A word that is repeated in a later row names a node, unless that row repeats the header.
        rest = (row.cells for row in self.rows[below:] if row.cells != cells)
        return len(known.difference(*rest))

    def _holds_numbers(self, column: int, below: int) -> bool:
        votes = [
            numeric[column]
            for row, numeric in zip(self.rows[below:], self.numeric[below:], strict=True)
            if column < len(numeric) and not is_empty(row.cells[column])
        ]
        return 2 * sum(votes) >= len(votes) > 0

    def _gap_after(self, i: int) -> bool:
        return i + 1 < len(self.rows) and self.rows[i + 1].line > self.rows[i].line + 1


def _commonest(numbers: list[int]) -> int:
    """The most frequent number. Ties go to the later rows, which are further from the title."""
    return Counter(reversed(numbers)).most_common(1)[0][0] if numbers else 0


def _counts_from(cells: list[str], *starts: int) -> bool:
    return any(Numbered(len(cells), start) == cells for start in starts)
