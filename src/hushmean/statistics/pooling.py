"""A query under a protocol: what each party puts into the average, and what comes out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hushmean.errors import InputError, listing, printable
from hushmean.protocol.base import GPAC, Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.calibration import RELATIVE_TOLERANCE
from hushmean.protocol.exact import Exact
from hushmean.statistics.query import Query
from hushmean.statistics.results import Statistics, derive
from hushmean.statistics.sums import party_sums, sum_bounds
from hushmean.types import Floats, Indices, Note, ignore
from hushmean.values.record import Values

MOST_CELLS = 2**28
# What `exact`'s last decimal and a party's own float64 additions may lose of a sum's range.
_EXACT_PRECISION = 4e-15


@dataclass(frozen=True, eq=False)
class Pooling:
    """Every sum is stretched from its own range onto 0..`span` before it is averaged.

    So each gets noise in proportion to its range. The span is the widest column's width, which
    lets a σ, mask scale or tolerance in the values' units keep its meaning.

    Attributes:
        asked: the protocol as the user gave it.
        protocol: what to average the shares under.
        precision: the most that an averaged share may be off, as a part of the span.
    """

    query: Query
    asked: Protocol
    protocol: Protocol
    span: float
    precision: float

    @classmethod
    def of(cls, query: Query, protocol: Protocol, max_degree: int) -> Self:
        if isinstance(protocol, Exact):
            if protocol.dp_epsilon is not None:
                raise InputError("--dp-epsilon does not take --stat")
            return cls(query, protocol, Exact(range=(0.0, 1.0)), 1.0, _EXACT_PRECISION)
        assert isinstance(protocol, GPAC)
        span = float(query.bounds.width.max())
        tolerance = protocol.tolerance
        if tolerance is None:
            # A variance or a regression magnifies errors, so take all the digits there are.
            least = protocol.calibrate(Bounds.stated((0, span)), max_degree).least_tolerance
            tolerance = min(max(1.5 * float(least[0]), 1e-12 * span), RELATIVE_TOLERANCE * span)
        shared = replace(protocol, range=(0.0, span), tolerance=tolerance)
        return cls(query, protocol, shared, span, tolerance / span)

    @property
    def decimals(self) -> int | None:
        """The places to which `exact` was asked to round the values."""
        return self.asked.decimals if isinstance(self.asked, Exact) else None

    def shares(self, values: Values, note: Note = ignore) -> Floats:
        """Parties × sums, ready to average, from rows in which NaN stands for an empty cell."""
        query, parties = self.query, len(values.parties)
        if parties * query.length > MOST_CELLS:
            raise InputError(
                f"{parties:,} parties with {query.length:,} sums each are past the limit of "
                f"{MOST_CELLS:,} numbers: use fewer columns or bins"
            )
        table, party = self._complete_rows(values, note)
        held = np.bincount(party, minlength=parties)
        if held.max() > query.max_rows:
            whose = "" if parties == 1 else f" {printable(values.parties[int(held.argmax())])}"
            raise InputError(f"the party{whose} has more rows than the limit of {query.max_rows:,}")
        weights = np.ones(len(table))
        if query.weights is not None:
            at = query.columns.index(query.weights)
            table, weights = np.delete(table, at, axis=1), table[:, at]
        sums = party_sums(query, self._rounded(table, note), weights, party, parties)
        bounds = sum_bounds(query)
        # Values and rows are checked, so only the last bit's rounding can lie outside.
        return ((sums - bounds.low) / bounds.width).clip(0, 1) * self.span

    def results(self, mean: Floats, parties: int, note: Note = ignore) -> Statistics:
        """The statistics, from the averaged shares as a party holds them."""
        bounds = sum_bounds(self.query)
        totals = parties * (bounds.low + mean / self.span * bounds.width)
        slacks = parties * self.precision * bounds.width
        protocol = self.protocol
        if not isinstance(protocol, GPAC) or (protocol.keeps_mean and protocol.rounds is None):
            return derive(self.query, totals, slacks, self.decimals, note)
        cause = "a fixed number of rounds" if protocol.keeps_mean else protocol.name
        noisy = f"{cause} may leave noise in the totals, counts included"
        note(noisy)
        try:
            return derive(self.query, totals, slacks, None, ignore)
        except InputError as error:
            raise InputError(f"{noisy}, and here they give no answer: {error}") from None

    def _complete_rows(self, values: Values, note: Note) -> tuple[Floats, Indices]:
        """The query's columns, checked, less the rows that have an empty cell; and their owners."""
        position = {name: i for i, name in enumerate(values.columns)}
        if missing := [name for name in self.query.columns if name not in position]:
            raise InputError(f"the values have no column {listing(missing)}")
        order = [position[name] for name in self.query.columns]
        table = values.numbers[:, order]
        require_weights(values, self.query.weights)
        low, high = np.array(self.query.ranges, float).T
        Bounds(low, high).require_inside(table, lambda row, at: values.place(row, order[at]))
        empty = np.isnan(table)
        kept = ~empty.any(axis=1)
        if not kept.all():
            row, at = np.argwhere(empty)[0].tolist()
            count = int((~kept).sum())
            note(
                f"left out {count:,} row{'s' * (count > 1)} with an empty cell, from every "
                f"statistic; the first is at {values.place(row, order[at])}"
            )
        return table[kept], owners(values)[kept]

    def _rounded(self, table: Floats, note: Note) -> Floats:
        if self.decimals is None:
            return table
        rounded = table.round(self.decimals)
        if count := int((np.abs(rounded - table) > np.spacing(np.abs(table))).sum()):
            note(f"rounded {count:,} value{'s' * (count > 1)} to {self.decimals} decimals")
        if ((rounded < self.query.bounds.low) | (rounded > self.query.bounds.high)).any():
            raise InputError(
                f"rounding to {self.decimals} decimals takes a value out of its range: "
                "give a range whose ends have no more decimals"
            )
        return rounded


def owners(values: Values) -> Indices:
    """For each row, its party's place in `values.parties`."""
    place = {name: i for i, name in enumerate(values.parties)}
    return np.fromiter(map(place.__getitem__, values.nodes), np.int64, len(values.numbers))


def require_weights(values: Values, weights: str | None) -> None:
    if weights is not None and weights in values.columns:
        column = values.columns.index(weights)
        if len(negative := np.flatnonzero(values.numbers[:, column] < 0)):
            raise InputError(f"{values.place(int(negative[0]), column)}: a weight is negative")
