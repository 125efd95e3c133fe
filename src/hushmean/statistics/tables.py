"""A run's results as tables of text, to the digits that they back."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from hushmean.statistics.results import Statistics


class Table(NamedTuple):
    """`bars` has each row's share of the tallest bin, if the table is a histogram."""

    header: list[str]
    rows: list[list[str]]
    bars: tuple[float, ...] = ()


def rounded(value: float, tolerance: float) -> str:
    """A number to the digits that its tolerance backs.

    >>> rounded(35.949152542372, 2.8e-7), rounded(5.00000000001, 1e-8), rounded(-1e-12, 1e-9)
    ('35.949153', '5', '0')
    """
    if tolerance > 0 and math.isfinite(tolerance):
        value = round(value, math.floor(-math.log10(tolerance) + 1e-9))
    return repr(float(value) + 0.0).removesuffix(".0")


def with_interval(value: float, low: float, high: float) -> str:
    """A noisy number and its 95% interval, to the digits that matter.

    >>> with_interval(35.94915, 28.2412, 43.6571)
    '35.9 (95%: 28.2 to 43.7)'
    """
    within = (high - low) / 200 if math.isfinite(high - low) else abs(value) / 1000
    return "{} (95%: {} to {})".format(*(rounded(x, within) for x in (value, low, high)))


def statistics_tables(statistics: Statistics, *, edges: bool = True) -> Iterator[Table]:
    """Without `edges`, bins are numbered and quantiles rough, so as not to show a range's ends."""
    values, intervals = statistics.values, statistics.intervals

    def cell(stat: str, column: str) -> str:
        if ends := intervals.get(stat, {}).get(column):
            return with_interval(values[stat][column], *ends)
        return rounded(values[stat][column], statistics.slack.get(stat, {}).get(column, 0))

    def quantile(column: str, level: str) -> str:
        value = values["quantiles"][column][level]
        if ends := intervals.get("quantiles", {}).get(column):
            return with_interval(value, ends[0][level], ends[1][level])
        return rounded(value, values["quantile_resolution"][column] / (100 if edges else 10))

    single = [stat for stat in ("count", "mean", "sum", "variance") if stat in values]
    rows = [[column, *(cell(stat, column) for stat in single)] for column in values["mean"]]
    yield Table(["column", *single], rows)
    if quantiles := values.get("quantiles"):
        resolution, digits = values["quantile_resolution"], 3 if edges else 1
        levels = [f"{float(level):.0%}" for level in next(iter(quantiles.values()))]
        reach = {c: float(f"{resolution[c]:.{digits}g}") for c in quantiles}
        rows = [
            [c, *(quantile(c, level) for level in found), f"±{reach[c]:.3g}"]
            for c, found in quantiles.items()
        ]
        yield Table(["quantiles", *levels, "resolution"], rows)
    for column, counts in values.get("histogram", {}).items():
        most = max(*counts, 1e-300)
        shown = [rounded(count, most * 1e-6 * isinstance(count, float)) for count in counts]
        if ends := intervals.get("histogram", {}).get(column):
            shown = list(map(with_interval, counts, *ends))
        rows = [
            [f"{low:.10g} to {high:.10g}" if edges else f"bin {at + 1}", shown[at]]
            for at, (low, high) in enumerate(pairwise(values["bin_edges"][column]))
        ]
        yield Table([column, "count"], rows, tuple(count / most for count in counts))
    if "regression" in values:
        rows = [[name, cell("regression", name)] for name in values["regression"]]
        yield Table(["regression", "coefficient"], rows)
