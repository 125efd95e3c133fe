"""`--survival`: Kaplan-Meier curves on a public grid, and the log-rank test.

A time counts at the end of its bin. Bins are merged until each has, in every group, no event or
enough of them. Counting every bin to decide that would itself give the fine curve away, so the
parties start from one bin, and cut it for as long as both parts pass.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hushmean.computations.models import algebra
from hushmean.computations.models.base import (
    StudyComputation,
    StudyRows,
    StudyStatistics,
    shown_p,
)
from hushmean.computations.models.distributions import NORMAL_95, chi_squared_p
from hushmean.computations.script import ALTERED, Script
from hushmean.computations.statistics.grouping import label
from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.thresholds import Threshold
from hushmean.display import Table
from hushmean.errors import UnfinishedError
from hushmean.protocol.base import Protocol
from hushmean.types import Flags, Indices, Note

_MOST_TRIES = 4  # failed cuts of one span; more would close in on single events
_POINT = ("time", "at_risk", "events", "survival", "low", "high")


class Span(NamedTuple):
    """The grid's bins from `start` to before `end`. A cut is sought between `low` and `high`."""

    start: int
    end: int
    low: int
    high: int
    tries: int = 0

    @property
    def cut(self) -> int:
        return (self.low + self.high) // 2


class Counts(NamedTuple):
    """`ends` are places in the grid. `at_risk` and `events` are groups × merged bins."""

    shown: Flags
    ends: list[int]
    at_risk: Indices
    events: Indices


class Survival(StudyComputation):
    @classmethod
    def suits(cls, query: Query, asked: Protocol) -> bool:
        return query.options.get("survival", False)

    @cached_property
    def grid(self) -> tuple[float, ...]:
        return self.query.dictionary[self.query.study.time].bins

    @cached_property
    def event_rule(self) -> Threshold:
        return Threshold(others=self.query.rule.others)

    def _before(self, rows: StudyRows, cuts: Sequence[int], shown: Flags, events: bool) -> Indices:
        """Parties × groups × cuts: the events, or all rows, in the bins before each cut."""
        (panel,), study = rows.panels, self.query.study
        time, event = (panel.numbers[:, self.query.place(n)] for n in (study.time, study.event))
        distinct, places = np.unique(cuts, return_inverse=True)
        edges = np.where(distinct > 0, np.array(self.grid)[distinct], -np.inf)
        holder, holders = rows.holders(panel)
        kept = shown[panel.group] & ((event == 1) | (not events))
        cells = (holder * (len(edges) + 1) + np.searchsorted(edges, time))[kept]
        counts = np.bincount(cells, minlength=holders * (len(edges) + 1))
        return counts.reshape(rows.parties, rows.groups, -1).cumsum(axis=-1)[..., places]

    def _events_in(self, spans: list[tuple[int, int]], shown: Flags) -> Script[Indices]:
        """Groups × spans × what the rule needs, of which the count comes first."""

        def counts(rows: StudyRows) -> Indices:
            before = self._before(rows, np.ravel(spans).tolist(), shown, events=True)
            return self.event_rule.encode(before[..., 1::2] - before[..., ::2])

        totals = yield from self.count("the events", counts)
        return totals.reshape(len(shown), len(spans), -1)

    def script(self) -> Script[Counts]:
        rule, bins = self.query.rule, len(self.grid) - 1
        totals = yield from self.count("the rows", lambda rows: rule.encode(rows.held))
        totals = totals.reshape(self.query.group_count, -1)
        shown = rule.passes(totals)
        whole = (yield from self._events_in([(0, bins)], shown))[:, 0]
        shown = shown & self.event_rule.passes_or_is_empty(whole)
        if not shown.any():
            raise UnfinishedError(
                f"there is no curve, because each needs {rule}, and no events or as many. Pool "
                "more rows, or use fewer groups"
            )
        ends = yield from self._merged(shown, whole[:, 0] * shown)

        def counts(rows: StudyRows) -> Indices:
            return np.stack([self._before(rows, [0, *ends], shown, e) for e in (False, True)], 1)

        before = yield from self.count("the curves", counts)
        gone, events = before.reshape(2, len(shown), -1)
        at_risk, events = (totals[:, 0] * shown)[:, None] - gone[:, :-1], np.diff(events)
        if (events.sum(axis=1) != whole[:, 0] * shown).any() or (events > at_risk).any():
            raise UnfinishedError(f"the counts contradict each other: {ALTERED}")
        return Counts(shown, ends, at_risk, events)

    def _merged(self, shown: Flags, events: Indices) -> Script[list[int]]:
        """The places in the grid at which the merged bins end."""
        bins, needed = len(self.grid) - 1, self.event_rule.others.needed
        if not needed:
            return list(range(1, bins + 1))

        def opened(start: int, end: int, events: Indices) -> list[Span]:
            """A span with too few events for two parts is left alone."""
            may_pass = events.max() >= 2 * needed or not events.any()
            return [Span(start, end, start, end)] if may_pass else []

        ends, spans = [bins], opened(0, bins, events)
        while spans := [s for s in spans if s.high - s.low > 1 and s.tries < _MOST_TRIES]:
            parts = [part for s in spans for part in ((s.start, s.cut), (s.cut, s.end))]
            totals = yield from self._events_in(parts, shown)
            passes = self.event_rule.passes_or_is_empty(totals).all(axis=0).reshape(-1, 2)
            tried, spans = spans, []
            for at, (span, (early, late)) in enumerate(zip(tried, passes, strict=True)):
                if early and late:
                    ends.append(span.cut)
                    spans += opened(span.start, span.cut, totals[:, 2 * at, 0])
                    spans += opened(span.cut, span.end, totals[:, 2 * at + 1, 0])
                elif early or late:  # move the cut towards the part that has enough
                    low, high = (span.low, span.cut) if early else (span.cut, span.high)
                    spans.append(span._replace(low=low, high=high, tries=span.tries + 1))
        return sorted(ends)

    def described(self, outcome: Counts, note: Note) -> StudyStatistics:
        query, (shown, ends, at_risk, events) = self.query, outcome
        times, curves = [self.grid[end] for end in ends], []
        for at, by in enumerate(query.groups):
            if shown[at]:
                curves.append({"by": by, "time": times} | _curve(at_risk[at], events[at]))
            else:
                note(f"withheld the curve for {label(by)}, which has too few rows or events")
        if len(ends) < len(self.grid) - 1:
            note(
                f"merged the grid's {len(self.grid) - 1:,} bins into {len(ends):,}, so that each "
                f"has no event, or {query.min_others} from outside any party"
            )
        test = log_rank(at_risk[shown], events[shown])
        withheld = [by for by, is_shown in zip(query.groups, shown, strict=True) if not is_shown]
        points = [
            (curve["by"], dict(zip(_POINT, point, strict=True)))
            for curve in curves
            for point in zip(*(curve[key] for key in _POINT), strict=True)
        ]
        return self.result(
            "survival",
            {"curves": curves, "logrank": test, "withheld": withheld},
            printed=_tables(query.study.time, points, test),
            records=[
                {f"by_{k}" if k in _POINT else k: level for k, level in by.items()} | point
                for by, point in points
            ],
            title=f"Survival curves for {query.study.event}",
        )


