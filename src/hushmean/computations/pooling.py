"""Statistics in one step: each party turns its rows into sums, and those are averaged."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hushmean.computations.loop import Step, Total
from hushmean.computations.statistics.decimals import ROUNDING, share_precision, split_sums
from hushmean.computations.statistics.dp_results import private_statistics
from hushmean.computations.statistics.dp_sums import RowGrid
from hushmean.computations.statistics.grouping import label
from hushmean.computations.statistics.moments import Totals, derive
from hushmean.computations.statistics.query import STATISTICS, Query
from hushmean.computations.statistics.results import (
    GroupStatistics,
    Statistics,
    blank,
    side_by_side,
)
from hushmean.computations.statistics.rows import Panel, Rows, no_counts
from hushmean.computations.statistics.sums import party_sums, sum_bounds
from hushmean.computations.table import TableComputation
from hushmean.errors import InputError
from hushmean.protocol.base import GPAC, Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.calibration import RELATIVE_TOLERANCE
from hushmean.protocol.exact import Noised
from hushmean.protocol.mechanisms import Laplace
from hushmean.protocol.noise.shared import SharedNoise
from hushmean.types import Floats, Indices, Note, ignore

MOST_COUNTED = 2**40
_GROUPS_NOTED = 3
_NO_NOISE = 2.0**-20  # steps: at this scale, noise other than 0 has a chance of exp(−2²⁰)


class Pooling(TableComputation):
    """Rows to shares, and the shares' mean to statistics."""

    options = ()

    def next_step(self, totals: Sequence[Total]) -> Step | None:
        return None if totals else Step(self.protocol, last=True)

    def encode(self, step: Step, data: Rows) -> Floats:
        return self.shares(data)

    def committed(self, data: Rows) -> Iterable[Floats]:
        return self.shares(data)

    def statistics(self, totals: Sequence[Total], note: Note) -> Statistics:
        return self.results(totals[0].mean, totals[0].parties, note)

    def shares(self, rows: Rows) -> Floats:
        """Parties × sums."""
        cells = [self._shares(at, p, *rows.holders(p)) for at, p in enumerate(rows.panels)]
        return np.stack(cells, axis=1).reshape(rows.parties, -1)

    def restricted(self, shares: Floats, released: Indices) -> Floats:
        """The same shares, but those of a party with no rows in each cell that is not released."""
        empty, panels = Panel.empty(self.query.panels[0]), range(released.shape[1])
        zeros = np.vstack([self._shares(at, empty, empty.party, 1) for at in panels])
        cells = shares.reshape(-1, *self.query.shape)
        return np.where(released[..., None] > 0, cells, zeros).reshape(shares.shape)

    def results(
        self, mean: Floats, parties: int, note: Note = ignore, restricted: bool = False
    ) -> Statistics:
        """The statistics, from the mean of all shares, which may have been `restricted`."""
        query, panels = self.query, range(len(self.query.panels))
        cells = self._totals(mean.reshape(query.shape), parties)
        counts = self._counts(cells)
        shown = np.ones(query.shape[:2], bool)
        if restricted:
            assert counts is not None
            shown = counts > 0

        def of_groups(groups: Sequence[int], note: Note) -> Statistics:
            kept = [[cells[g][at] for g in groups if shown[g, at]] for at in panels]
            return side_by_side(
                self._statistics(at, each, parties, note) if each else blank(query.panels[at], True)
                for at, each in enumerate(kept)
            )

        groups, remarks = [], dict[str, str]()
        for at, by in enumerate(query.groups if query.grouped else ()):
            said: list[str] = []
            groups.append(
                GroupStatistics(by, of_groups([at], said.append) if shown[at].any() else None)
            )
            if by and (counts is None or counts[at].any()):
                for text in said:
                    remarks.setdefault(text, f"for {label(by)}, {text}")
        whole = of_groups(range(query.group_count), note)
        for text in list(remarks.values())[:_GROUPS_NOTED]:
            note(text)
        noise = ", with noise" if self.asked.mechanism else ""
        return replace(
            whole,
            totals_learned=[text + noise for text in query.totals_learned],
            groups=groups,
            counts=counts,
            shown=shown,
            warnings=self._warnings(cells),
        )

    @abstractmethod
    def _shares(self, at: int, panel: Panel, holder: Indices, holders: int) -> Floats:
        """Holders × sums, for the panel at that place."""

    @abstractmethod
    def _totals(self, mean: Floats, parties: int) -> list[list[Any]]:
        """Each cell's totals, by group and panel."""

    @abstractmethod
    def _counts(self, cells: list[list[Any]]) -> Indices | None: ...

    @abstractmethod
    def _statistics(self, at: int, cells: list[Any], parties: int, note: Note) -> Statistics:
        """The statistics of some cells of one panel, taken together."""

    def _warnings(self, cells: list[list[Any]]) -> Sequence[str]:
        return []


