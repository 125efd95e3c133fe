"""Which statistics the parties want, and the few sums that those need.

A party turns its rows into sums, the sums are averaged, and everybody derives the same results:

    pooling = Pooling.of(query, protocol, max_degree)  # statistics.pooling
    shares = pooling.shares(values)                    # parties × query.length
    mean = ...                                         # average them under pooling.protocol
    results = pooling.results(mean, parties)           # statistics.results
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hushmean.checks import require_whole
from hushmean.errors import InputError, listing, printable
from hushmean.protocol.bounds import Bounds

STATISTICS = ("mean", "sum", "count", "variance", "histogram", "quantiles", "regression")
INTERCEPT = "intercept"
DEFAULT_BINS = 20
DEFAULT_MAX_ROWS = 1000
MOST_BINS = 100_000
MOST_SUMS = 4_000_000


@dataclass(frozen=True, kw_only=True)
class Query:
    """A public question about the pooled table. The mean is always part of it.

    Attributes:
        columns: every column read, `weights` and `target` among them.
        ranges: the public (low, high) of each of `columns`.
        weights: a column that says how many times each row counts.
        max_rows: a public limit on one party's rows, from which the sums get their ranges.
    """

    stats: tuple[str, ...]
    columns: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...]
    weights: str | None = None
    bins: int = DEFAULT_BINS
    target: str | None = None
    max_rows: int = DEFAULT_MAX_ROWS

    def __post_init__(self) -> None:
        for stat in self.stats:
            if stat not in STATISTICS:
                raise InputError(f"stat must be one of {', '.join(STATISTICS)}, got {stat!r}")
        require_whole("bins", self.bins, 1, MOST_BINS)
        require_whole("max rows", self.max_rows, 1, 10**12)
        if len(set(self.columns)) != len(self.columns) or len(self.ranges) != len(self.columns):
            raise InputError("each column must be named once and have one range")
        for role, column in (("weights", self.weights), ("target", self.target)):
            if column is not None and column not in self.columns:
                raise InputError(
                    f"the {role} column {printable(str(column))} is not among the numeric "
                    f"columns: {listing(self.columns)}"
                )
        if not self.measured:
            raise InputError("there is no column to summarise besides the weights")
        self._check_regression()
        Bounds.stated(tuple(zip(*self.ranges, strict=True)))  # type: ignore[arg-type]
        if self.heaviest <= 0:
            raise InputError("the weights must reach above 0")
        if self.length > MOST_SUMS:
            raise InputError(
                f"these statistics need {self.length:,} sums, past the limit of {MOST_SUMS:,}: "
                "use fewer columns or bins"
            )

    def _check_regression(self) -> None:
        if self.regresses != (self.target is not None):
            raise InputError("--stat regression and --target COL go together")
        if self.target is not None and self.target == self.weights:
            raise InputError("the target and the weights must be different columns")
        if self.regresses and INTERCEPT in self.measured and self.target != INTERCEPT:
            raise InputError(f"rename the column {INTERCEPT}: regression adds one of that name")

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """The columns summarised: all but the weights."""
        return tuple(column for column in self.columns if column != self.weights)

    @cached_property
    def bounds(self) -> Bounds:
        """The ranges of the `measured` columns."""
        ranges = np.array(self.ranges, float)[[c != self.weights for c in self.columns]]
        return Bounds(ranges[:, 0], ranges[:, 1])

    @property
    def heaviest(self) -> float:
        """The largest weight that a row may have."""
        return 1.0 if self.weights is None else self.ranges[self.columns.index(self.weights)][1]

    @property
    def regresses(self) -> bool:
        return "regression" in self.stats

    @cached_property
    def layout(self) -> dict[str, slice]:
        """Where each kind of sum lies in a party's vector. Kinds that are not needed are empty."""
        count, weighted = len(self.measured), self.weights is not None
        sizes = {
            "rows": int(not weighted or "count" in self.stats),
            "weight": int(weighted),
            "sums": count,
            "squares": count * (self.regresses or "variance" in self.stats),
            "products": count * (count - 1) // 2 * self.regresses,
            "bins": count * self.bins * bool({"histogram", "quantiles"} & set(self.stats)),
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        return {
            k: slice(end - size, end) for (k, size), end in zip(sizes.items(), ends, strict=True)
        }

    @property
    def length(self) -> int:
        return self.layout["bins"].stop  # type: ignore[no-any-return]

    def needs(self, kind: str) -> bool:
        return bool(self.layout[kind].stop > self.layout[kind].start)

    @property
    def totals_learned(self) -> list[str]:
        """What every party learns about the pooled table, in plain words."""
        weighted = "weighted " * (self.weights is not None)
        words = {
            "rows": "the number of rows",
            "weight": "the total weight",
            "sums": f"each column's {weighted}sum",
            "squares": f"each column's {weighted}sum of squares",
            "products": f"the {weighted}sum of products of each pair of columns",
            "bins": f"the {weighted}count in each of a column's {self.bins:,} bins",
        }
        return [text for kind, text in words.items() if self.needs(kind)]
