"""Quantiles from the cumulative counts that a survey opens. Values are in a `Measure`'s steps."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.search import FEWEST_ROWS
from hushmean.envelopes.layout import Cell, Totals, tail_of
from hushmean.roster.survey import Measure
from hushmean.types import Floats


class _Series(NamedTuple):
    """What is open of one column in one cell. `under` has the rows under each of `cuts`."""

    rows: int
    sum: int
    squares: int
    cuts: Sequence[int] = ()
    under: Sequence[int] = ()

    @classmethod
    def of(cls, cell: Cell, at: int, totals: Totals) -> Self:
        column = cell.columns[at]
        assert column.squares is not None
        pairs = zip(column.measure.cuts, column.under_cuts, strict=True)
        shown = {cut: totals[under.place] for cut, under in pairs if under.place in totals}
        n, s, q = (totals[each.place] for each in (cell.count.rows, column.sum, column.squares))
        return cls(n, s, q, list(shown), list(shown.values()))

    @property
    def mean(self) -> float:
        return self.sum / self.rows

    @property
    def deviation(self) -> float:
        return math.sqrt(self.rows * self.squares - self.sum**2) / self.rows

    def knots(self, measure: Measure) -> tuple[list[float], list[int]]:
        first, last = (self.cuts[0], self.cuts[-1]) if self.cuts else (self.mean, self.mean)
        low = max(measure.low, first - self.deviation)
        high = min(measure.high, last + self.deviation)
        return [low, *self.cuts, high], [0, *self.under, self.rows]


class _Pool:
    """The rows of some series together."""

    def __init__(self, parts: Sequence[_Series], measure: Measure) -> None:
        self.whole = _Series(*(sum(part[at] for part in parts) for at in range(3)))  # type: ignore[arg-type,misc]
        self._measure, knots = measure, [part.knots(measure) for part in parts]
        self._values = np.unique(np.concatenate([values for values, _ in knots]))
        self._line = np.sum([np.interp(self._values, *each) for each in knots], axis=0)
        self._cuts = cuts = np.unique([cut for part in parts for cut in part.cuts])
        most = [np.array([*p.under, p.rows])[np.searchsorted(p.cuts, cuts)] for p in parts]
        least = [np.array([0, *p.under])[np.searchsorted(p.cuts, cuts, "right")] for p in parts]
        self._most_under, self._least_under = np.sum(most, axis=0), np.sum(least, axis=0)

    def row(self, rank: int) -> Floats:
        """The estimate of a row's value, and the least and the most that it can be."""
        n, mean, deviation = self.whole.rows, self.whole.mean, self.whole.deviation
        low = max(
            self._measure.low,
            mean - deviation * math.sqrt((n - rank - 1) / (rank + 1)),
            *self._cuts[self._most_under <= rank][-1:],
        )
        high = min(
            self._measure.high,
            mean + deviation * math.sqrt(rank / (n - rank)),
            *self._cuts[self._least_under > rank][:1] - 1,
        )
        estimate = float(np.interp(rank + 0.5, self._line, self._values))
        return np.array([min(max(estimate, low), high), low, high], np.float64)

    def quantile(self, p: float) -> tuple[float, float]:
        """The value, and the most that it is off."""
        part, rank = math.modf(p * (self.whole.rows - 1))
        following = min(int(rank) + 1, self.whole.rows - 1)
        value, low, high = (1 - part) * self.row(int(rank)) + part * self.row(following)
        step = float(self._measure.step)
        return value * step, max(value - low, high - value, 0) * step


class Interpolated:
    """Stands in for a finished `QuantileSearch`, with its series in the same order."""

    def __init__(self, query: Query, released: Sequence[Cell], totals: Totals) -> None:
        self._query, self._released, self._totals = query, released, totals
        self.fewest = max(FEWEST_ROWS, query.min_others)

    def found(self) -> tuple[Floats, Floats]:
        query, groups = self._query, self._query.group_count
        shape = len(query.measured), groups + (groups > 1), len(query.quantiles), 2
        figures = np.full(shape, np.nan)
        for column in range(len(query.measured)):
            panel, at = (0, column) if len(query.panels) == 1 else (column, 0)
            cells = [cell for cell in self._released if cell.panel == panel]
            for cell in cells:
                figures[column, cell.group] = self._of([cell], at)
            if cells and groups > 1:
                figures[column, groups] = self._of(cells, at)
        return figures[..., 0], figures[..., 1]

    def _of(self, cells: Sequence[Cell], at: int) -> list[tuple[float, float]]:
        parts = [_Series.of(cell, at, self._totals) for cell in cells]
        pool = _Pool(parts, cells[0].columns[at].measure)
        return [
            pool.quantile(p) if tail_of(p) * pool.whole.rows >= self.fewest else (np.nan, np.nan)
            for p in self._query.quantiles
        ]
