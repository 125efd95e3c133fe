"""What the totals of a table give away of single rows: one set of rules for every kind of run.

Each rule reads a cell's public figures and the rows at hand. A simulation has every party's rows
at hand, and a real node its own. A *cell* is one panel of one group.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.results import GroupStatistics, Statistics
from hushmean.computations.statistics.rows import Rows
from hushmean.errors import counted, listing, printable
from hushmean.findings.setting import BLIND, Setting
from hushmean.findings.small_groups import few_rows
from hushmean.messages import Finding, flag
from hushmean.protocol.bounds import EPSILON_PER_WIDTH
from hushmean.types import Floats, Indices

UNNAMED = "This page leaves out the names, which the run's own warnings give"
DOMINANT = 0.8
"""A row dominates a sum if it is this share of it, or more."""
LEFT_OUT = (
    "This page also withholds each figure that would nearly give away a single row, and any "
    "total from which that figure could be worked out."
)

_SMALL_COUNT = 5
_CELLS_NAMED = 3


class Dominated(NamedTuple):
    """One row is most of this column's sum in the group at this place in `Query.groups`.

    A report should leave out the cell, and any total from which it could be worked out.
    """

    group: int
    column: str


@dataclass(frozen=True)
class _Cell:
    """`count` is the rows of all parties, if known. The arrays describe the rows at hand."""

    setting: Setting
    query: Query
    figures: Statistics
    count: int | None
    numbers: Floats
    weights: Floats
    owners: Indices

    def figure(self, stat: str, column: str) -> Any:
        return self.figures.values.get(stat, {}).get(column)

    def squares_about_mean(self, column: str) -> float | None:
        """For rows with no weights, if a variance or a standard deviation was asked for."""
        variance, std = self.figure("variance", column), self.figure("std", column)
        if self.count is None or self.query.weights or (variance is None and std is None):
            return None
        return float((self.count - 1) * (std**2 if variance is None else variance))

    def name(self, party: int) -> str:
        on_node = self.setting.party is not None
        return "this party" if on_node else printable(self.setting.names[party])


def review_cells(
    setting: Setting, rows: Rows, statistics: Statistics
) -> tuple[list[Finding], tuple[Dominated, ...]]:
    """The warnings, and the cells that one row dominates. No withheld row is looked at."""
    query = setting.query
    assert query is not None
    if setting.protocol.mechanism is not None:
        return [], ()
    warnings, dominated = [], []
    for group, panel, cell in _cells(setting, query, rows, statistics):
        columns = list(_dominated_columns(cell))
        dominated += [Dominated(group, column) for column in columns]
        found = list(_few_rows_or_parties(cell))
        if cell.count != 1:
            found += [*_similar_rows(cell), *_lone_bins(cell)]
        if columns and not found:
            found.append(_dominant_row(columns))
        warnings += [_placed(each, query, group, panel) for each in found]
    if (rest := len(warnings) - _CELLS_NAMED) > 1:
        remedy = f"A higher {flag('--min-count')} or {flag('--min-parties')} withholds more"
        more = Finding("more few rows", f"there are {rest:,} more such warnings", remedy)
        warnings[_CELLS_NAMED:] = [more]
    return warnings, tuple(dominated)


def without_dominated(statistics: Statistics, dominated: Sequence[tuple[int, str]]) -> Statistics:
    """The statistics for a report, with those cells and their columns' totals as withheld."""
    groups = [
        GroupStatistics(by, each and _without(each, {c for group, c in dominated if group == at}))
        for at, (by, each) in enumerate(statistics.groups)
    ]
    return replace(_without(statistics, {column for _, column in dominated}), groups=groups)


def _without(statistics: Statistics, columns: set[str]) -> Statistics:
    """A regression or a correlation would give one column's figures back from the others'."""
    values = statistics.values
    if columns and values.keys() & {"regression", "correlation"}:
        columns = {name for own in values.values() for name in own}
    kept = {
        stat: {name: None if name in columns else figure for name, figure in own.items()}
        for stat, own in values.items()
    }
    withheld = [name for name in values["mean"] if name in columns or name in statistics.withheld]
    return replace(statistics, values=kept, withheld=withheld)


def _cells(
    setting: Setting, query: Query, rows: Rows, statistics: Statistics
) -> Iterator[tuple[int, int, _Cell]]:
    shown = np.broadcast_to(statistics.shown, query.shape[:2])
    figures = [group.statistics for group in statistics.groups] or [statistics]
    for at, (own, panel) in enumerate(zip(query.panels, rows.panels, strict=True)):
        kept = np.flatnonzero(panel.weights > 0)
        kept = kept[np.argsort(panel.group[kept], kind="stable")]
        starts = np.searchsorted(panel.group[kept], np.arange(len(figures) + 1))
        for group in np.flatnonzero(shown[:, at]).tolist():
            held = kept[starts[group] : starts[group + 1]]
            count: int | None = len(held)
            if setting.party is not None:
                count = None if statistics.counts is None else int(statistics.counts[group, at])
            if count != 0 and (found := figures[group]) is not None:
                at_hand = panel.numbers[held], panel.weights[held], panel.party[held]
                yield group, at, _Cell(setting, own, found, count, *at_hand)


