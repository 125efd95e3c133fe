"""An envelope's numbers: their places and rules, and what each step opens.

docs/spec/envelope-files.md defines all of it to the last unit, since every program must agree.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple, TypeAlias

from hushmean.computations.statistics.query import Query
from hushmean.envelopes.crypto.rules import ONE, Linear, Number, RuleBook, Sum
from hushmean.roster.survey import Measure, SurveyTerms, has_squares, shows_squares

Totals: TypeAlias = Mapping[int, int]
"""The totals that have been opened, by place."""

ROWS_A_CUT = 10


class Count(NamedTuple):
    """A number of rows, and the same number under each test's cap."""

    rows: Number
    capped: Sequence[Number]


class Column(NamedTuple):
    """One column of a cell. `matter` counts the rows that differ from each of `marks`."""

    measure: Measure
    sum: Sum
    squares: Number | None
    matter: Sequence[Count]
    bins: Sequence[Number]
    under_cuts: Sequence[Number]

    @property
    def marks(self) -> tuple[int, int, int]:
        return 0, self.measure.low, self.measure.high


@dataclass(frozen=True, eq=False)
class Cell:
    """One panel of one group. With no weights, `weight` is the number of rows."""

    group: int
    panel: int
    count: Count
    weight: Number
    columns: Sequence[Column]
    products: Sequence[Number]


class Layout:
    """The numbers that an envelope must hold under these terms.

    Attributes:
        marked: 1 if any of a party's values is 0 or at an end of its range. It covers
            withheld groups too, so it is shown only to spare quantiles a fourth opening.
    """

    def __init__(self, terms: SurveyTerms) -> None:
        self.terms, self.cells, book = terms, list[Cell](), RuleBook()
        self.marked: Number | None = None
        if (query := terms.query) is None:
            for measure in terms.measures:
                book.number(measure.low, measure.high)
        else:
            self.tests = query.capped_tests
            self._add_table(book, query)
        self.rules = book.rules()

    def _add_table(self, book: RuleBook, query: Query) -> None:
        if query.screens:
            self.marked = book.number(0, 1)
        panels = range(len(query.panels))
        for group in range(query.group_count):
            self.cells += [self._cell(book, query, group, panel) for panel in panels]
        for panel in panels if query.group_count > 1 else ():
            rows = tuple((cell.count.rows.place, 1) for cell in self.cells[panel :: len(panels)])
            book.require((query.max_rows * ONE - Linear(rows), ONE))

    def _cell(self, book: RuleBook, query: Query, group: int, panel: int) -> Cell:
        rows = weight = book.number(0, query.max_rows)
        if query.weights is not None:
            weights = self.terms.measure_of[query.weights]
            weight = book.sum(rows, max(weights.low, 0), weights.high)
        count = Count(rows, [book.capped(rows, cap) for cap, _ in self.tests])
        columns = [
            self._column(book, query, self.terms.measure_of[name], weight)
            for name in query.panels[panel].measured
        ]
        pairs = combinations(columns, 2) if query.pairs_columns else ()
        products = [book.products(first.sum, second.sum) for first, second in pairs]
        return Cell(group, panel, count, weight, columns, products)

    def _column(self, book: RuleBook, query: Query, measure: Measure, weight: Number) -> Column:
        total = book.sum(weight, measure.low, measure.high)
        squares = book.squares(total) if has_squares(query) else None
        matter = self._rows_that_matter(book, total, squares) if squares and query.screens else []
        bins = book.bins(weight, len(measure.edges) - 1) if measure.edges else []
        under_cuts = book.cumulative(weight, len(measure.cuts)) if measure.cuts else []
        return Column(measure, total, squares, matter, bins, under_cuts)

    def _rows_that_matter(self, book: RuleBook, total: Sum, squares: Number) -> list[Count]:
        assert self.marked is not None
        (first, _), *others = self.tests
        capped = [book.rows_that_matter(total, squares, first)]
        # `RuleBook.rows_that_matter` puts its three counts right after the squares.
        counts = [Number(((squares.place + at, 1),), 0, total.count.high) for at in (1, 2, 3)]
        capped += [[book.capped(count, cap) for count in counts] for cap, _ in others]
        on_marks = 3 * total.count - counts[0] - counts[1] - counts[2]
        book.require((on_marks, self.marked - ONE))
        return [Count(count, own) for count, *own in zip(counts, *capped, strict=True)]

    def plan(self, step: int, totals: Totals) -> list[int]:
        """The places of the first stage that is not yet open. A stage may be empty."""
        if self.terms.query is None:
            return list(range(1, self.rules.places))
        for stage in self._stages(self.terms.query, totals):
            if places := [number.place for number in stage if number.place not in totals]:
                return places
        return []

    def _stages(self, query: Query, totals: Totals) -> Iterator[list[Number]]:
        """Each stage reads the totals of those before it."""
        counts = [capped for cell in self.cells for capped in cell.count.capped]
        yield [self.marked, *counts] if self.marked and query.quantiles else counts
        if self.is_screened(totals):
            passing = [cell for cell in self.cells if self._passes(cell.count, totals)]
            matter = [count for cell in passing for c in cell.columns for count in c.matter]
            yield [capped for count in matter for capped in count.capped]
        released = self.released(totals)
        yield [number for cell in released for number in _sums(query, cell)]
        yield [
            column.under_cuts[at]
            for cell in released
            for column in cell.columns
            for at in chosen_cuts(query.quantiles, cell, column, totals)
        ]

    def is_screened(self, totals: Totals) -> bool:
        """If `marked` is shown and is 0, every row matters, and the screening needs no step."""
        return self.marked is not None and totals.get(self.marked.place) != 0

    def released(self, totals: Totals) -> list[Cell]:
        passing = (cell for cell in self.cells if self._passes(cell.count, totals))
        return [cell for cell in passing if self.rare_rows(cell, totals) is None]

    def rare_rows(self, cell: Cell, totals: Totals) -> tuple[int, int] | None:
        """For a cell that has enough rows: a column and a mark from which too few rows differ."""
        if not (self.is_screened(totals) and self._passes(cell.count, totals)):
            return None
        for at, column in enumerate(cell.columns):
            for mark, count in zip(column.marks, column.matter, strict=True):
                if totals[count.capped[0].place] and not self._passes(count, totals):
                    return at, mark
        return None

    def _passes(self, count: Count, totals: Totals) -> bool:
        tested = zip(count.capped, self.tests, strict=True)
        return all(totals[capped.place] >= needed for capped, (_, needed) in tested)


