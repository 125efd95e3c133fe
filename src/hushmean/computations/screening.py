"""Checks that a cell with enough rows does not depend on only a few of them.

A 0/1 column that one row has, or one bonus among zeros, gives that row away through the squares
and products. So does one heavy weight, through the mean. These steps count the rows that matter
before any value is added. They cover only cells that have met the threshold, since the same
counts would give away the rows of a small one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hushmean.computations.loop import Step
from hushmean.computations.script import Script, counting
from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.rows import Panel, Rows
from hushmean.computations.table import TableComputation
from hushmean.errors import printable
from hushmean.types import Flags, Floats

Reasons: TypeAlias = dict[tuple[int, int], str]
"""Why each cell is withheld, by its group and panel."""

UNSTATED_ENDS = (0.0, 1.0)
"""These stand in for the ends of a range that a simulation takes from the data."""

TOO_FEW = "are too few, or come from too few parties"
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Screening:
    """Arrays are groups × panels × sets. A cell's sets are all its rows, and then for each column
    its rows that differ from 0, from the range's low end and from its high end, and under products
    from 1.
    """

    table: TableComputation

    @property
    def query(self) -> Query:
        return self.table.query

    def script(self, released: Flags) -> Script[Reasons]:
        """Find those of the `released` cells that must be withheld after all."""
        reasons: Reasons = {}
        if self.query.counts_rows_that_matter and released.any():
            reasons |= yield from self._rare_rows(released)
            released = without(released, reasons)
        if self.query.weights is not None and released.any():
            reasons |= yield from self._heavy_rows(released)
        return reasons

    def _rare_rows(self, released: Flags) -> Script[Reasons]:
        rule = self.query.rule
        totals = yield from counting(
            self.table.exact((0, self.query.max_rows), decimals=0),
            "(the rows that matter)",
            lambda rows: rule.encode(self._added(rows, released).astype(np.int64)),
        )
        rare = ~rule.passes_or_is_empty(totals.reshape(*released.shape, -1, rule.size))
        return self._reasons(rare, f"{{}} {TOO_FEW}")

    def _heavy_rows(self, released: Flags) -> Script[Reasons]:
        query, share = self.query, self.query.rule.largest_share
        most = query.max_rows * query.heaviest

        def weights(rows: Rows) -> Floats:
            own = self._added(rows, released, weighted=True)
            return (own / most).clip(0, 1).reshape(rows.parties, -1)

        total = yield Step(self.table.exact((0.0, 1.0)), "(the weights)", plan=weights)
        limits = total.sum.reshape(*released.shape, -1) * most * share * _ROUNDING
        heavy = yield from counting(
            self.table.exact((0, query.max_rows), decimals=0),
            "(the heavy rows)",
            lambda rows: self._added(rows, released, heavier_than=limits),
        )
        text = f"one row has more than {share:.0%} of the weight of {{}}"
        return self._reasons(heavy.reshape(limits.shape) > 0, text)

    def _added(
        self,
        rows: Rows,
        released: Flags,
        weighted: bool = False,
        heavier_than: Floats | None = None,
    ) -> NDArray[Any]:
        """For each party, the number or the weight of the rows in each set of a released cell."""
        panels = []
        for at, panel in enumerate(rows.panels):
            holder, holders = rows.holders(panel)
            sets = []
            for index, chosen in enumerate(self._sets(at, panel)):
                least = 0.0 if heavier_than is None else heavier_than[panel.group, at, index]
                kept = chosen & released[panel.group, at] & (panel.weights > least)
                terms = panel.weights[kept] if weighted else None
                sets.append(np.bincount(holder[kept], terms, holders))
            panels.append(np.stack(sets, axis=-1).reshape(rows.parties, rows.groups, -1))
        return np.stack(panels, axis=2)

    def _sets(self, at: int, panel: Panel) -> Iterator[Flags]:
        yield np.ones(len(panel.numbers), bool)
        for column, _, mark in self._marks(at):
            yield panel.numbers[:, column] != mark

    def _marks(self, at: int) -> Iterator[tuple[int, str, float]]:
        """Each column of a panel, by place and name, with each value that its rows may share."""
        panel = self.query.panels[at]
        # A 0/1 column may share a wide range with the others, and have its 1 in all rows but one.
        codes = (0.0, 1.0) if self.query.pairs_columns else (0.0,)
        for column, name in enumerate(panel.measured if self.query.counts_rows_that_matter else ()):
            ends = float(panel.bounds.low[column]), float(panel.bounds.high[column])
            for mark in (*codes, *(UNSTATED_ENDS if name in self.query.unstated else ends)):
                yield column, name, mark

    def _reasons(self, failed: Flags, text: str) -> Reasons:
        reasons = {}
        for group, at in np.argwhere(failed.any(axis=-1)).tolist():
            sets = [f"the rows whose {printable(n)} is not {v:.15g}" for _, n, v in self._marks(at)]
            reasons[group, at] = text.format(["all rows", *sets][failed[group, at].argmax()])
        return reasons


def without(released: Flags, reasons: Reasons) -> Flags:
    left = released.copy()
    for cell in reasons:
        left[cell] = False
    return left
