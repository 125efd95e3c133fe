"""Which statistics the parties want, and the few sums that those need.

The sums lie group by group and, within a group, panel by panel. One panel of one group is a *cell*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from hushmean.checks import require_number, require_whole
from hushmean.computations.statistics.grouping import Levels, label, require_levels
from hushmean.computations.statistics.thresholds import MinOthers, Threshold
from hushmean.errors import InputError, listing, printable
from hushmean.messages import flag
from hushmean.protocol.bounds import Bounds
from hushmean.values.dictionary import NO_DICTIONARY, Dictionary

_FIRST_STATISTICS = ("mean", "sum", "count", "variance", "histogram", "quantiles", "regression")
STATISTICS = (*_FIRST_STATISTICS, "std", "median", "correlation")
BINNED = frozenset({"histogram", "quantiles", "median"})
INTERCEPT = "intercept"
DEFAULT_BINS = 20
DEFAULT_MAX_ROWS = 1000
MOST_BINS = 100_000
MOST_QUANTILES = 100
MOST_SUMS = 4_000_000
_CUTS_A_QUANTILE = 6
_SINCE_VERSION_3 = {"min_others": 0, "screens": False, "quantiles": ()}


@dataclass(frozen=True, kw_only=True)
class Query:
    """A public question about the pooled table. The mean is always part of it.

    Attributes:
        columns: every column read, `weights` and `target` among them.
        ranges: the public (low, high) of each of `columns`.
        weights: a column that says how many times each row counts.
        max_rows: a public limit on one party's rows, from which the sums get their ranges.
        by: the columns that group the rows, each with its levels. Every combination is a group.
        gaps: what an empty cell costs: its whole row with "rows", and itself with "columns".
        min_count, min_parties: a cell with fewer rows, or from fewer parties, is withheld.
        min_others, colluders: so is a cell with fewer rows outside any so many parties.
        screens: so is a cell whose sums depend on only a few rows: see computations.screening.
        quantiles: those to find by search, each between 0 and 1.
        unstated: the columns whose range a simulation took from the data.
        radix: if not 0, a column's sum travels as two whole numbers: see statistics.decimals.
        dictionary: gives some columns their own bins, and the bands by which they group the rows.
    """

    stats: tuple[str, ...]
    columns: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...]
    weights: str | None = None
    bins: int = DEFAULT_BINS
    target: str | None = None
    max_rows: int = DEFAULT_MAX_ROWS
    by: Levels = ()
    gaps: str = "rows"
    min_count: int = 1
    min_parties: int = 1
    min_others: int = 0
    colluders: int = 1
    screens: bool = False
    quantiles: tuple[float, ...] = ()
    unstated: tuple[str, ...] = ()
    radix: int = 0
    dictionary: Dictionary = NO_DICTIONARY

    def __post_init__(self) -> None:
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
        self._check_groups()
        require_quantiles(self.quantiles)
        Bounds.stated(tuple(zip(*self.ranges, strict=True)))  # type: ignore[arg-type]
        if self.heaviest <= 0:
            raise InputError("the weights must reach above 0")
        searched = self.group_count * len(self.measured) * len(self.quantiles) * _CUTS_A_QUANTILE
        if (sums := max(self.length, searched)) > MOST_SUMS:
            raise InputError(
                f"these statistics need {sums:,} sums, past the limit of {MOST_SUMS:,}: "
                "use fewer columns, bins or groups"
            )

    def _check_regression(self) -> None:
        require_target(self.stats, self.target)
        if self.target is not None and self.target == self.weights:
            raise InputError("the target and the weights must be different columns")
        if self.regresses and INTERCEPT in self.measured and self.target != INTERCEPT:
            raise InputError(f"rename the column {INTERCEPT}: regression adds one of that name")

    def _check_groups(self) -> None:
        require_levels(self.by, [c for c in self.columns if not self.dictionary[c].bands])
        require_whole("min count", self.min_count, 1, 10**12)
        require_whole("min parties", self.min_parties, 1, 10**12)
        require_whole("min others", self.min_others, 0, 10**12)
        if self.gaps not in ("rows", "columns"):
            raise InputError(f"gaps must be rows or columns, got {str(self.gaps)[:40]!r}")
        if "correlation" in self.stats and len(self.measured) < 2:
            raise InputError("a correlation needs two columns at least")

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

    @cached_property
    def most_bins(self) -> int:
        """How many places a column's bins take in a cell, which is the same in every panel.

        A range that reaches past a dictionary's bins adds a bin at that end.
        """
        return max([self.bins, *(len(column.bins) + 1 for column in self.dictionary)])

    @property
    def has_own_bins(self) -> bool:
        return any(self.dictionary[name].bins for name in self.measured)

    @property
    def regresses(self) -> bool:
        return "regression" in self.stats

    @property
    def pairs_columns(self) -> bool:
        return self.regresses or "correlation" in self.stats

    @property
    def withholds(self) -> bool:
        return self.rule != Threshold(others=MinOthers(0, self.colluders)) or bool(self.quantiles)

    @property
    def rule(self) -> Threshold:
        return Threshold(
            self.min_count, self.min_parties, MinOthers(self.min_others, self.colluders)
        )

    @property
    def capped_tests(self) -> list[tuple[int, int]]:
        """The `rule` as pairs: each party caps its count, and the total must reach a bound."""
        tests = [(self.min_count, self.min_count)] if self.withholds else []
        if self.min_parties > 1:
            tests.append((1, self.min_parties))
        if self.min_others:
            tests.append((self.min_others, self.rule.others.needed))
        return tests

    def require_enough(self, parties: int) -> None:
        if self.min_parties > parties:
            raise InputError(
                f"{flag(f'--min-parties {self.min_parties:,}')} would withhold everything from "
                f"{parties:,} parties"
            )

    @property
    def counts_rows_that_matter(self) -> bool:
        """A sum alone does not show that one row makes it up. Squares and a search both do."""
        return self.screens and bool(self.needs("squares") or self.min_others or self.quantiles)

    @property
    def estimates_quantiles(self) -> bool:
        """Whether quantiles come from bins, although a search could find them."""
        binned = bool({"median", "quantiles"} & set(self.stats))
        return binned and not self.quantiles and self.weights is None

    def screened(self) -> "Query":
        """The same question, with the screening of its cells if that has anything to check."""
        screened = replace(self, screens=self.withholds)
        return screened if screened.counts_rows_that_matter or self.weights is not None else self

    @property
    def options(self) -> dict[str, bool]:
        """What is in use, by the names in the table of conflicts."""
        return {
            "statistics": True,
            "groups": self.grouped,
            "products": self.pairs_columns,
            "weights": self.weights is not None,
            "withheld_weights": self.withholds and self.weights is not None,
            "gaps_by_column": self.gaps == "columns",
            "min_others": self.min_others > 0,
            "screens": self.screens,
            "quantiles": bool(self.quantiles),
        }

    @property
    def coded(self) -> tuple[str, ...]:
        """The `columns` that are categories, and are read as the places of their levels."""
        return ()

    @property
    def description(self) -> str:
        return ", ".join(self.stats or ["mean"])

    @property
    def difference_of_runs(self) -> str:
        """A replacement for the ledger's usual warning of an earlier run on other thresholds."""
        return ""

    @property
    def threshold(self) -> str:
        """What a group needs if it is to be shown, in plain words."""
        return str(self.rule)

    @property
    def grouped(self) -> bool:
        """Whether results come as groups. With no `by`, all rows are one that may be withheld."""
        return bool(self.by) or self.withholds

    @property
    def group_count(self) -> int:
        return math.prod(len(levels) for _, levels in self.by)

    @cached_property
    def groups(self) -> list[dict[str, str]]:
        """Each group's level in each of the columns `by`. The last column changes fastest."""
        names = [name for name, _ in self.by]
        return [dict(zip(names, each, strict=True)) for each in product(*dict(self.by).values())]

    def cell_name(self, group: int, panel: int) -> str:
        """A cell in a message, or "" if there is only one."""
        names = [label(self.groups[group])] if self.by else []
        if len(self.panels) > 1:
            names.append(f"column {printable(self.measured[panel])}")
        return ", ".join(names)

    @cached_property
    def panels(self) -> tuple["Query", ...]:
        """The question that one group's rows answer or, under `gaps` "columns", one a column."""
        stats = tuple(dict.fromkeys([*self.stats, *["count"] * self.grouped]))
        whole = replace(self, stats=stats, by=(), gaps="rows", min_count=1, min_parties=1)
        whole = replace(whole, min_others=0, screens=False, quantiles=())
        if self.gaps == "rows":
            return (whole,)
        ranges = dict(zip(self.columns, self.ranges, strict=True))
        kept = ((c,) if self.weights is None else (c, self.weights) for c in self.measured)
        return tuple(replace(whole, columns=c, ranges=tuple(ranges[k] for k in c)) for c in kept)

    @cached_property
    def layout(self) -> dict[str, slice]:
        """Where each kind of sum lies in a cell. Kinds that are not needed are empty."""
        count = len(self.measured) if self.gaps == "rows" else 1
        weighted, asked = self.weights is not None, set(self.stats)
        sizes = {
            "rows": int(not weighted or "count" in asked or self.grouped),
            "weight": int(weighted),
            "sums": count,
            "squares": count * (self.pairs_columns or bool({"variance", "std"} & asked)),
            "products": count * (count - 1) // 2 * self.pairs_columns,
            "bins": count * self.most_bins * bool(BINNED & asked),
            "carries": count * bool(self.radix),
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        return {
            k: slice(end - size, end) for (k, size), end in zip(sizes.items(), ends, strict=True)
        }

    @property
    def shape(self) -> tuple[int, int, int]:
        """A party's vector as groups × panels × the sums of a cell."""
        panels = 1 if self.gaps == "rows" else len(self.measured)
        return self.group_count, panels, self.layout["carries"].stop

    @property
    def length(self) -> int:
        return math.prod(self.shape)

    def needs(self, kind: str) -> bool:
        return bool(self.layout[kind].stop > self.layout[kind].start)

    @property
    def additions(self) -> dict[str, object]:
        """The settings in use that a roster of version 1 does not have."""
        unused = {"by": (), "gaps": "rows", "min_count": 1, "min_parties": 1, "radix": 0}
        unused |= _SINCE_VERSION_3
        return {key: value for key in unused if (value := getattr(self, key)) != unused[key]}

    @property
    def version(self) -> int:
        """The earliest version of the roster that can hold this query."""
        if self.dictionary or self.additions.keys() & _SINCE_VERSION_3.keys():
            return 3
        return 2 if self.additions or set(self.stats) - set(_FIRST_STATISTICS) else 1

    @property
    def result_learned(self) -> str:
        """What every party learns, in a few words."""
        counts = ", with the counts of withheld groups" if self.withholds else ""
        return f"the pooled totals{counts}"

    @property
    def counts_learned(self) -> list[str]:
        """What every party learns of a group even if it is withheld, in plain words."""
        each = " in each column" if self.gaps == "columns" else ""
        rows = "rows" if self.weights is None else "rows with a weight above 0"
        counts = [f"the number of {rows}{each}"] if self.withholds else []
        if self.min_parties > 1:
            counts.append(f"the number of parties with such rows{each}")
        if self.min_others:
            counts.append(
                f"the number of rows{each} with each party's capped at {self.min_others:,}"
            )
        return counts

    @property
    def screening_learned(self) -> list[str]:
        """What every party learns of a group that meets the threshold, withheld later or not."""
        learned, sets = [], "all rows"
        if self.counts_rows_that_matter:
            sets = "all rows and of each such set"
            codes = "not 0, not 1" if self.pairs_columns else "not 0"
            learned.append(
                f"the same counts for each column's rows that are {codes}, not at the low end of "
                "its range, and not at the high end"
            )
        if self.screens and self.weights is not None:
            learned.append(
                f"the weight of {sets}, and how many rows have more than "
                f"{self.rule.largest_share:.0%} of it"
            )
        return learned

    @property
    def sums_learned(self) -> list[str]:
        """What every party learns of the pooled table, or of a group that is not withheld."""
        weighted = "" if self.weights is None else "weighted "
        each = " in each column" if self.gaps == "columns" else ""
        bins = "bins" if self.has_own_bins else f"{self.bins:,} bins"
        words = {
            "rows": f"the number of rows{each}",
            "weight": f"the total weight{each}",
            "sums": f"each column's {weighted}sum",
            "squares": f"each column's {weighted}sum of squares",
            "products": f"the {weighted}sum of products of each pair of columns",
            "bins": f"the {weighted}count in each of a column's {bins}",
            "carries": f"the parties' sums of each column, each rounded to {self.radix:.2g} units "
            "of the last decimal, added up",
        }
        sums = [text for kind, text in words.items() if self.needs(kind)]
        if self.quantiles:
            sums.append("the number of rows under each cut of the search for a column's quantiles")
        return [*self.screening_learned, *sums]

    @property
    def where_summed(self) -> str:
        """What follows the name of a sum, to say of which groups it is learned."""
        each = ", in each group" if self.by else ""
        return f"{each or ','} unless it is withheld" if self.withholds else each

    @property
    def totals_learned(self) -> list[str]:
        """The counts and the sums that every party learns, each with its groups."""
        counted = ", in every group" if self.by else ""
        screened = f", {'in each group that' if self.by else 'if the table'} meets the threshold"
        when = dict.fromkeys(self.counts_learned, counted)
        when |= dict.fromkeys(self.screening_learned, screened)
        texts = dict.fromkeys([*when, *self.sums_learned])
        return [text + when.get(text, self.where_summed) for text in texts]


def require_target(stats: Sequence[str], target: str | None) -> None:
    if ("regression" in stats) != (target is not None):
        raise InputError(f"{flag('--stat regression')} and {flag('--target COL')} go together")


def require_quantiles(quantiles: Sequence[Any]) -> None:
    if len(quantiles) > MOST_QUANTILES:
        raise InputError(f"give at most {MOST_QUANTILES} quantiles, got {len(quantiles):,}")
    for each in quantiles:
        expected = "above 0 and under 1, such as 0.5 for the median"
        require_number(
            "a quantile", "none" if each is None else each, expected, lambda p: 0 < p < 1
        )
