"""Statistics in several steps, so that a small group is withheld before its values are added.

Every party holds each total, so hiding a line afterwards would protect nothing. The first step
counts each cell's rows, and further steps may screen the cells or search for quantiles. The last
step adds the values. In every step after the first, each party sends zeros for a withheld cell.

The cells share no row and no column, and no total holds a withheld cell's values. So no
subtraction gives them back.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hushmean.computations.loop import Step, Total
from hushmean.computations.percentiles import searching, with_percentiles
from hushmean.computations.pooling import MOST_COUNTED, Pooling, PrivatePooling, StretchedPooling
from hushmean.computations.screening import UNSTATED_ENDS, Reasons, Screening, without
from hushmean.computations.script import ALTERED, Script, next_of, outcome_of
from hushmean.computations.statistics.grouping import groups_of
from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.results import Statistics
from hushmean.computations.statistics.rows import Rows, counted_cells, read_rows
from hushmean.computations.statistics.search import QuantileSearch
from hushmean.computations.table import TableComputation
from hushmean.errors import UnfinishedError
from hushmean.protocol.base import Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.exact import Exact, Noised
from hushmean.protocol.mechanisms import Laplace
from hushmean.types import Flags, Floats, Indices, Note, ignore
from hushmean.values.record import Values

_REASONS_NOTED = 5
_STAND_IN = 2.0  # any whole number that is not among UNSTATED_ENDS


@dataclass(frozen=True, eq=False)
class CountStep:
    """Each cell's number of rows and whatever else the threshold asks for."""

    query: Query
    protocol: Exact

    @classmethod
    def of(cls, query: Query, asked: Protocol) -> Self:
        """A private result spends half of its ε here."""
        ends, resist = (0, query.max_rows), asked.colluders or None
        if not isinstance(mechanism := asked.mechanism, Laplace):
            return cls(query, Exact(range=ends, decimals=0, resist=resist))
        # A row lies in one group, where it moves each count of each panel by 1 at most.
        touched = len(query.panels) * query.rule.size
        noise = mechanism.share(2).for_rows(np.array([float(touched)]))
        return cls(query, Noised(range=ends, decimals=0, resist=resist, fitted=noise))

    def counts(self, rows: Rows) -> Floats:
        return self.query.rule.encode(rows.held).astype(np.float64).reshape(rows.parties, -1)

    def released(self, mean: Floats, parties: int) -> Indices:
        """Groups × panels: the rows of each cell that meets the thresholds, and otherwise 0."""
        query = self.query
        totals = np.rint(mean * parties).astype(np.int64).reshape(*query.shape[:2], -1)
        return np.where(query.rule.passes(totals), totals[..., 0].clip(None, MOST_COUNTED), 0)

    def margin(self, parties: int) -> int:
        """How far the noise moves a count, 95% of the time."""
        noise = self.protocol.encoding(Bounds.stated((0, self.query.max_rows)), parties).noise
        return 0 if noise is None else int(noise.margin()[0])


class _Decided(NamedTuple):
    """What the steps before the last have settled. `released` is as `CountStep` gives it."""

    released: Indices
    reasons: Reasons
    search: QuantileSearch | None


