"""From a cell's totals, each known to within some slack, to statistics with error bounds."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np

from hushmean.computations.statistics.decimals import ULPS
from hushmean.computations.statistics.quantiles import from_bins
from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.regression import least_squares
from hushmean.computations.statistics.results import Statistics, blank, keyed
from hushmean.computations.statistics.sums import bin_counts, centres
from hushmean.errors import InputError, listing
from hushmean.messages import flag
from hushmean.types import Floats, Note

_ROUGH = 1e-5  # a relative error bound above this is worth a note


class Totals(NamedTuple):
    """Sums that lie as in `Query.layout`. `exact` has each column's own sum, where that is sure."""

    sums: Floats
    slack: Floats
    exact: list[Fraction | None]

    @classmethod
    def settled(cls, query: Query, sums: Floats, slack: Floats, decimals: int | None) -> Self:
        """Round back whatever is known to be whole, or to have so many `decimals`."""
        sums, slack, at = sums.copy(), slack.copy(), query.layout
        whole = [
            "rows",
            *["bins"] * (query.weights is None),
            *["sums", "carries"] * query.needs("carries"),
        ]
        for part in (at[kind] for kind in whole):
            if (slack[part] < 0.5).all():
                sums[part], slack[part] = np.rint(sums[part]), 0
        exact: list[Fraction | None] = [None] * len(query.measured)
        if decimals is None or query.weights is not None or slack[0]:
            return cls(sums, slack, exact)
        rows, unit = int(sums[0]), Fraction(1, 10**decimals)
        for column, centre in enumerate(centres(query).tolist()):
            place, offset = at["sums"].start + column, rows * Fraction(centre)
            if query.radix:
                steps = int(sums[place]) + query.radix * int(sums[at["carries"]][column])
            elif slack[place] + ULPS * abs(offset) < unit / 2:
                steps = round((Fraction(sums[place]) + offset) / unit)
            else:
                continue
            exact[column], sums[place] = steps * unit, float(steps * unit - offset)
            # A decimal is not quite the float that stood for it in the squares.
            slack[place] = ULPS * (abs(sums[place]) + abs(offset))
        return cls(sums, slack, exact)

    @classmethod
    def pooled(cls, cells: Sequence[Self]) -> Self:
        sums, slack, exact = zip(*cells, strict=True)
        columns = zip(*exact, strict=True)
        pooled = [None if None in each else sum(each, Fraction()) for each in columns]
        return cls(np.sum(sums, axis=0), np.sum(slack, axis=0), pooled)


class _Figure(NamedTuple):
    value: Floats
    slack: Floats


def derive(query: Query, totals: Totals, note: Note, fail: Note) -> Statistics:
    """The statistics. `fail` is called with the reason if a figure has no value, and may raise."""
    total = {kind: _Figure(totals.sums[at], totals.slack[at]) for kind, at in query.layout.items()}
    if (off := total["rows"].slack.max(initial=0)) > 0:
        limit = flag("--max-rows")
        note(f"counts may be off by {off:.0f}: lower the tolerance or {limit}, or use exact")
    weight, weight_slack = (float(x[0]) for x in total["weight" if query.weights else "rows"])
    values = blank(query).values
    if "count" in query.stats:
        values["count"] = dict.fromkeys(query.measured, round(total["rows"].value[0]))
    if weight <= weight_slack:
        fail("there is nothing to summarise: no complete row has a weight above 0")
        return Statistics(values, {})

    moments = _Moments(query, total, weight, weight_slack)
    figures = moments.first(totals.exact)
    sums = keyed(query.measured, figures["sum"].value)
    if {"variance", "std"} & set(query.stats):
        if weight - 1 > weight_slack:
            figures |= moments.spread()
        else:
            fail("a sample variance needs more than one row, or weights that add up to more than 1")
    figures = {stat: figure for stat, figure in figures.items() if stat in values}
    values |= {stat: keyed(query.measured, figure.value) for stat, figure in figures.items()}
    slack = {stat: keyed(query.measured, figure.slack) for stat, figure in figures.items()}
    for stat, figure in figures.items():
        if stat != "mean" or "sum" not in figures:
            _note_if_rough(stat, query.measured, np.abs(figure.value), figure.slack, note)
    if "sum" in query.stats and (spelt := _spelt_sums(query, totals.exact)):
        values["exact_sum"] = spelt
    counted = {}
    if query.needs("bins"):
        bins = total["bins"]
        counts = bin_counts(query, np.where(np.abs(bins.value) > bins.slack, bins.value, 0.0))
        counted = keyed(query.measured, counts)
        values |= {s: keyed(query.measured, each) for s, each in from_bins(query, counts).items()}
    if "correlation" in query.stats:
        matrix, off = moments.correlation()
        values["correlation"] = keyed(query.measured, [keyed(query.measured, r) for r in matrix])
        slack["correlation"] = keyed(query.measured, off.max(axis=1))
        _note_if_rough("correlation", query.measured, np.ones(len(off)), off.max(axis=1), note)
    if query.regresses:
        try:
            fit = least_squares(query, weight, *moments.scatter(), *moments.mean)
        except InputError as error:
            fail(str(error))
        else:
            values["regression"] = keyed(fit.names, fit.coefficients)
            values["standard_errors"] = keyed(fit.names, fit.standard_errors)
            slack["regression"] = keyed(fit.names, fit.slack)
            _note_if_rough("regression", fit.names, fit.sizes, fit.slack, note)
    return Statistics(values, slack, sums=sums, bins=counted)