def _placed(found: Finding, query: Query, group: int, panel: int) -> Finding:
    """Name the cell, but not in a report, whose readers must not learn who has rows where."""
    if not (name := query.cell_name(group, panel)):
        return found
    filed = f"some figures may give away single rows or one party's totals. {UNNAMED}"
    return Finding(found.code, f"for {name}, {found.text}", found.remedy, anonymous=filed)


def _few_rows_or_parties(cell: _Cell) -> Iterator[Finding]:
    if cell.count is None:
        return
    holders, held = np.unique(cell.owners, return_counts=True)
    names = " and ".join(cell.name(party) for party in holders[:2].tolist())
    most, withhold = int(held.max(initial=0)), f"{flag('--min-parties 3')} withholds such a result"
    if most == cell.count:
        text = f"only {names} has rows, so the result shows every party its totals"
        if cell.count == 1:
            text = f"there is only one row, so the result shows every party that row of {names}"
        if len(cell.query.measured) > 1 and not cell.query.pairs_columns:
            withhold += f". If the others' rows have gaps, try {flag('--gaps columns')}"
        filed = f"one party holds every row, so the result is its own. {UNNAMED}"
        yield Finding("one holder", text, withhold, anonymous=filed)
        return
    if len(holders) == 2:
        text = f"only {names} have rows, so each can work out the other's totals"
        yield Finding("two holders", text, withhold)
    whose = "any party"
    if most and (len(holders) < cell.setting.count or held.min() < most):
        whose = cell.name(int(holders[held.argmax()]))
    if found := few_rows(cell.query, cell.count - most, whose):
        yield found
    elif cell.count < _SMALL_COUNT:
        yield Finding(
            "few rows",
            f"the result rests on only {counted(cell.count, 'row')}, so it says a lot about each",
            f"{flag('--min-count')} withholds such a result",
        )


def _similar_rows(cell: _Cell) -> Iterator[Finding]:
    """A sum near an end of its range, or a tiny variance, shows each row to 1% of the range."""
    query, alike = cell.query, []
    if cell.count is None or not cell.setting.stated:
        return
    for column, low, width in zip(
        query.measured, query.bounds.low, query.bounds.width, strict=True
    ):
        if (mean := cell.figure("mean", column)) is None:
            continue
        share, squares = (mean - low) / width, cell.squares_about_mean(column)
        no_spread = squares is not None and squares <= (EPSILON_PER_WIDTH * width) ** 2
        if no_spread or cell.count * abs(min(share, 1 - share)) <= BLIND:
            alike.append(column)
    if alike:
        yield Finding(
            "similar rows",
            f"all rows have nearly the same {listing(alike)}, so the totals show every party each "
            "row's value to within 1% of the range",
            f"Use {flag('--dp-epsilon')}, or a closer range if this one is far too wide",
        )


def _lone_bins(cell: _Cell) -> Iterator[Finding]:
    lone = [
        column
        for column in cell.query.measured
        if np.isclose(cell.figures.bins.get(column, []), 1, atol=1e-3).any()
    ]
    if lone:
        bins = flag("--bins", python="bins")
        if any(cell.query.dictionary[column].bins for column in lone):
            bins = "bins in the dictionary"
        yield Finding(
            "lone row in bin",
            f"a bin of {listing(lone)} holds a single row, which shows every party that somebody "
            "has a value in that bin",
            f"Use fewer {bins}, or {flag('--dp-epsilon')}",
        )


def _dominated_columns(cell: _Cell) -> Iterator[str]:
    """Where values may be negative, rows cancel, so only a row that is the whole sum counts."""
    for at, column in enumerate(cell.query.measured):
        total = cell.figures.sums.get(column) or 0.0
        noise = 1e-6 * cell.query.bounds.width[at]  # under opac, a sum of zeros is not quite 0
        if abs(total) <= noise:
            continue
        terms = cell.numbers[:, at] * cell.weights
        if cell.query.bounds.low[at] < 0:
            if np.count_nonzero(terms) == 1 and np.isclose(terms.sum(), total, 1e-4, 0):
                yield column
            continue
        largest = float(terms.max(initial=0))
        if (squares := cell.squares_about_mean(column)) is not None and cell.count:
            largest = max(largest, squares / total + total / cell.count)  # Σx² ≤ max · Σx
        if largest >= DOMINANT * total:
            yield column


def _dominant_row(columns: list[str]) -> Finding:
    return Finding(
        "dominant row",
        f"one row is at least {DOMINANT:.0%} of the sum of {listing(columns)}, so the result "
        "nearly gives that row away",
        f"Do not pass this figure on. Next time use larger groups or {flag('--dp-epsilon')}. If "
        f"the other rows are 0, {flag('--min-others 5')} withholds such a figure",
    )
