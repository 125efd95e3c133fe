"""Statistics as users get them: of the whole table, and of each group."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hushmean.computations.statistics.query import INTERCEPT, Query
from hushmean.display import Table
from hushmean.types import Flags, Indices


class GroupStatistics(NamedTuple):
    """One level of each column that groups the rows. `statistics` is None if it is withheld."""

    by: dict[str, str]
    statistics: "Statistics | None"

    def to_dict(self) -> dict[str, Any]:
        found = {"withheld": True} if self.statistics is None else self.statistics.figures
        return {"by": dict(self.by), **found}


@dataclass(frozen=True, eq=False)
class Statistics:
    """`values[stat][column]` for each statistic asked for, and for `mean`; None if there is none.

    A histogram adds `bin_edges`, quantiles and a median add `quantile_resolution`, and a regression
    adds `standard_errors`. `exact_sum` spells out a sum that has more digits than a float.
    `percentiles` come from a search, and each is off by its `percentile_resolution` at most.

    Attributes:
        slack: `slack[stat][column]` bounds the error that averaging leaves, if `bounded`. Otherwise
            it only says how many digits are worth showing.
        intervals: for a private result, `intervals[stat][column]` is a (low, high) that holds the
            true value at least 95% of the time. Each end has the value's shape: a list for a
            histogram, a mapping for quantiles, and otherwise a number.
        groups: if there are any, `values` are those of all their rows that are not withheld.
        withheld: the columns that have too few rows, or rows from too few parties.
        counts: groups × panels, the rows behind each cell, or 0; None if that is not known.
        shown: groups × panels, whether each cell's values were added; True if all were.
        sums: each column's sum, whether or not it was asked for.
        bins: the count in each of a column's bins, if a histogram or a quantile needed them.
        warnings: what the totals themselves show to be amiss.
        reasons: a sentence for each cell that had enough rows, and was withheld all the same.
    """

    values: dict[str, dict[str, Any]]
    slack: dict[str, dict[str, float]]
    totals_learned: list[str] = field(default_factory=list)
    intervals: dict[str, dict[str, tuple[Any, Any]]] = field(default_factory=dict)
    groups: Sequence[GroupStatistics] = ()
    withheld: Sequence[str] = ()
    counts: Indices | None = None
    shown: Flags = field(default_factory=lambda: np.array(True))
    sums: dict[str, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    bounded: bool = True
    reasons: Sequence[str] = ()
    bins: dict[str, list[float]] = field(default_factory=dict)

    @property
    def figures(self) -> dict[str, Any]:
        found: dict[str, Any] = dict(self.values)
        if self.bounded and self.slack:
            found["error_bounds"] = self.slack
        if self.intervals:
            found["intervals"] = {
                stat: {column: list(ends) for column, ends in columns.items()}
                for stat, columns in self.intervals.items()
            }
        if self.withheld:
            found["withheld_columns"] = list(self.withheld)
        return found

    # A subclass overrides these three if its figures are no plain table of columns.

    def headline(self) -> str | None:
        return None

    def own_tables(self) -> Sequence[Table] | None:
        return None

    def own_frame(self) -> dict[str, Sequence[Any]] | None:
        return None

    def to_dict(self) -> dict[str, Any]:
        found = {**self.figures, "totals_learned": self.totals_learned}
        return found | ({"groups": [g.to_dict() for g in self.groups]} if self.groups else {})


def keyed(names: Sequence[str], numbers: Any) -> dict[str, Any]:
    """NaN becomes None, which JSON can spell."""
    listed = [np.asarray(each).tolist() for each in numbers]  # histograms may differ in length
    return {k: None if value != value else value for k, value in zip(names, listed, strict=True)}


def blank(query: Query, withheld: bool = False) -> Statistics:
    """The statistics of no rows, or of rows that are `withheld`."""
    values: dict[str, dict[str, Any]] = {
        stat: dict.fromkeys(query.measured) for stat in ("mean", *query.stats)
    }
    if query.regresses:
        names = [*(name for name in query.measured if name != query.target), INTERCEPT]
        values |= {stat: dict.fromkeys(names) for stat in ("regression", "standard_errors")}
    if withheld:
        return Statistics(values, {}, withheld=query.measured)
    for stat in {"count", "sum"} & values.keys():
        values[stat] = dict.fromkeys(query.measured, 0)
    return Statistics(values, {}, sums=dict.fromkeys(query.measured, 0.0))


def side_by_side(panels: Iterable[Statistics]) -> Statistics:
    """The statistics of all the panels' columns."""
    parts = list(panels)

    def merged(figures: Iterable[dict[str, dict[str, Any]]]) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for stat, columns in (pair for own in figures for pair in own.items()):
            found.setdefault(stat, {}).update(columns)
        return found

    return Statistics(
        merged(part.values for part in parts),
        merged(part.slack for part in parts),
        intervals=merged(part.intervals for part in parts),
        withheld=[name for part in parts for name in part.withheld],
        sums={name: total for part in parts for name, total in part.sums.items()},
        bins={name: counts for part in parts for name, counts in part.bins.items()},
        bounded=all(part.bounded for part in parts),
    )
