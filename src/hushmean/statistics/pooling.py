"""A query under a protocol: what each party puts into the average, and what comes out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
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
from hushmean.statistics.whole_results import exact_statistics, private_statistics
from hushmean.statistics.whole_sums import RowGrid
from hushmean.types import Floats, Indices, Note, ignore
from hushmean.values.record import Values

MOST_CELLS = 2**28
# What `exact`'s last decimal and a party's own float64 additions may lose of a sum's range.
_EXACT_PRECISION = 4e-15


@dataclass(frozen=True, eq=False)
class Pooling(ABC):
    """Rows to shares, and averaged shares to statistics.

    Attributes:
        asked: the protocol as the user gave it.
        protocol: what to average the shares under.
    """

    query: Query
    asked: Protocol
    protocol: Protocol

    @staticmethod
    def of(query: Query, protocol: Protocol, max_degree: int) -> "Pooling":
        if isinstance(protocol, Exact) and protocol.dp_epsilon is not None:
            return WholePooling.private(query, protocol)
        return StretchedPooling.fitting(query, protocol, max_degree)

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
        return self._shares(self._rounded(table, note), weights, party, parties)

    @abstractmethod
    def _shares(self, rows: Floats, weights: Floats, party: Indices, parties: int) -> Floats: ...

    @abstractmethod
    def results(self, mean: Floats, parties: int, note: Note = ignore) -> Statistics:
        """The statistics, from the averaged shares as a party holds them."""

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


@dataclass(frozen=True, eq=False)
class StretchedPooling(Pooling):
    """Every sum is stretched from its own range onto 0..`span` before it is averaged.

    So each gets noise in proportion to its range. The span is the widest column's width, which
    lets a σ, mask scale or tolerance in the values' units keep its meaning.

    Attributes:
        precision: the most that an averaged share may be off, as a part of the span.
    """

    span: float
    precision: float

    @classmethod
    def fitting(cls, query: Query, protocol: Protocol, max_degree: int) -> Self:
        if isinstance(protocol, Exact):
            unit = Exact(range=(0.0, 1.0), resist=protocol.resist)
            return cls(query, protocol, unit, 1.0, _EXACT_PRECISION)
        assert isinstance(protocol, GPAC)
        span = float(query.bounds.width.max())
        tolerance = protocol.tolerance
        if tolerance is None:
            # A variance or a regression magnifies errors, so take all the digits there are.
            least = protocol.calibrate(Bounds.stated((0, span)), max_degree).least_tolerance
            tolerance = min(max(1.5 * float(least[0]), 1e-12 * span), RELATIVE_TOLERANCE * span)
        shared = replace(protocol, range=(0.0, span), tolerance=tolerance)
        return cls(query, protocol, shared, span, tolerance / span)

    def _shares(self, rows: Floats, weights: Floats, party: Indices, parties: int) -> Floats:
        sums = party_sums(self.query, rows, weights, party, parties)
        bounds = sum_bounds(self.query)
        # Values and rows are checked, so only the last bit's rounding can lie outside.
        return ((sums - bounds.low) / bounds.width).clip(0, 1) * self.span

    def results(self, mean: Floats, parties: int, note: Note = ignore) -> Statistics:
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


@dataclass(frozen=True, kw_only=True)
class _RowPrivate(Exact):
    """`exact` whose noise hides one row, which moves a sum far less than the sum's whole range.

    `sensitivity` is how far, times the number of sums among which a row's ε is split.
    """

    sensitivity: Floats = field(compare=False, repr=False)

    def noise_scale(self, steps: Floats, numbers: int) -> Floats:
        return super().noise_scale(self.sensitivity, 1)


@dataclass(frozen=True, eq=False)
class WholePooling(Pooling):
    """Each row is put on a grid first, so the sums are whole numbers, which `exact` keeps whole."""

    protocol: Exact
    grid: RowGrid

    @classmethod
    def private(cls, query: Query, protocol: Exact) -> Self:
        """ε-differentially private for a row that is added or removed; 2ε for one replaced."""
        if query.regresses:
            raise InputError(
                "--dp-epsilon does not take regression: noise can make the sums of products "
                "singular, so the coefficients would have no true interval"
            )
        if query.weights is not None:
            raise InputError(
                "--dp-epsilon does not take --weights: it protects one row, and a weighted row "
                "may stand for many people. Give each a row of their own"
            )
        ends = np.array(query.ranges, float)
        if protocol.decimals is not None and (ends.round(protocol.decimals) != ends).any():
            # Otherwise it would depend on the rows whether rounding leaves the range.
            raise InputError(f"give a range whose ends have at most {protocol.decimals} decimals")
        grid = RowGrid.fine(query)
        noisy = _RowPrivate(
            range=(grid.bounds.low, grid.bounds.high),
            decimals=0,
            resist=protocol.resist,
            dp_epsilon=protocol.dp_epsilon,
            sensitivity=grid.row_reach * grid.parts,
        )
        return cls(query, protocol, noisy, grid)

    @classmethod
    def exact(cls, query: Query, protocol: Exact, parties: int) -> Self:
        """With no noise: counts and sums exact to the last decimal, or a refusal."""
        assert protocol.decimals is not None and protocol.dp_epsilon is None
        if query.regresses or query.weights is not None:
            raise InputError("sums in whole numbers take neither weights nor regression")
        grid = RowGrid.decimal(query, protocol.decimals, parties)
        whole = replace(protocol, range=(grid.bounds.low, grid.bounds.high), decimals=0)
        return cls(query, protocol, whole, grid)

    def _shares(self, rows: Floats, weights: Floats, party: Indices, parties: int) -> Floats:
        return self.grid.sums(rows, party, parties)

    def results(self, mean: Floats, parties: int, note: Note = ignore) -> Statistics:
        totals = np.rint(mean * parties).astype(np.int64)
        noise = self.protocol.encoding(self.grid.bounds, parties).noise
        if noise is None:
            return exact_statistics(self.grid, totals)
        return private_statistics(self.grid, totals, noise, note)


def owners(values: Values) -> Indices:
    """For each row, its party's place in `values.parties`."""
    place = {name: i for i, name in enumerate(values.parties)}
    return np.fromiter(map(place.__getitem__, values.nodes), np.int64, len(values.numbers))


def require_weights(values: Values, weights: str | None) -> None:
    if weights is not None and weights in values.columns:
        column = values.columns.index(weights)
        if len(negative := np.flatnonzero(values.numbers[:, column] < 0)):
            raise InputError(f"{values.place(int(negative[0]), column)}: a weight is negative")
