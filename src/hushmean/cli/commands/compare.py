"""`hushmean compare`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Context, Option

from hushmean.cli import options
from hushmean.cli.console import note, progress_bar, say, show_json, show_table, warn
from hushmean.cli.reading import with_reading
from hushmean.files.figures import figure_kind
from hushmean.files.storage.atomic import atomic_write, require_room
from hushmean.files.tables.reading import Reading


@with_reading
def compare(
    context: Context,
    values: options.AllValuesArgument,
    *,
    graph: options.GraphOption = None,
    id_column: options.IdOption = None,
    column: Annotated[
        str | None, Option(metavar="COL", help="The column to compare on. Default: the first.")
    ] = None,
    range_: options.RangeOption = None,
    epsilon: Annotated[
        float | None,
        Option(metavar="E", help="How close a guess must be. Default: 1% of the range's width."),
    ] = None,
    sigma: Annotated[
        float | None, Option(metavar="S", help="Every protocol's noise. Default: 100 × the width.")
    ] = None,
    dp_epsilon: Annotated[
        float | None,
        Option(
            metavar="E",
            help="The ε of both dp and exact+dp. Default: the ε that σ gives under dp.",
        ),
    ] = None,
    mixing: Annotated[
        Literal["fast", "plain"],
        Option(metavar="fast|plain", help="The same for every protocol; plain is the paper's."),
    ] = "fast",
    coalition: Annotated[
        str | None, Option(metavar="A,B", help="The insider. Default: the best-linked node.")
    ] = None,
    attack: Annotated[
        int | None,
        Option(metavar="TRIALS", help="Runs to attack, or 0. Default: enough for 20,000 guesses."),
    ] = None,
    seed: options.SeedOption = None,
    report: options.ReportOption = None,
    figure: Annotated[
        Path | None, Option(metavar="F", help="Draw the comparison as .png, .pdf or .svg.")
    ] = None,
    as_json: options.JsonOption = False,
    reading: Reading,
) -> None:
    """Run every protocol on your graph and values: error, rounds, bytes and privacy.

    Example: hushmean compare examples/meters.csv --graph examples/lines.csv --figure compare.png
    """
    from hushmean.studies import comparison
    from hushmean.studies.outcomes import explanations, outcome_table

    kind = figure_kind(figure) if figure else "png"
    require_room([values, *(graph or ())], [report, figure])
    with progress_bar("protocols") as progress:
        found = comparison.compare(
            values,
            graph,
            epsilon=epsilon,
            range=range_,
            sigma=sigma,
            dp_epsilon=dp_epsilon,
            mixing=mixing,
            coalition=options.members([] if coalition is None else [coalition]),
            attack=attack,
            id_column=id_column,
            column=column,
            seed=seed,
            progress=progress,
            **reading.keywords(),
        )
    for remark in found.notes:
        note(remark)
    note("this is a simulation, with all values in one process")
    if as_json:
        show_json(found.to_dict())
    else:
        header, rows = outcome_table(found)
        show_table(rows, header)
        say()
        for sentence in explanations(found):
            say(sentence)
    for warning in found.privacy.warnings:
        warn(warning)
    if figure:
        from hushmean.report.comparison_figure import comparison_figure

        with atomic_write(figure) as file:
            file.write(comparison_figure(found, kind))
    if report:
        from hushmean.report.origin import Origin
        from hushmean.report.page import write_report

        origin = Origin(context.obj, {"Values": values, "Graph": graph or "made by hushmean"})
        write_report(report, comparison=found, origin=origin)