class StretchedPooling(Pooling):
    """Every sum is stretched from its own range onto 0..`span` before it is averaged.

    So each gets noise in proportion to its range. The span is the widest column's width, which
    lets a σ, mask scale or tolerance in the values' units keep its meaning.
    """

    stats = STATISTICS

    @classmethod
    def suits(cls, query: Query, asked: Protocol) -> bool:
        return True

    @cached_property
    def span(self) -> float:
        return float(self.query.bounds.width.max()) if isinstance(self.asked, GPAC) else 1.0

    @cached_property
    def protocol(self) -> Protocol:
        asked, span = self.asked, self.span
        if not isinstance(asked, GPAC):
            return self.exact((0.0, span))
        tolerance = asked.tolerance
        if tolerance is None:
            # A variance or a regression magnifies errors, so take all the digits there are.
            least = asked.calibrate(Bounds.stated((0, span)), self.most_links).least_tolerance
            tolerance = min(max(1.5 * float(least[0]), 1e-12 * span), RELATIVE_TOLERANCE * span)
        return replace(asked, range=(0.0, span), tolerance=tolerance)

    @cached_property
    def _bounds(self) -> list[Bounds]:
        return list(map(sum_bounds, self.query.panels))

    @property
    def _noise(self) -> str | None:
        """A note, if the protocol does not promise its tolerance."""
        protocol = self.protocol
        if not isinstance(protocol, GPAC) or (protocol.keeps_mean and protocol.rounds is None):
            return None
        cause = "a fixed number of rounds" if protocol.keeps_mean else protocol.name
        return f"{cause} may leave noise in the totals, counts included"

    def _shares(self, at: int, panel: Panel, holder: Indices, holders: int) -> Floats:
        query, bounds = self.query.panels[at], self._bounds[at]
        sums = party_sums(query, panel.numbers, panel.weights, holder, holders)
        if query.radix:
            assert self.decimals is not None
            low, carries = split_sums(panel.numbers, self.decimals, query.radix, holder, holders)
            sums[:, query.layout["sums"]] = low
            sums = np.hstack([sums, carries])
        # Values and rows are checked, so only the last bit's rounding can lie outside.
        return ((sums - bounds.low) / bounds.width).clip(0, 1) * self.span

    def _totals(self, mean: Floats, parties: int) -> list[list[Totals]]:
        if isinstance(self.protocol, GPAC):
            precision = ROUNDING + (self.protocol.tolerance or 0) / self.span
        else:
            precision = share_precision(parties)

        def cell(query: Query, bounds: Bounds, shares: Floats) -> Totals:
            sums = parties * (bounds.low + shares / self.span * bounds.width)
            return Totals.settled(query, sums, parties * precision * bounds.width, self.decimals)

        return [list(map(cell, self.query.panels, self._bounds, group)) for group in mean]

    def _counts(self, cells: list[list[Totals]]) -> Indices | None:
        if not self.query.needs("rows") or self._noise or cells[0][0].slack[0]:
            return None
        return np.array([[cell.sums[0] for cell in group] for group in cells], np.int64)

    def statistics(self, totals: Sequence[Total], note: Note) -> Statistics:
        if self._noise is None:
            return super().statistics(totals, note)
        note(self._noise)
        try:
            return replace(super().statistics(totals, ignore), bounded=False)
        except InputError as error:
            raise InputError(f"{self._noise}, and here they give no answer: {error}") from None

    def _statistics(self, at: int, cells: list[Totals], parties: int, note: Note) -> Statistics:
        panel = self.query.panels[at]

        def fail(why: str) -> None:
            if not self.query.grouped and len(self.query.panels) == 1:
                raise InputError(why)
            note(f"{why}, in {panel.measured[0]}" if len(self.query.panels) > 1 else why)

        totals = Totals.pooled(cells)
        promised = self.decimals is not None and "sum" in panel.stats and panel.weights is None
        if promised and None in totals.exact:
            note(
                f"this roster cannot keep a sum exact to {self.decimals} decimals, and fewer "
                "digits are shown. To get every digit, write the roster again with this version of "
                "hushmean"
            )
        return derive(panel, totals, note, fail)

    def _warnings(self, cells: list[list[Totals]]) -> Sequence[str]:
        at = self.query.layout["weight"]
        for sums, slack, _ in (cell for group in cells for cell in group):
            if not self._noise and (np.abs(sums[at] - np.rint(sums[at])) > slack[at]).any():
                return no_counts(self.query)
        return []