class Withholding(TableComputation):
    options = ("withholding",)

    @classmethod
    def suits(cls, query: Query, asked: Protocol) -> bool:
        return query.withholds

    @cached_property
    def count_step(self) -> CountStep:
        return CountStep.of(self.query, self.asked)

    @cached_property
    def pooling(self) -> Pooling:
        if isinstance(counted := self.count_step.protocol.mechanism, Laplace):
            return PrivatePooling(self.query, self.asked, self.most_links, counted)
        return StretchedPooling(self.query, self.asked, self.most_links)

    @property
    def protocol(self) -> Protocol:
        return self.pooling.protocol

    def _script(self) -> Script[_Decided]:
        counts = yield Step(self.count_step.protocol, "(the counts)", plan=self.count_step.counts)
        released = self.count_step.released(counts.mean, counts.parties)
        reasons: Reasons = {}
        if self.query.screens:
            reasons = yield from Screening(self).script(released > 0)
            released = np.where(without(released > 0, reasons), released, 0)
        search = (yield from searching(self, released)) if self.query.quantiles else None

        def shares(rows: Rows) -> Floats:
            return self.pooling.restricted(self.pooling.shares(rows), released)

        yield Step(self.pooling.protocol, last=True, plan=shares)
        return _Decided(released, reasons, search)

    def next_step(self, totals: Sequence[Total]) -> Step | None:
        return next_of(self._script(), totals)

    def encode(self, step: Step, data: Rows) -> Floats:
        numbers: Floats = step.plan(data)
        return numbers

    def committed(self, data: Rows) -> Iterable[Floats]:
        yield from (self.count_step.counts(data)[0], self.pooling.shares(data)[0])
        if self.query.screens or self.query.quantiles:  # those steps read more than the sums
            for panel in data.panels:
                table = np.c_[panel.numbers, panel.weights, panel.group]
                yield table[np.lexsort(table.T)].ravel()

    def statistics(self, totals: Sequence[Total], note: Note) -> Statistics:
        decided, notes = outcome_of(self._script(), totals), list[str]()
        found = self.pooling.results(totals[-1].mean, totals[-1].parties, notes.append, True)
        if totals[0].recorded and not self.asked.mechanism:
            self._require_same_counts(decided.released, found)
        for text in notes:
            note(text)
        found = with_reasons(found, self.query, decided.reasons, note)
        if decided.search is not None:
            found = with_percentiles(found, self.query, decided.search, note)
        return found

    def _require_same_counts(self, released: Indices, found: Statistics) -> None:
        """A party that overstates its rows in the first step would otherwise open a small group."""
        assert found.counts is not None
        agrees = found.counts == released
        if self.query.weights is not None:  # the last step also counts rows of weight 0
            agrees |= (released > 0) & (found.counts > released)
        if not agrees.all():
            raise UnfinishedError(
                "the last step added other numbers of rows than the first step counted, so there "
                f"is no result: {ALTERED}"
            )

    def for_ranges(self, values: Values, columns: Collection[int]) -> Values:
        """Replace each withheld value by the smallest released one, so that it cannot set the
        range, whose ends the result shows.

        A cell that the screening withholds must fail it again. So such a cell keeps its weights,
        and its values that are among `UNSTATED_ENDS`, and gains no more of those.
        """
        query = self.query
        counted, released = self._foreseen(read_rows(query, values, None, ignore))
        group, numbers = groups_of(query.by, values), values.numbers.copy()
        usable = counted_cells(query, values, group)
        for at in columns:
            name, column = values.columns[at], numbers[:, at]
            own = [name in panel.columns for panel in query.panels]
            known = column > 0 if name == query.weights else ~np.isnan(column)
            kept, screened = (
                (usable & cells[group])[:, own].any(axis=1) & known
                for cells in (released, counted & ~released)
            )
            column[known & ~kept & ~screened] = column[kept].min() if kept.any() else 1.0
            if name != query.weights:
                plain = ~np.isin(self._rounded(column), UNSTATED_ENDS)
                others = column[kept & plain]
                column[screened & plain] = others.min() if len(others) else _STAND_IN
        return replace(values, numbers=numbers)

    def _foreseen(self, rows: Rows) -> tuple[Flags, Flags]:
        """The cells that meet the threshold, and those that pass the screening too."""
        count = self.count_step
        counted = count.released(count.counts(rows).mean(axis=0), rows.parties) > 0
        if not self.query.screens:
            return counted, counted
        panels = [panel._replace(numbers=self._rounded(panel.numbers)) for panel in rows.panels]
        rows, screening, totals = replace(rows, panels=panels), Screening(self), list[Total]()
        while (step := next_of(screening.script(counted), totals)) is not None:
            totals.append(Total.of(rows.parties, step.plan(rows).mean(axis=0)))
        return counted, without(counted, outcome_of(screening.script(counted), totals))

    def _rounded(self, numbers: Floats) -> Floats:
        return numbers if self.decimals is None else numbers.round(self.decimals)


def with_reasons(found: Statistics, query: Query, why: Reasons, note: Note) -> Statistics:
    """Note why the screening has withheld some cells, and keep those sentences for a report."""
    reasons = [
        f"withheld {query.cell_name(*cell) or 'the result'}, because {text}"
        for cell, text in sorted(why.items())
    ]
    for text in reasons[:_REASONS_NOTED]:
        note(text)
    if len(reasons) > _REASONS_NOTED:
        note(f"withheld {len(reasons) - _REASONS_NOTED:,} more for such reasons")
    if query.by and found.shown.any() and not found.shown.all():
        note("the figures for all groups together leave out whatever is withheld")
    return replace(found, reasons=reasons)
