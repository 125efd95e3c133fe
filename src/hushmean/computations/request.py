"""The options that say what to compute, which `average` and `make_roster` share."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypedDict

import numpy as np

from hushmean.computations.models.study.options import Study
from hushmean.computations.models.study.query import StudyQuery
from hushmean.computations.statistics.grouping import UNGROUPED, By, Grouping
from hushmean.computations.statistics.query import Query, require_quantiles
from hushmean.computations.statistics.thresholds import DEFAULT_MIN_OTHERS
from hushmean.errors import InputError
from hushmean.keywords import several
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.values.dictionary import NO_DICTIONARY, Dictionary
from hushmean.values.names import folded, node_name
from hushmean.values.record import TALLY


class RequestKeywords(TypedDict, total=False):
    """Keywords that say what to compute.

    Attributes:
        columns: the columns to use. A simulation takes all numeric ones by default.
        dictionary: a TOML file, or a mapping, that gives each column's range, unit, levels, bands,
            bins and typical values. Its numeric columns are the default `columns`.
        ranges: the public (low, high) of single columns, in place of the protocol's `range`.
        stats: any of mean, sum, count, variance, std, median, histogram, quantiles, correlation
            and regression. A party may then have many rows, and results are those of the pooled
            table.
        weights: a column that says how many times each row counts.
        bins: the number of equal bins for histogram, median and quantiles.
        target: the column that regression predicts.
        by: the columns that group the rows, or a mapping from each to its levels. A roster needs
            the levels.
        gaps: "rows" leaves out a row with an empty cell, and "columns" counts each column alone.
        min_count: the fewest rows in a group that is shown; 5 under `by`.
        min_parties: the fewest parties with rows in a group that is shown; 3 under `by`.
        min_others: the fewest rows that a group has outside any one party, or outside as many as
            the protocol resists; 5 with `quantile` or a study. 0 turns the rule off.
        quantile: one or more quantiles to find by search, such as 0.5 for the median.
        model: "linear", "logistic", "poisson" or "cox".
        formula: the model's columns, as in "y ~ a + b*c". For Cox the left side is the event.
        offset: a column that is added to the model's linear predictor as it is.
        site_effect: give each party its own intercept, which stays with that party.
        robust: give sandwich standard errors.
        survival: give Kaplan-Meier curves for each group, on the bins of `time`.
        time: the column of times, for Cox and `survival`.
        event: the column that says whether the event happened, for `survival`.
        table1: describe every column in each group, with the usual tests.
    """

    columns: Sequence[str]
    dictionary: Mapping[str, Mapping[str, Any]] | str | os.PathLike[str] | None
    ranges: Mapping[str, tuple[float, float]] | None
    stats: Sequence[str]
    weights: str | None
    bins: int | None
    target: str | None
    by: By
    gaps: str
    min_count: int | None
    min_parties: int | None
    min_others: int | None
    quantile: float | Sequence[float] | None
    model: str | None
    formula: str | None
    offset: str | None
    site_effect: bool | None
    robust: bool | None
    survival: bool | None
    time: str | None
    event: str | None
    table1: bool | None


@dataclass(frozen=True, kw_only=True)
class Request:
    """The `RequestKeywords` in one spelling, before the data or a roster has filled in the rest."""

    columns: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    stats: tuple[str, ...] = ()
    weights: str | None = None
    bins: int | None = None
    target: str | None = None
    grouping: Grouping = UNGROUPED
    min_others: int = 0
    quantiles: tuple[float, ...] = ()
    dictionary: Dictionary = NO_DICTIONARY
    study: Study | None = None

    @classmethod
    def of(cls, given: RequestKeywords, dictionary: Dictionary = NO_DICTIONARY) -> Self:
        """The caller reads the `dictionary` that is given, since that may be a file."""
        get: Callable[[str], Any] = given.get
        weights, target = get("weights"), get("target")
        quantiles, min_others = _quantiles(get("quantile")), get("min_others")
        study = Study.among(given)
        if min_others is None:
            min_others = DEFAULT_MIN_OTHERS if quantiles or study else 0
        request = cls(
            columns=tuple(map(node_name, several(get("columns")))),
            ranges={node_name(name): ends for name, ends in (get("ranges") or {}).items()},
            stats=tuple(dict.fromkeys(several(get("stats")))),
            weights=None if weights is None else node_name(weights),
            bins=get("bins"),
            target=None if target is None else node_name(target),
            grouping=Grouping.of(get("by"), get("gaps"), get("min_count"), get("min_parties")),
            min_others=np.asarray(min_others).tolist(),
            quantiles=quantiles,
            dictionary=dictionary,
        )
        if study is not None:
            request = request._with_study(study, get("gaps"))
        return request._filled_in() if request.dictionary else request

    def _with_study(self, study: Study, gaps: str | None) -> Self:
        columns = study.columns(self.dictionary, self.columns, self.grouping.columns)
        ranges = {**study.ranges(self.dictionary, columns), **self.ranges}
        grouping = self.grouping._replace(gaps=gaps or ("columns" if study.table1 else "rows"))
        return replace(self, study=study, columns=columns, ranges=ranges, grouping=grouping)

    @property
    def coded(self) -> list[str]:
        """The categories that are read as the places of their levels."""
        return [n for n in self.columns if self.study and not self.dictionary[n].is_numeric]

    def _filled_in(self) -> Self:
        """With the dictionary's columns, ranges and levels. What contradicts those is refused."""
        dictionary, columns = self.dictionary, self.columns
        for name, levels in self.grouping.by:
            if levels:
                dictionary.require_levels(name, levels, flag("--by"))
        for name, ends in self.ranges.items():
            own = Bounds.stated(ends)
            dictionary.require_range(name, (own.low[0], own.high[0]), flag("--column-range"))
        if not columns and self.tallies and not (self.ranges or self.roles):
            columns = (TALLY,)
        elif not columns:
            named = {folded(name): name for name in (*self.ranges, *self.roles)}
            apart = {folded(name) for name in (*self.grouping.columns, self.weights or "")}
            described = [folded(c.name) for c in dictionary if c.is_numeric]
            if numeric := [key for key in described if key not in apart]:
                keys = dict.fromkeys([*numeric, *map(folded, self.ranges)])
                columns = tuple(named.get(key) or dictionary[key].name for key in keys)
        ranges = {n: stated for n in (*columns, *self.roles) if (stated := dictionary[n].range)}
        by = tuple((name, dictionary[name].groups or levels) for name, levels in self.grouping.by)
        return replace(
            self,
            columns=columns,
            ranges={**ranges, **self.ranges},
            grouping=self.grouping._replace(by=by),
        )

    def require_agreement(self, protocol: Protocol) -> None:
        """Refuse a common range or number of bins that the dictionary overrules in every column."""
        measured = [self.dictionary[name] for name in self.columns if name != self.weights]
        if self.bins is not None and measured and all(column.bins for column in measured):
            raise InputError(f"the dictionary gives every column bins: leave {flag('--bins')} out")
        if protocol.range is not None and measured and all(column.range for column in measured):
            common = Bounds.stated(protocol.range)
            for at, column in enumerate(measured):
                ends = common.low[at % len(common.low)], common.high[at % len(common.low)]
                self.dictionary.require_range(column.name, ends, flag("--range"))

    @property
    def chooses_exact(self) -> bool:
        """Whether the protocol is exact if none is named."""
        later = self.dictionary or self.min_others or self.quantiles or self.study
        return self.grouping.grouped or bool(later)

    @property
    def tallies(self) -> bool:
        """Whether this is a table of counts, which needs no column of numbers."""
        return bool(self.grouping.by) and set(self.stats) == {"count"} and not self.quantiles

    @property
    def roles(self) -> list[str]:
        """The columns that are named for a special use."""
        return [name for name in (self.weights, self.target) if name is not None]

    @property
    def pools_rows(self) -> bool:
        return (
            bool(self.stats or self.roles or self.min_others or self.quantiles or self.study)
            or self.grouping != UNGROUPED
        )

    def query(
        self, columns: Sequence[str], ranges: Any, protocol: Protocol, **limits: Any
    ) -> Query:
        """The query over these columns, with a (low, high) for each."""
        query = Query(
            stats=self.stats,
            columns=tuple(columns),
            ranges=tuple(ranges),
            weights=self.weights,
            target=self.target,
            dictionary=self.dictionary,
            min_others=self.min_others,
            colluders=max(protocol.colluders, 1),
            quantiles=self.quantiles,
            **self.grouping._asdict(),
            **limits,
        )
        if self.study is not None:
            return StudyQuery.of(query, self.study)
        return query if protocol.mechanism else query.screened()


def _quantiles(given: Any) -> tuple[float, ...]:
    require_quantiles(listed := several(given))
    return tuple(sorted(set(map(float, listed))))
