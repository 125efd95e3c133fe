"""From a survey's exact totals to a `Result`, by the same arithmetic as a live run's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations
from typing import Any, cast

import numpy as np

from hushmean.computations.loop import Total
from hushmean.computations.percentiles import with_percentiles
from hushmean.computations.pooling import StretchedPooling
from hushmean.computations.result import Result
from hushmean.computations.screening import TOO_FEW
from hushmean.computations.statistics import moments
from hushmean.computations.statistics.decimals import ULPS
from hushmean.computations.statistics.results import Statistics
from hushmean.computations.statistics.rows import Panel, Rows
from hushmean.computations.statistics.search import QuantileSearch
from hushmean.computations.statistics.sums import centres
from hushmean.computations.withholding import with_reasons
from hushmean.envelopes.layout import Cell, Layout, Totals
from hushmean.envelopes.quantiles import Interpolated
from hushmean.envelopes.statement import totals_learned
from hushmean.errors import printable
from hushmean.findings.cells import review_cells
from hushmean.findings.setting import Setting
from hushmean.types import Floats, Note
from hushmean.values.names import Numbered
from hushmean.values.record import LONE_COLUMN, by_column


def figures(layout: Layout, totals: Totals, parties: int, note: Note) -> Result:
    terms = layout.terms
    if (query := terms.query) is None:
        return _mean(layout, totals, parties)
    table = _OpenedPooling(query, terms.protocol, 0, layout, totals)
    panels = list(map(Panel.empty, query.panels))
    no_rows = Rows(panels, 1, query.group_count, [], by_column(query.measured))
    result = table.finish([Total.of(parties, np.zeros(query.length))], no_rows, note)
    assert result.statistics is not None
    # Whoever tallies sees what a party with no rows would see.
    setting = Setting.of_terms(terms, terms.graph, party=0)
    found, dominated = review_cells(setting, no_rows, result.statistics)
    return replace(result, warnings=[*result.warnings, *found], _dominated=dominated)


def _mean(layout: Layout, totals: Totals, parties: int) -> Result:
    terms = layout.terms
    sums = [totals[place] * measure.step for place, measure in enumerate(terms.measures, 1)]
    mean = np.array([float(total / parties) for total in sums])
    whole = all(total.denominator == 1 for total in sums)
    columns = terms.columns or ([LONE_COLUMN] if len(sums) == 1 else Numbered(len(sums)))
    restore = np.array if isinstance(columns, Numbered) else by_column(columns)
    return Result(
        mean=restore(mean),
        columns=columns,
        tolerance=np.zeros(1),
        _flat=[mean],
        _sum=lambda: restore(np.array(list(map(int if whole else float, sums)))),
    )


@dataclass(frozen=True, eq=False)
class _OpenedPooling(StretchedPooling):
    """Takes each cell's sums from the `opened` totals, and not from a mean of shares."""

    layout: Layout
    opened: Totals

    def statistics(self, totals: Sequence[Total], note: Note) -> Statistics:
        query, released = self.query, self.layout.released(self.opened)
        found = self.results(totals[0].mean, totals[0].parties, note, query.withholds)
        why = {(c.group, c.panel): text for c in self.layout.cells if (text := self._reason(c))}
        found = with_reasons(found, query, why, note)
        if query.quantiles:
            search = cast(QuantileSearch, Interpolated(query, released, self.opened))
            found = with_percentiles(found, query, search, note)
        return replace(found, totals_learned=totals_learned(query))

    def _reason(self, cell: Cell) -> str:
        if (rare := self.layout.rare_rows(cell, self.opened)) is None:
            return ""
        at, mark = rare
        name = printable(self.query.panels[cell.panel].measured[at])
        value = float(mark * cell.columns[at].measure.step)
        return f"the rows whose {name} is not {value:.15g} {TOO_FEW}"

    def _totals(self, mean: Floats, parties: int) -> list[list[moments.Totals]]:
        cells, panels = list(map(self._of_cell, self.layout.cells)), len(self.query.panels)
        return [cells[at : at + panels] for at in range(0, len(cells), panels)]

    def _statistics(
        self, at: int, cells: list[moments.Totals], parties: int, note: Note
    ) -> Statistics:
        """A figure with no value is only noted, since the certificate holds all the same."""
        return moments.derive(self.query.panels[at], moments.Totals.pooled(cells), note, note)

    def _of_cell(self, cell: Cell) -> moments.Totals:
        """Sums about the ranges' middles, each rounded once. What is not open counts as 0."""
        query, measures = self.query.panels[cell.panel], self.layout.terms.measure_of
        unit = Fraction(1) if query.weights is None else measures[query.weights].step

        def total(number: Any, *steps: Fraction) -> Fraction:
            value = self.opened.get(number.place, 0) * unit
            for step in steps:
                value *= step
            return value

        weight, middle = total(cell.weight), list(map(Fraction, centres(query).tolist()))
        steps = [column.measure.step for column in cell.columns]
        sums = [total(c.sum, step) for c, step in zip(cell.columns, steps, strict=True)]

        def about_middles(number: Any, i: int, j: int) -> Fraction:
            moved = middle[i] * sums[j] + middle[j] * sums[i] - middle[i] * middle[j] * weight
            return total(number, steps[i], steps[j]) - moved

        pairs = zip(cell.products, combinations(range(len(sums)), 2), strict=False)
        squares = enumerate(cell.columns if query.needs("squares") else ())
        parts: dict[str, list[Any]] = {
            "rows": [self.opened.get(cell.count.rows.place, 0)],
            "weight": [weight],
            "sums": [own - weight * centre for own, centre in zip(sums, middle, strict=True)],
            "squares": [about_middles(column.squares, at, at) for at, column in squares],
            "products": [about_middles(number, *pair) for number, pair in pairs],
            "bins": [
                total(column.bins[at]) if at < len(column.bins) else 0
                for column in cell.columns
                for at in range(query.most_bins if column.bins else 0)
            ],
        }
        flat = [each for kind in query.layout if query.needs(kind) for each in parts[kind]]
        rounded = np.array(list(map(float, flat)))
        slack = ULPS * np.abs(rounded)
        for kind in ("rows", "bins") if query.weights is None else ("rows",):
            slack[query.layout[kind]] = 0
        exact: list[Fraction | None] = [s if query.weights is None else None for s in sums]
        return moments.Totals(rounded, slack, exact)
