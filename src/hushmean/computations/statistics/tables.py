"""Statistics as tables: of text, to the digits that they back, or of numbers for a file."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from hushmean.computations.statistics.grouping import label
from hushmean.computations.statistics.query import INTERCEPT
from hushmean.computations.statistics.results import GroupStatistics, Statistics
from hushmean.display import Table, rounded, with_interval
from hushmean.values.record import TALLY

_SINGLE = ("count", "mean", "sum", "std", "variance", "median")
# These have tables of their own, or only go with another figure.
_APART = {"histogram", "bin_edges", "quantiles", "quantile_resolution", "correlation"}
_APART |= {"regression", "standard_errors", "exact_sum", "percentiles", "percentile_resolution"}
_NONE, _WITHHELD = "-", "withheld"
_GROUP_DIGITS = 1e-7  # of a figure's size: a table of groups is for reading, and JSON has the rest


def statistics_tables(statistics: Statistics, *, edges: bool = True) -> Iterator[Table]:
    """Without `edges`, bins are numbered and quantiles rough, so as not to show a range's ends."""
    if (own := statistics.own_tables()) is not None:
        yield from own
        return
    values, groups = statistics.values, [group for group in statistics.groups if group.by]
    names = list(groups[0].by) if groups else []
    rows_of = [*groups, *_all_groups(statistics)]
    parts = [([*by.values()], each) for by, each in rows_of] or [([], statistics)]
    single = [stat for stat in dict.fromkeys([*_SINGLE, *values]) if stat in values.keys() - _APART]
    if list(values["mean"]) == [TALLY] and "count" in values:
        single = ["count"]
    rows = [
        [*levels, column, *_single(each, single, column, edges, brief=bool(groups))]
        for levels, each in parts
        for column in values["mean"]
    ]
    yield Table([*names, "column", *single], rows)
    shown = [(levels, each) for levels, each in parts if each is not None]
    for part in (_percentiles, _quantiles, _correlations, _regression):
        tables = [(levels, t) for levels, each in shown if (t := part(each, edges)).rows]
        if tables:
            rows = [[*levels, *row] for levels, table in tables for row in table.rows]
            yield Table([*names, *tables[0][1].header], rows)
    for by, each in groups or [GroupStatistics({}, statistics)]:
        if each is not None:
            yield from _histograms(each, f", for {label(by)}" if by else "", edges)


def _all_groups(statistics: Statistics) -> list[GroupStatistics]:
    """The groups together as one more group, if there are several and any figure is shown."""
    groups = [group for group in statistics.groups if group.by]
    if len(groups) < 2 or len(statistics.withheld) >= len(statistics.values["mean"]):
        return []
    hidden = any(each is None or each.withheld for _, each in groups)
    first, *others = groups[0].by
    levels = {first: "all shown" if hidden else "all", **dict.fromkeys(others, "")}
    return [GroupStatistics(levels, statistics)]


def _figure(statistics: Statistics, stat: str, column: str, within: float = 0.0) -> str:
    if (value := statistics.values[stat][column]) is None:
        return _NONE
    if ends := statistics.intervals.get(stat, {}).get(column):
        return with_interval(value, *ends)
    if stat == "sum" and column in statistics.values.get("exact_sum", {}):
        return str(statistics.values["exact_sum"][column])
    return rounded(value, max(statistics.slack.get(stat, {}).get(column, 0), within))


def _single(
    statistics: Statistics | None, stats: Sequence[str], column: str, edges: bool, brief: bool
) -> list[str]:
    if statistics is None or column in statistics.withheld:
        return [_WITHHELD, *[""] * (len(stats) - 1)]
    cells = []
    for stat in stats:
        value = statistics.values[stat][column]
        if stat == "median" and value is not None and not statistics.intervals:
            digits, reach = _resolution(statistics, column, edges)
            cells.append(f"{rounded(value, digits)} {reach}")
        else:
            cut = brief and value and stat not in ("count", "sum")
            cells.append(
                _figure(statistics, stat, column, abs(value) * _GROUP_DIGITS if cut else 0)
            )
    return cells


def _resolution(statistics: Statistics, column: str, edges: bool) -> tuple[float, str]:
    """How finely to show a quantile, and how far off it may be."""
    width = statistics.values["quantile_resolution"][column]
    reach = float(f"{width:.{3 if edges else 1}g}")
    return width / (100 if edges else 10), f"±{rounded(reach, 0)}"


def _quantiles(statistics: Statistics, edges: bool) -> Table:
    table = Table([], [])
    for column, found in statistics.values.get("quantiles", {}).items():
        if found is not None:
            digits, reach = _resolution(statistics, column, edges)
            cells = [rounded(value, digits) for value in found.values()]
            if ends := statistics.intervals.get("quantiles", {}).get(column):
                cells = [with_interval(found[at], ends[0][at], ends[1][at]) for at in found]
            table.header[:] = "quantiles", *(f"{float(at):.0%}" for at in found), "resolution"
            table.rows.append([column, *cells, reach])
    return table


