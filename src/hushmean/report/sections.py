"""What each part of the page says, as plain values for its template."""

from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hushmean.averaging.result import Average
from hushmean.errors import HushmeanError
from hushmean.privacy.results import Audit, node_table
from hushmean.protocol.base import GPAC, SIGMA_PER_WIDTH
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.mixing import planned_rounds
from hushmean.report.charts import LEAST_DRAWN, draw_convergence, draw_disclosure
from hushmean.report.comparison_figure import draw_errors, draw_risks
from hushmean.report.exposure import Exposure
from hushmean.report.network_map import NetworkMap
from hushmean.report.style import picture
from hushmean.report.verdict import (
    Verdict,
    comparison_verdict,
    open_to_a_neighbour,
    percent,
    verdict_on,
)
from hushmean.simulation.run import ConsensusRun
from hushmean.simulation.simulate import simulate
from hushmean.studies.outcomes import Comparison, explanations, outcome_table
from hushmean.topology.spectrum import graph_spectrum
from hushmean.types import Floats

MOST_LISTED = 10_000

_MOST_ENTRIES_SIMULATED = 100_000
_MOST_WORK = 100_000_000  # entries of W × rounds: about a second
_ROUND_COST = 4000  # what a round costs besides, in entries


@dataclass(frozen=True)
class Chart:
    """`source` is a data URL, or empty if the caption says why there is no chart."""

    id: str
    title: str
    caption: str
    source: str = ""


def _drawn(draw: Callable[[Axes], None], inches: tuple[float, float] = (3.9, 2.7)) -> str:
    svg = picture(lambda figure: draw(figure.subplots()), inches, "svg")
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"


def audit_section(audit: Audit, average: Average | None) -> dict[str, Any]:
    exposure, names = Exposure.of(audit), audit.graph.names
    facts = {"Worst risk, δ": percent(audit.delta) if audit.judged else "unknown"}
    if audit.judged and audit.floor is not None and audit.blind is not None:
        facts["From the result alone"] = percent(audit.floor)
        facts["A blind guess"] = percent(audit.blind)
    exposed = f"{len(audit.exposed):,} of {len(audit.nodes):,}"
    facts["Parties exposed"] = exposed if audit.judged else "unknown"
    header, rows = node_table(audit, MOST_LISTED)
    if not audit.judged:
        rows = [[name, "unknown", "not judged", *rest] for name, _, _, *rest in rows]
    verdict = verdict_on(audit, exposure)
    if average is not None and average.statistics is not None:
        sums = "A value here is one of the sums that a party makes of its rows, not a single row."
        verdict = replace(verdict, sentences=[*verdict.sentences, sums])
    return {
        "found": audit,
        "verdict": verdict,
        "facts": facts,
        "map": NetworkMap.of(audit, exposure),
        "exposure": exposure,
        "exposed": [names[i] for i in np.flatnonzero(exposure.to_observer).tolist()],
        "open": [names[i] for i in np.flatnonzero(exposure.to_neighbour).tolist()],
        "groups": [group for group in audit.groups if len(group.nodes) > 1],
        "header": ["party", *header[1:]],
        "rows": rows,
        "disclosure": _disclosure(audit, exposure.covered),
        "assumptions": _assumptions(audit, average),
    }


def _assumptions(audit: Audit, average: Average | None) -> list[str]:
    sentences = [*audit.assumptions, *audit.notes]
    if average is None or audit.protocol.range is None:
        return sentences
    # An average may have taken its range from the data, and then both ends are private values.
    bounds = Bounds.stated(audit.protocol.range)
    at = bounds.width.argmin()
    ends = f"from {bounds.low[at]:g} to {bounds.high[at]:g}"
    sentences = [sentence.replace(ends, "over their range") for sentence in sentences]
    if average.protocol.range is None or average.statistics is not None:
        sentences.append(
            "If the range was taken from the data, ε and the charts show how wide it is. "
            "State a public range to keep that off the page."
        )
    return sentences


