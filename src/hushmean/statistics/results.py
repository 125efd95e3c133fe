"""From the pooled totals, each known to within some slack, to the statistics."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hushmean.errors import InputError, listing
from hushmean.statistics.query import Query
from hushmean.statistics.regression import least_squares
from hushmean.statistics.sums import bin_edges, centres
from hushmean.types import Floats, Note

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_ROUGH = 1e-5  # a relative error bound above this is worth a note


@dataclass(frozen=True, eq=False)
class Statistics:
    """`values[stat][column]` for each statistic asked for, and for `mean`.

    A histogram adds `bin_edges`, and quantiles add `quantile_resolution`. `slack[stat][column]`
    bounds the error that averaging leaves in a single number.

    A private result has `intervals[stat][column]`, a (low, high) that holds the true value at
    least 95% of the time. Each end has the value's shape: a list for a histogram, a mapping for
    quantiles, and otherwise a number.
    """

    values: dict[str, dict[str, Any]]
    slack: dict[str, dict[str, float]]
    totals_learned: list[str]
    intervals: dict[str, dict[str, tuple[Any, Any]]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        found = {**self.values, "totals_learned": self.totals_learned}
        if self.intervals:
            found["intervals"] = {
                stat: {column: list(ends) for column, ends in columns.items()}
                for stat, columns in self.intervals.items()
            }
        return found


def derive(
    query: Query, totals: Floats, slacks: Floats, decimals: int | None, note: Note
) -> Statistics:
    """`decimals` are the places that all values are known to have, if any."""
    total = {kind: totals[at] for kind, at in query.layout.items()}
    slack = {kind: slacks[at] for kind, at in query.layout.items()}
    for kind in ("rows", "bins") if query.weights is None else ("rows",):
        if (slack[kind] < 0.5).all():
            total[kind], slack[kind] = np.rint(total[kind]), np.zeros_like(slack[kind])
        else:
            note(f"counts may be off by {slack[kind].max():.0f}: lower the tolerance, or use exact")
    mass = "rows" if query.weights is None else "weight"
    weight, weight_slack = float(total[mass][0]), float(slack[mass][0])
    if weight <= weight_slack:
        raise InputError("there is nothing to summarise: no complete row has a weight above 0")

    shift = total["sums"] / weight
    shift_slack = (slack["sums"] + np.abs(shift) * weight_slack) / weight
    sums = total["sums"] + weight * centres(query)
    sums_slack = slack["sums"] + weight_slack * np.abs(centres(query))
    mean = centres(query) + shift
    if decimals is not None and query.weights is None and (sums_slack < 0.5 / 10**decimals).all():
        sums = sums.round(decimals)
        mean = sums / weight

    found: dict[str, Any] = {"mean": mean}
    errors = {"mean": shift_slack}
    if "sum" in query.stats:
        found["sum"], errors["sum"] = sums, sums_slack
    if "count" in query.stats:
        found["count"] = np.full(len(mean), round(total["rows"][0]))
    if "variance" in query.stats:
        if weight - 1 <= weight_slack:
            raise InputError("a sample variance needs more than one row, or a total weight above 1")
        scatter = total["squares"] - weight * shift**2
        scatter_slack = slack["squares"] + 2 * weight * np.abs(shift) * shift_slack
        found["variance"] = np.maximum(scatter, 0) / (weight - 1)
        errors["variance"] = (scatter_slack + found["variance"] * weight_slack) / (weight - 1)
        _note_if_rough("variance", query.measured, found["variance"], errors["variance"], note)
    if query.needs("bins"):
        counts = np.where(np.abs(total["bins"]) > slack["bins"], total["bins"], 0.0)
        found |= from_bins(query, counts.reshape(len(mean), query.bins))

    values = {stat: keyed(query.measured, numbers) for stat, numbers in found.items()}
    bounds = {stat: keyed(query.measured, numbers) for stat, numbers in errors.items()}
    if query.regresses:
        products, products_slack = (
            _symmetric(part["squares"], part["products"]) for part in (total, slack)
        )
        moved = weight * np.outer(np.abs(shift), shift_slack)
        fit = least_squares(
            query,
            products - weight * np.outer(shift, shift),
            products_slack + moved + moved.T,
            mean,
            shift_slack,
        )
        values["regression"] = keyed(fit.names, fit.coefficients)
        bounds["regression"] = keyed(fit.names, fit.slack)
        _note_if_rough("regression", fit.names, fit.sizes, fit.slack, note)
    return Statistics(values, bounds, query.totals_learned)


def keyed(names: tuple[str, ...], numbers: Any) -> dict[str, Any]:
    return dict(zip(names, np.asarray(numbers).tolist(), strict=True))


def _symmetric(diagonal: Floats, above: Floats) -> Floats:
    matrix = np.zeros((len(diagonal), len(diagonal)))
    matrix[np.triu_indices(len(diagonal), 1)] = above
    return matrix + matrix.T + np.diag(diagonal)


def _note_if_rough(
    stat: str, names: tuple[str, ...], sizes: Floats, slack: Floats, note: Note
) -> None:
    if len(rough := np.flatnonzero(slack > _ROUGH * sizes)):
        note(
            f"the {stat} for {listing(names[i] for i in rough)} is sure only to "
            f"±{slack[rough].max():.1g}. Ranges that fit each column, or exact, give more digits"
        )


def from_bins(query: Query, counts: Floats) -> dict[str, Any]:
    edges = bin_edges(query)
    found: dict[str, Any] = {}
    if "histogram" in query.stats:
        found["histogram"] = counts if query.weights else np.rint(counts).astype(np.int64)
        found["bin_edges"] = edges
    if "quantiles" in query.stats:
        found["quantiles"] = [
            keyed(tuple(map(str, QUANTILES)), _quantiles(column, ends, query.weights is None))
            for column, ends in zip(counts.clip(0), edges, strict=True)
        ]
        found["quantile_resolution"] = query.bounds.width / query.bins
    return found


def _quantiles(counts: Floats, edges: Floats, whole_rows: bool) -> Floats:
    """Quantiles to within one bin, with each bin's rows spread evenly across it."""
    through = np.cumsum(counts)
    if through[-1] <= 0:
        raise InputError("the noise left no count in any bin, so there are no quantiles")

    def value_at(mass: Floats) -> Floats:
        at = np.searchsorted(through, mass).clip(None, len(counts) - 1)
        unfilled = (through[at] - mass) / np.maximum(counts[at], np.finfo(float).tiny)
        value: Floats = edges[at + 1] - unfilled * (edges[at + 1] - edges[at])
        return value

    if not whole_rows or through[-1] < 1:
        return value_at(np.array(QUANTILES) * through[-1])
    # NumPy's default: interpolate between the two rows around rank q · (rows − 1).
    part, rank = np.modf(np.array(QUANTILES) * (through[-1] - 1))
    following = np.minimum(rank + 1, through[-1] - 1)
    between: Floats = (1 - part) * value_at(rank + 0.5) + part * value_at(following + 0.5)
    return between
