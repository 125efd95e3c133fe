"""`hushmean average`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Context, Option

from hushmean.cli import options
from hushmean.cli.console import LastWarnings, note, progress_bar, show_json, show_statement
from hushmean.cli.reading import with_reading
from hushmean.cli.results import save_result, show_result
from hushmean.computations.request import Request, RequestKeywords
from hushmean.conflicts import require_compatible
from hushmean.errors import UnfinishedError
from hushmean.files.dictionary import load_dictionary
from hushmean.files.figures import figure_kind
from hushmean.files.storage.atomic import atomic_write, require_room
from hushmean.files.tables.reading import Reading
from hushmean.files.transcript import write_transcript
from hushmean.findings.sentences import is_noisy
from hushmean.protocol.base import GPAC, Protocol
from hushmean.simulation.job import Setup, prepare
from hushmean.simulation.plotting import (
    SHOWS_ERROR,
    SHOWS_VALUES,
    figure_column,
    watched_for_figure,
)
from hushmean.simulation.result import Average
from hushmean.simulation.running import run_job


@with_reading
@options.with_protocol
@options.with_request
def average(
    context: Context,
    values: options.AllValuesArgument,
    *,
    graph: options.GraphOption = None,
    directed: options.DirectedOption = False,
    loss: options.LossOption = None,
    id_column: options.IdOption = None,
    protocol: Protocol,
    seed: options.SeedOption = None,
    transcript: Annotated[
        Path | None, Option(metavar="F.npz", help="Save what an eavesdropper would hear.")
    ] = None,
    out: options.OutOption = None,
    report: options.ReportOption = None,
    figure: Annotated[
        Path | None,
        Option(metavar="F", help="Draw the states and the error as .png, .pdf or .svg."),
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Run a real node for each party, on this machine.")
    ] = False,
    engine: Annotated[
        Literal["auto", "mpi"],
        Option(metavar="auto|mpi", help="mpi spreads the nodes over the ranks of mpiexec."),
    ] = "auto",
    request: RequestKeywords,
    explain: options.ExplainOption = False,
    as_json: options.JsonOption = False,
    reading: Reading,
) -> None:
    """Average every node's private values, simulated or on real local nodes.

    Example: hushmean average examples/meters.csv --graph examples/lines.csv --range 0 50
    """
    asked = Request.of(request, load_dictionary(request.get("dictionary"), note))
    setup = Setup(id_column=id_column, reading=reading, live=live, directed=directed, loss=loss)
    if engine == "mpi":
        outputs = {"transcript": transcript, "report": report, "figure": figure}
        require_compatible(mpi=True, live=live, channels=directed or loss is not None, **outputs)
    require_compatible(live=live, figure=figure)
    kind = figure_kind(figure) if figure else "png"
    with LastWarnings() as last:
        with progress_bar("rounds") as progress:
            if engine == "mpi":
                from hushmean.simulation.ranks import average_on_ranks

                result = average_on_ranks(
                    values,
                    graph,
                    protocol,
                    asked,
                    setup,
                    seed=seed,
                    progress=progress,
                    note=last.note,
                )
            else:
                require_room([values, *(graph or ())], [transcript, out, report, figure])
                job = prepare(values, graph, protocol, asked, setup, last.note)
                watched = watched_for_figure(job) if figure else None
                result = run_job(
                    job,
                    seed=seed,
                    live=live,
                    transcript=bool(transcript),
                    watched=watched,
                    progress=progress,
                    note=last.note,
                )
        if result is None:
            return
        if transcript and result.graph is not None and result.broadcast is not None:
            write_transcript(transcript, result.graph.names, result.broadcast, result.traffic)
        if as_json:
            show_json(result.to_dict())
        elif not result.gave_up:
            show_result(result, _how_it_ran(result) if explain or _is_rough(result) else [])
        if explain or not (as_json or result.gave_up):
            show_statement(result.explain().splitlines() if explain else result.statement, as_json)
        _remark(result)
        last.add(*result.warnings)
        if figure:
            from hushmean.report.plots.style import file_of

            with atomic_write(figure) as file:
                file.write(file_of(result.plot(figure_column(job)), kind))
            last.add(SHOWS_ERROR if result.trajectories is None else SHOWS_VALUES)
        if report:
            from hushmean.report.origin import Origin
            from hushmean.report.page import write_report

            origin = Origin(context.obj, {"Values": values, "Graph": graph or "made by hushmean"})
            write_report(report, average=result, origin=origin)
        if result.gave_up:
            raise UnfinishedError(result.failure)
        if out:
            save_result(out, result)


def _is_rough(result: Average) -> bool:
    """Whether the mean is off by more than its digits suggest, so that its error must be shown."""
    return not result.converged or (is_noisy(result.protocol) and not result.interval)


def _how_it_ran(result: Average) -> list[list[str]]:
    links, how = f"{result.links:,} links", ""
    if result.channels is not None:
        links, how = result.channels.description, ", by ratio consensus"
    rows = [
        ["network", f"{result.nodes:,} nodes, {links}"],
        ["rounds", f"{result.rounds:,} of {result.protocol.name}{how}"],
    ]
    if result.statistics is None:  # each statistic has a bound of its own, and shows those digits
        private = ", which is not private" if result.interval else ""
        rows.append(["error", f"{result.error:.2g} from the true mean{private}"])
    if not result.converged:
        rows[-1][1] += ", not converged"
    return rows


def _remark(result: Average) -> None:
    if result.live:
        note(f"{result.nodes:,} real node processes ran over TLS, all on this machine")
    else:
        note("this is a simulation; real parties run hushmean node")
    if isinstance(result.protocol, GPAC) and not result.protocol.keeps_mean:
        note(f"{result.protocol.name} agrees on a noisy mean by design: see its error")