class _Moments:
    """Sums are about the ranges' middles, and `shift` is the mean's distance from those."""

    def __init__(
        self, query: Query, total: dict[str, _Figure], weight: float, weight_slack: float
    ) -> None:
        self._total, self._weight, self._weight_slack = total, weight, weight_slack
        self._centres, sums = centres(query), total["sums"]
        shift = sums.value / weight
        slack = (sums.slack + np.abs(shift) * weight_slack) / (weight - weight_slack)
        self._shift = _Figure(shift, slack + ULPS * np.abs(shift))
        mean = self._centres + shift
        self.mean = _Figure(mean, self._shift.slack + ULPS * np.abs(mean))

    def first(self, exact: Sequence[Fraction | None]) -> dict[str, _Figure]:
        about, offset = self._total["sums"], self._weight * self._centres
        slack = about.slack + self._weight_slack * np.abs(self._centres) + ULPS * np.abs(offset)
        sums, mean = _Figure(about.value + offset, slack), _Figure(*np.array(self.mean))
        for at, known in enumerate(exact):
            if known is not None:
                sums.value[at], sums.slack[at] = known, 0.0
                mean.value[at] = known / round(self._weight)
                mean.slack[at] = ULPS * abs(mean.value[at])
                if Fraction(repr(float(known))) != known:
                    sums.slack[at] = math.ulp(known)
        return {"mean": mean, "sum": sums}

    def _about_mean(self, products: _Figure, left: Any, right: Any) -> _Figure:
        """Σ w (x − x̄)(y − ȳ), for the columns that `left` and `right` pick."""
        (x, x_slack), (y, y_slack) = ([part[at] for part in self._shift] for at in (left, right))
        moved = self._weight * x * y
        most = (self._weight + self._weight_slack) * (np.abs(x) + x_slack) * (np.abs(y) + y_slack)
        lost = ULPS * (most + np.abs(products.value))
        return _Figure(products.value - moved, products.slack + most - np.abs(moved) + lost)

    def spread(self) -> dict[str, _Figure]:
        scatter = self._about_mean(self._total["squares"], ..., ...)
        variance, freedom = np.maximum(scatter.value, 0) / (self._weight - 1), self._weight - 1
        slack = (scatter.slack + variance * self._weight_slack) / (freedom - self._weight_slack)
        std, least = np.sqrt(variance), np.sqrt(np.maximum(variance - slack, 0))
        std_slack = np.maximum(std - least, np.sqrt(variance + slack) - std) + ULPS * std
        return {"variance": _Figure(variance, slack), "std": _Figure(std, std_slack)}

    def scatter(self) -> _Figure:
        products = _Figure(*map(_symmetric, self._total["squares"], self._total["products"]))
        return self._about_mean(products, np.s_[:, None], np.s_[None, :])

    def correlation(self) -> _Figure:
        """Pearson's. It is NaN for a column that is constant as far as the sums can tell."""
        scatter, slack = self.scatter()
        own, own_slack = scatter.diagonal(), slack.diagonal()
        varies = own > own_slack
        root, least = (np.sqrt(np.where(varies, x, np.nan)) for x in (own, own - own_slack))
        found = scatter / np.outer(root, root)
        most = (np.abs(scatter) + slack) / np.outer(least, least)
        np.fill_diagonal(found, np.where(varies, 1.0, np.nan))
        np.fill_diagonal(most, 1.0)
        return _Figure(found.clip(-1, 1), np.nan_to_num(most - np.abs(found) + ULPS).clip(0, 2))


def _spelt_sums(query: Query, exact: Sequence[Fraction | None]) -> dict[str, str]:
    """The exact sums that a float would misspell."""
    spelt = {}
    for name, known in zip(query.measured, exact, strict=True):
        if known is not None and Fraction(repr(float(known))) != known:
            places = next(d for d in range(99) if 10**d % known.denominator == 0)
            spelt[name] = f"{Decimal(f'{known * 10**places}e-{places}'):f}"
    return spelt


def _symmetric(diagonal: Floats, above: Floats) -> Floats:
    matrix = np.zeros((len(diagonal), len(diagonal)))
    matrix[np.triu_indices(len(diagonal), 1)] = above
    return matrix + matrix.T + np.diag(diagonal)


def _note_if_rough(
    stat: str, names: Sequence[str], sizes: Floats, slack: Floats, note: Note
) -> None:
    if len(rough := np.flatnonzero(slack > _ROUGH * sizes)):
        unit = 10.0 ** math.floor(math.log10(worst := slack[rough].max()))
        decimals = f", as does exact with {flag('--decimals')}" if stat in ("mean", "sum") else ""
        note(
            f"the {stat} for {listing(names[i] for i in rough.tolist())} is accurate only to "
            f"±{math.ceil(worst / unit) * unit:.1g}, since the range is wide for it. A fitting "
            f"{flag('--column-range')} gives more digits{decimals}"
        )