def _sums(query: Query, cell: Cell) -> Iterator[Number]:
    if query.needs("rows"):
        yield cell.count.rows
    if query.weights is not None:
        yield cell.weight
    for column in cell.columns:
        yield column.sum
        if column.squares and shows_squares(query):
            yield column.squares
        yield from column.bins
    yield from cell.products


def chosen_cuts(
    quantiles: Sequence[float], cell: Cell, column: Column, totals: Totals
) -> list[int]:
    """The positions of at most one cut for every ten rows, spread evenly around the mean.

    By Cantelli's inequality, quantile p lies within √((1 − p)/p) deviations of the mean. Only odd
    data come near that bound, so the few cuts cover 1/√3 of it.
    """
    if not (cuts := column.measure.cuts):
        return []
    assert column.squares is not None
    n, s, q = (totals[each.place] for each in (cell.count.rows, column.sum, column.squares))
    tail = min(map(tail_of, quantiles))
    reach = math.isqrt(math.floor((n * q - s * s) * (1 - tail) / (3 * tail)))
    budget, chosen = min(n // ROWS_A_CUT, len(cuts)), set()
    gaps = max(budget - 1, 1)
    for j in range(budget):
        target = Fraction(gaps * s + reach * (2 * j + 1 - budget), gaps * n)
        above = bisect_left(cuts, target)
        near = range(max(above - 1, 0), min(above + 1, len(cuts)))
        chosen.add(min((abs(cuts[at] - target), at) for at in near)[1])
    return sorted(chosen)


def tail_of(quantile: float) -> Fraction:
    """The share of rows on a quantile's shorter side."""
    exact = Fraction(repr(quantile))
    return min(exact, 1 - exact)