def _disclosure(audit: Audit, covered: Audit | None) -> Chart:
    about = ("disclosure", "Risk against accuracy")
    if not audit.judged:
        return Chart(*about, "There is no curve, as this protocol could not be judged.")
    if audit.delta <= LEAST_DRAWN:
        return Chart(*about, "There is no curve, as the risk is too small to draw.")
    caption = "A rough guess is easier than a close one. This is the risk δ for each accuracy ε."
    return Chart(*about, caption, _drawn(lambda axes: draw_disclosure(axes, audit, covered)))


def convergence_chart(audit: Audit | None, average: Average | None) -> Chart:
    about = ("convergence", "Convergence")
    if average is not None and average.errors is not None:
        errors, tolerance = average.errors, float(average.tolerance.max())
        caption = "How far the parties were from the mean, round by round, in this simulated run."
    elif audit is None:
        return Chart(*about, "Not shown, as real nodes do not record it.")
    elif made_up := _made_up_run(audit):
        errors, tolerance = made_up
        caption = (
            f"A simulation on made-up values, which took {len(errors) - 1:,} rounds. "
            "It shows the network and the protocol, and nobody's data."
        )
    else:
        return Chart(*about, "Not shown, as no quick simulation of this network can be run.")
    return Chart(*about, caption, _drawn(lambda axes: draw_convergence(axes, errors, tolerance)))


def _made_up_run(audit: Audit) -> tuple[Floats, float] | None:
    """The errors and the tolerance of a run on random values, if that is quick."""
    graph, protocol = audit.graph, audit.protocol
    entries = len(graph.indices) + graph.node_count
    if entries > _MOST_ENTRIES_SIMULATED:
        return None
    width = (getattr(protocol, "sigma", None) or SIGMA_PER_WIDTH) / SIGMA_PER_WIDTH
    bounds = Bounds.stated((0, width) if protocol.range is None else protocol.range)
    values = np.random.default_rng(0).uniform(bounds.low[0], bounds.high[0], (graph.node_count, 1))
    protocol = replace(protocol, range=(bounds.low[0], bounds.high[0]))
    try:
        if isinstance(protocol, GPAC):
            degree = int(graph.degrees.max())
            sizes = protocol.calibrate(Bounds.of(values, protocol.range), degree)
            spectrum = graph_spectrum(graph)
            rounds = planned_rounds(protocol, sizes, spectrum, graph.node_count, degree)
            if rounds * (entries + _ROUND_COST) > _MOST_WORK:
                return None
        run = simulate(values, graph, protocol, seed=0)
    except HushmeanError:  # such as a tolerance that these made-up values cannot meet
        return None
    return run.errors, float(run.calibration.tolerance[0]) if isinstance(run, ConsensusRun) else 0


def average_section(average: Average) -> dict[str, Any]:
    facts = {"Rounds": f"{average.rounds:,}", "Error": f"{average.error:.2g}"}
    facts["Nodes"] = "real" if average.live else "simulated"
    means = zip(average.columns[:MOST_LISTED], average.flat_mean.tolist(), strict=False)
    sentences = ["No audit is part of this report, so it says nothing about privacy."]
    if average.exposed:
        sentences.append(open_to_a_neighbour(len(average.exposed)))
    return {
        "found": average,
        "verdict": Verdict("unknown", "Privacy was not audited", sentences),
        "facts": facts,
        "means": [[str(column), f"{mean:.8g}"] for column, mean in means],
        "noisy": isinstance(average.protocol, GPAC) and not average.protocol.keeps_mean,
    }


def comparison_section(found: Comparison) -> dict[str, Any]:
    header, rows = outcome_table(found)
    inches = (4.3, 0.8 + 0.35 * len(found.outcomes))
    risks = "The chance δ of a close guess, at the worst party not exposed. ≤ marks a bound."
    return {
        "found": found,
        "verdict": comparison_verdict(found),
        "header": header,
        "rows": rows,
        "explanations": explanations(found),
        "charts": [
            Chart("risks", "Who can guess", risks, _drawn(lambda a: draw_risks(a, found), inches)),
            Chart(
                "errors",
                "The way to the mean",
                "How far the furthest party was from the mean, round by round.",
                _drawn(lambda axes: draw_errors(axes, found), inches),
            ),
        ],
    }
