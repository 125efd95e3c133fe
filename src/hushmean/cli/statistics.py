"""Statistics as tables on a terminal."""

from itertools import pairwise

from hushmean.cli.console import rounded, say, show_table
from hushmean.statistics.results import Statistics


def show_statistics(statistics: Statistics) -> None:
    values = statistics.values

    def cell(stat: str, column: str) -> str:
        return rounded(values[stat][column], statistics.slack.get(stat, {}).get(column, 0))

    single = [stat for stat in ("count", "mean", "sum", "variance") if stat in values]
    rows = ([column, *(cell(stat, column) for stat in single)] for column in values["mean"])
    show_table(rows, ["column", *single])
    if quantiles := values.get("quantiles"):
        say()
        resolution = values["quantile_resolution"]
        levels = [f"{float(level):.0%}" for level in next(iter(quantiles.values()))]
        rows = (
            [c, *(rounded(q, resolution[c] / 100) for q in found.values()), f"±{resolution[c]:.3g}"]
            for c, found in quantiles.items()
        )
        show_table(rows, ["quantiles", *levels, "resolution"])
    for column, counts in values.get("histogram", {}).items():
        say()
        bins = zip(pairwise(values["bin_edges"][column]), counts, strict=True)
        most = max(*counts, 1e-300)
        rows = (
            [f"{low:.10g} to {high:.10g}", rounded(count, most * 1e-6 * isinstance(count, float)),
             "█" * round(30 * count / most)]
            for (low, high), count in bins
        )  # fmt: skip
        show_table(rows, [column, "count", ""])
    if "regression" in values:
        say()
        rows = ([name, cell("regression", name)] for name in values["regression"])
        show_table(rows, ["regression", "coefficient"])
    say()
    say(f"Everybody learns, of the pooled table: {'; '.join(statistics.totals_learned)}.")
