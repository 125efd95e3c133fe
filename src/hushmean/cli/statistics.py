"""Statistics as tables on a terminal."""

from itertools import pairwise

from hushmean.cli.console import rounded, say, show_table, with_interval
from hushmean.statistics.results import Statistics


def show_statistics(statistics: Statistics) -> None:
    """The tables alone. What the totals reveal is for the run's statement to say."""
    values, intervals = statistics.values, statistics.intervals

    def cell(stat: str, column: str) -> str:
        if ends := intervals.get(stat, {}).get(column):
            return with_interval(values[stat][column], *ends)
        return rounded(values[stat][column], statistics.slack.get(stat, {}).get(column, 0))

    def quantile(column: str, level: str) -> str:
        value = values["quantiles"][column][level]
        if ends := intervals.get("quantiles", {}).get(column):
            return with_interval(value, ends[0][level], ends[1][level])
        return rounded(value, values["quantile_resolution"][column] / 100)

    single = [stat for stat in ("count", "mean", "sum", "variance") if stat in values]
    rows = ([column, *(cell(stat, column) for stat in single)] for column in values["mean"])
    show_table(rows, ["column", *single])
    if quantiles := values.get("quantiles"):
        say()
        resolution = values["quantile_resolution"]
        levels = [f"{float(level):.0%}" for level in next(iter(quantiles.values()))]
        rows = (
            [c, *(quantile(c, level) for level in found), f"±{resolution[c]:.3g}"]
            for c, found in quantiles.items()
        )
        show_table(rows, ["quantiles", *levels, "resolution"])
    for column, counts in values.get("histogram", {}).items():
        say()
        most = max(*counts, 1e-300)
        shown = [rounded(count, most * 1e-6 * isinstance(count, float)) for count in counts]
        if ends := intervals.get("histogram", {}).get(column):
            shown = list(map(with_interval, counts, *ends))
        bins = zip(pairwise(values["bin_edges"][column]), shown, counts, strict=True)
        rows = (
            [f"{low:.10g} to {high:.10g}", text, "█" * round(30 * count / most)]
            for (low, high), text, count in bins
        )
        show_table(rows, [column, "count", ""])
    if "regression" in values:
        say()
        rows = ([name, cell("regression", name)] for name in values["regression"])
        show_table(rows, ["regression", "coefficient"])