def _percentiles(statistics: Statistics, edges: bool) -> Table:
    table = Table([], [])
    for column, found in statistics.values.get("percentiles", {}).items():
        if found is not None:
            off = statistics.values["percentile_resolution"][column]
            table.header[:] = "percentiles", *(f"{100 * float(at):.10g}%" for at in found)
            table.rows.append([column, *(_searched(found[at], off[at]) for at in found)])
    return table


def _searched(value: float | None, off: float) -> str:
    if value is None:
        return _WITHHELD
    if not off:
        return f"{value:.12g}"
    return f"{rounded(value, off / 100)} ±{rounded(float(f'{off:.2g}'), 0)}"


def _correlations(statistics: Statistics, edges: bool) -> Table:
    matrix, rows = statistics.values.get("correlation", {}), []
    for column, found in matrix.items():
        if found is not None:
            within = max(statistics.slack["correlation"][column], 1e-6)
            rows.append(
                [column, *(_NONE if r is None else rounded(r, within) for r in found.values())]
            )
    return Table(["correlation", *matrix], rows)


def _regression(statistics: Statistics, edges: bool) -> Table:
    rows = []
    for name, coefficient in statistics.values.get("regression", {}).items():
        if coefficient is not None:
            within = max(
                1e-4 * (statistics.values["standard_errors"][name] or 0),
                statistics.slack["regression"][name],
            )
            error = _figure(statistics, "standard_errors", name, within)
            rows.append([name, _figure(statistics, "regression", name), error])
    return Table(["regression", "coefficient", "standard error"], rows)


def _histograms(statistics: Statistics, whose: str, edges: bool) -> Iterator[Table]:
    for column, counts in statistics.values.get("histogram", {}).items():
        if counts is None:
            continue
        most = max(*counts, 1e-300)
        shown = [rounded(count, most * 1e-6 * isinstance(count, float)) for count in counts]
        if ends := statistics.intervals.get("histogram", {}).get(column):
            shown = list(map(with_interval, counts, *ends))
        rows = [
            [f"{low:.10g} to {high:.10g}" if edges else f"bin {at + 1}", shown[at]]
            for at, (low, high) in enumerate(pairwise(statistics.values["bin_edges"][column]))
        ]
        yield Table([column + whose, "count"], rows, tuple(count / most for count in counts))


def tidy_table(statistics: Statistics, *, with_total: bool = False) -> dict[str, Sequence[Any]]:
    """A row for each group and column, as each heading's cells. None stands for no figure."""
    if (own := statistics.own_frame()) is not None:
        return own
    total = _all_groups(statistics) if with_total else []
    groups = [*statistics.groups, *total] or [GroupStatistics({}, statistics)]
    found = [(by, each, column) for by, each in groups for column in statistics.values["mean"]]
    rows = [{} if each is None else dict(_figures(each, column)) for _, each, column in found]
    table: dict[str, Sequence[Any]] = {"column": [column for *_, column in found]}
    for heading in dict.fromkeys([*statistics.values, *(key for row in rows for key in row)]):
        if any(heading in row for row in rows) or heading == "mean":
            table[heading] = [row.get(heading) for row in rows]
    if statistics.groups:
        table["withheld"] = [each is None or column in each.withheld for _, each, column in found]
    levels = {name: [by[name] for by, *_ in found] for name in groups[0][0]}
    return {f"by_{name}" if name in table else name: v for name, v in levels.items()} | table


def _figures(statistics: Statistics, column: str) -> Iterator[tuple[str, Any]]:
    """The intercept stands in the row of the regression's target."""
    bounds = statistics.slack if statistics.bounded else {}
    for stat, by_column in statistics.values.items():
        key, heading = column, stat
        if column not in by_column:
            key, heading = INTERCEPT, f"{stat}_{INTERCEPT}"
        if by_column.get(key) is None or (key != column and stat == "exact_sum"):
            continue
        yield from _flat(heading, by_column[key])
        if key in bounds.get(stat, {}):
            yield f"{heading}_error_bound", bounds[stat][key]
        if ends := statistics.intervals.get(stat, {}).get(key):
            for side, end in zip(("low", "high"), ends, strict=True):
                yield from ((f"{name}_{side}", cell) for name, cell in _flat(heading, end))


def _flat(heading: str, figure: Any) -> list[tuple[str, Any]]:
    if isinstance(figure, list):
        figure = dict(enumerate(figure))
    if isinstance(figure, dict):
        return [(f"{heading}_{key}", cell) for key, cell in figure.items()]
    return [(heading, figure)]
