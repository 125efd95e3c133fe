"""What the parties ask. All of it is public, and none of it depends on who they are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

from hushmean.checks import require_number
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, listing
from hushmean.protocol.base import Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.values.dictionary import NO_DICTIONARY, Dictionary

if TYPE_CHECKING:
    from hushmean.computations.statistics.query import Query
    from hushmean.computations.table import TableComputation
    from hushmean.training.private import PrivateTraining

COMPUTATIONS = [
    "hushmean.computations.models.model:Model",
    "hushmean.computations.models.survival:Survival",
    "hushmean.computations.models.table1:Table1",
    "hushmean.computations.withholding:Withholding",
    "hushmean.computations.pooling:PrivatePooling",
    "hushmean.computations.pooling:StretchedPooling",
]
"""The first that suits a query answers it. They load on first use, so a plain mean starts fast."""

MOST_ENTRY_RANGES = 10_000
LARGEST_WEIGHT = 1e15


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Question:
    """A mean of one row a party or, with a `query`, statistics of the parties' tables.

    Attributes:
        protocol: with the values' range, which has one entry, or one for each column.
        columns: the names of the columns, if they are fixed.
        length: how many numbers a party holds, if that is fixed without naming them.
        max_weight: the public limit on a party's weight, if the mean is weighted.
        entry_ranges: ranges that replace the protocol's for some entries, by name or pattern.
        dictionary: what the parties mean by each column. A `query` holds the same one.
        training: if the parties sum gradients, the terms to which `protocol` is fitted.
    """

    protocol: Protocol
    columns: tuple[str, ...] = ()
    length: int | None = None
    query: "Query | None" = None
    max_weight: float | None = None
    entry_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    dictionary: Dictionary = NO_DICTIONARY
    training: "PrivateTraining | None" = None

    def __post_init__(self) -> None:
        expected = f"a number above 0, and at most {LARGEST_WEIGHT:g}"
        require_number("max_weight", self.max_weight, expected, lambda w: 0 < w <= LARGEST_WEIGHT)
        if len(set(self.columns)) < len(self.columns) or not all(self.columns):
            raise InputError(f"each column needs a name of its own, got {listing(self.columns)}")
        if len(self.entry_ranges) > MOST_ENTRY_RANGES or not all(self.entry_ranges):
            raise InputError(f"at most {MOST_ENTRY_RANGES:,} entries, each named, may have ranges")
        for ends in self.entry_ranges.values():
            Bounds.stated(ends)
        if self.query is not None:
            known = [stat for kind in reversed(_kinds()) for stat in kind.stats]
            for stat in (stat for stat in self.query.stats if stat not in known):
                raise InputError(f"stat must be one of {', '.join(known)}, got {stat!r}")
        if self.dictionary:
            self._check_dictionary()
        self.require_compatible()

    def _check_dictionary(self) -> None:
        """A party reads the dictionary, so the terms that a run uses must say the same."""
        if self.protocol.range is not None:
            ends = Bounds.stated(self.protocol.range)
            for at, name in enumerate(self.columns):
                own = ends.low[at % len(ends.low)], ends.high[at % len(ends.low)]
                self.dictionary.require_range(name, own, "the roster")
        for name, levels in self.query.by if self.query else ():
            self.dictionary.require_levels(name, levels, "the roster")

    def require_compatible(self, **kind_of_run: object) -> None:
        """Refuse options that do not go with each other, or with such a run as `series=True`."""
        ranges, of_query = self.protocol.range, {}
        if self.query is not None:
            of_query = self.query.options | dict.fromkeys(self._kind(self.query).options, True)
        require_compatible(
            self.protocol.name,
            training=self.training,
            dictionary=self.dictionary,
            private=self.protocol.mechanism,
            columns=self.columns,
            length=self.length is not None,
            max_weight=self.max_weight is not None,
            entry_ranges=self.entry_ranges,
            column_ranges=ranges is not None and len(Bounds.stated(ranges).low) > 1,
            **of_query,
            **kind_of_run,
        )

    def require_matching_ranges(self) -> None:
        assert self.protocol.range is not None
        ranges = len(Bounds.stated(self.protocol.range).low)
        if ranges not in (1, len(self.columns) or self.length):
            raise InputError(f"there are {ranges:,} ranges, so there must be as many columns")

    def table_computation(self, most_links: int) -> "TableComputation | None":
        """What answers the query, if there is one."""
        if self.query is None:
            return None
        return self._kind(self.query)(self.query, self.protocol, most_links)

    def _kind(self, query: "Query") -> "type[TableComputation]":
        return next(kind for kind in _kinds() if kind.suits(query, self.protocol))

    def range_of(self, entry: str) -> tuple[float, float]:
        """An entry's range: that of its name, of the first pattern it fits, or the common one."""
        if entry in self.entry_ranges:
            return self.entry_ranges[entry]
        for pattern, ends in self.entry_ranges.items():
            if fnmatchcase(entry, pattern):
                return ends
        assert self.protocol.range is not None
        bounds = Bounds.stated(self.protocol.range)
        at = self.columns.index(entry) if len(bounds.low) > 1 else 0
        return float(bounds.low[at]), float(bounds.high[at])


def _kinds() -> "list[type[TableComputation]]":
    from pkgutil import resolve_name

    return list(map(resolve_name, COMPUTATIONS))