@dataclass(frozen=True, eq=False)
class PrivatePooling(Pooling):
    """ε-differentially private for a row that is added or removed; 2ε for one replaced.

    Each row is put on a grid first, so the sums are whole numbers, which `exact` keeps whole. A row
    lies in one group, so more groups cost no more noise.

    Attributes:
        counted: the noise under which an earlier step has counted the rows, if one has. This step
            then has the rest of ε, and does not count again: every party repeats the noisy count,
            so that this step's total is the whole result.
    """

    counted: Laplace | None = None

    def __post_init__(self) -> None:
        ends, decimals = np.array(self.query.ranges, float), self.decimals
        if decimals is not None and (ends.round(decimals) != ends).any():
            # Otherwise it would depend on the rows whether rounding leaves the range.
            raise InputError(f"give a range whose ends have at most {decimals} decimals")

    @classmethod
    def suits(cls, query: Query, asked: Protocol) -> bool:
        return asked.mechanism is not None

    @cached_property
    def grids(self) -> tuple[RowGrid, ...]:
        return tuple(map(RowGrid.fine, self.query.panels))

    @cached_property
    def _one_cell(self) -> tuple[Bounds, Laplace]:
        """The ranges and the noise of a cell's sums, which are alike in all cells."""
        assert self.asked.mechanism is not None
        grids, bounds = self.grids, self.grids[0].bounds
        epsilon, parts = self.asked.mechanism.epsilon, sum(grid.parts for grid in grids)
        if self.counted is None:
            return bounds, Laplace(epsilon, grids[0].row_reach * parts)
        epsilon -= self.counted.epsilon
        sensitivity = grids[0].row_reach * (parts - len(grids))
        bounds.high[0], sensitivity[0] = MOST_COUNTED, _NO_NOISE * epsilon
        return bounds, Laplace(epsilon, sensitivity)

    @cached_property
    def protocol(self) -> Noised:
        (bounds, noise), cells = self._one_cell, self.query.group_count * len(self.grids)
        assert noise.sensitivity is not None
        return Noised(
            range=(np.tile(bounds.low, cells), np.tile(bounds.high, cells)),
            decimals=0,
            resist=self.asked.colluders,
            fitted=noise.for_rows(np.tile(noise.sensitivity, cells)),
        )

    def _shares(self, at: int, panel: Panel, holder: Indices, holders: int) -> Floats:
        return self.grids[at].sums(panel.numbers, holder, holders)

    def restricted(self, shares: Floats, released: Indices) -> Floats:
        cells = super().restricted(shares, released).reshape(-1, *self.query.shape)
        cells[..., 0] = released
        return cells.reshape(shares.shape)

    def _totals(self, mean: Floats, parties: int) -> list[list[Indices]]:
        totals = np.rint(mean * parties).astype(np.int64)
        if self.counted:
            totals[..., 0] = np.rint(mean[..., 0])
        return list(map(list, totals))

    def _counts(self, cells: list[list[Indices]]) -> Indices:
        return np.array(cells)[..., 0].clip(0)

    def _statistics(self, at: int, cells: list[Indices], parties: int, note: Note) -> Statistics:
        grid, fitted = self.grids[at], self._one_cell[1]
        if self.counted:  # the count has the earlier step's noise
            first, rest = self.counted.sensitivity, fitted.sensitivity
            assert first is not None and rest is not None
            fitted = fitted.for_rows(np.r_[first * fitted.epsilon / self.counted.epsilon, rest[1:]])
        one_cell = replace(self.protocol, range=None, fitted=fitted)
        noise = one_cell.encoding(grid.bounds, parties).noise
        assert isinstance(noise, SharedNoise)
        noise = replace(noise, members=noise.members * len(cells))  # each cell brings its own
        return private_statistics(grid, np.sum(cells, axis=0), noise, note)