def _curve(at_risk: Indices, events: Indices) -> dict[str, Any]:
    """The intervals are Greenwood's, on the scale of log(−log S)."""
    survival, variance, points = 1.0, 0.0, []
    for rows, died in zip(at_risk.tolist(), events.tolist(), strict=True):
        if died:
            survival *= 1 - died / rows
            variance += died / (rows * (rows - died)) if rows > died else 0
        power = 1.0
        if 0 < survival < 1:
            power = math.exp(NORMAL_95 * math.sqrt(variance) / -math.log(survival))
        points.append((rows, died, survival, survival**power, survival ** (1 / power)))
    return dict(zip(_POINT[1:], map(list, zip(*points, strict=True)), strict=True))


def log_rank(at_risk: Indices, events: Indices) -> dict[str, Any] | None:
    """The test of equal curves, or None if there are not two to compare."""
    used = (events.sum(axis=0) > 0) & (at_risk.sum(axis=0) > 1)
    compared = at_risk[:, used].any(axis=1)
    at_risk, events = at_risk[compared][:, used], events[compared][:, used]
    if len(at_risk) < 2:
        return None
    rows, died = at_risk.sum(axis=0).astype(float), events.sum(axis=0).astype(float)
    shares, spread = (at_risk / rows)[1:], died * (rows - died) / (rows - 1)
    excess = events[1:].sum(axis=1) - algebra.times(shares, died)
    variance = np.diag(algebra.times(shares, spread)) - algebra.product(shares * spread, shares.T)
    try:
        root = algebra.times(algebra.whitening(variance, 1e-15 * died.sum()), excess)
    except algebra.SingularError:
        return None
    statistic = algebra.dot(root, root)
    return {"statistic": statistic, "df": len(root), "p_value": chi_squared_p(statistic, len(root))}


def _tables(
    time: str, points: list[tuple[dict[str, str], dict[str, Any]]], test: dict[str, Any] | None
) -> list[Table]:
    rows = [
        [
            *by.values(),
            f"{point['time']:.15g}",
            *(f"{point[key]:,}" for key in ("at_risk", "events")),
            f"{point['survival']:.3f}",
            f"{point['low']:.3f} to {point['high']:.3f}",
        ]
        for by, point in points
    ]
    tables = [Table([*points[0][0], time, "at risk", "events", "survival", "95% interval"], rows)]
    if test is not None:
        row = ["log-rank", f"{test['statistic']:.4g}", str(test["df"]), shown_p(test["p_value"])]
        tables.append(Table(["test", "chi-squared", "df", "p"], [row]))
    return tables
