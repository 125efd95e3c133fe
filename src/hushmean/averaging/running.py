"""Run a prepared job, simulated or on real nodes, and put its result together."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hushmean.averaging.job import Job
from hushmean.averaging.result import Average
from hushmean.errors import InputError
from hushmean.privacy.summary import Summary, summarise
from hushmean.protocol.base import GPAC, Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.exact import Exact
from hushmean.simulation.recorder import true_mean
from hushmean.simulation.run import ConsensusRun, Run
from hushmean.simulation.simulate import simulate
from hushmean.statements.setting import Setting
from hushmean.statistics.pooling import owners
from hushmean.types import Floats, Note, Progress
from hushmean.values.names import Numbered

if TYPE_CHECKING:
    from hushmean.network.live.launcher import LiveRun


def run_job(
    job: Job,
    *,
    seed: int | None,
    live: bool,
    transcript: bool,
    matrix: Any = None,
    progress: Progress,
    note: Note,
) -> Average:
    if not live:
        run = simulate(
            job.numbers,
            job.graph,
            job.protocol,
            seed=seed,
            record=transcript,
            matrix=matrix,
            progress=progress,
            note=note,
        )
        if seed is not None and isinstance(job.protocol, Exact) and not job.protocol.keeps_mean:
            note("whoever knows the seed can take the noise off: leave it out for a private result")
        return simulated_result(job, run, note)
    if transcript or matrix is not None:
        raise InputError("a transcript or a mixing matrix needs a simulation, not a live run")
    if seed is not None:
        note("real nodes draw their secrets from the operating system, so the seed is not used")
    return _run_live(job, note)


def simulated_result(job: Job, run: Run, note: Note) -> Average:
    tolerance = run.calibration.tolerance if isinstance(run, ConsensusRun) else np.zeros(1)
    return _result(job, run.states, tolerance, note, **facts_of(run))


def facts_of(run: Run) -> dict[str, Any]:
    """The fields that an `Average` takes from a simulation as they are."""
    names = ("rounds", "error", "errors", "converged", "bytes_sent", "broadcast")
    return {name: getattr(run, name) for name in names}


def _run_live(job: Job, note: Note) -> Average:
    from hushmean.network.live.launcher import run_live

    # The launcher states the range in the roster; a node never takes one from the data.
    bounds = job.bounds.opened()
    protocol: Protocol = replace(job.protocol, range=(bounds.low, bounds.high))
    if job.pooling is None:
        run = run_live(job.values, job.graph, protocol, note=note)
    elif job.stated:
        query = job.pooling.query
        run = run_live(job.values, job.graph, job.pooling.asked, query=query)
    else:
        run = _run_live_on_shares(job)
    truth = true_mean(job.numbers - bounds.low)
    errors = np.abs(run.states - bounds.low - truth).max(axis=0)
    tolerance, converged = np.zeros(1), bool((run.states == run.states[0]).all())
    if isinstance(protocol, GPAC):
        tolerance = protocol.calibrate(bounds, int(job.graph.degrees.max())).tolerance
        # A node reports a float64, which far from 0 is coarser than the tolerance.
        converged = bool((errors <= tolerance + np.spacing(np.abs(run.states[0]))).all())
    facts = {"rounds": run.rounds, "error": float(errors.max()), "bytes_sent": run.bytes_sent}
    return _result(
        job, run.states, tolerance, note, **facts, errors=None, converged=converged, live=True
    )


def _run_live_on_shares(job: Job) -> "LiveRun":
    """Give each node its sums on a scale of 0 to 1, so that no roster holds the data's extremes."""
    from hushmean.network.live.launcher import run_live

    span = float(job.bounds.high.max())
    protocol: Protocol = replace(job.protocol, range=(0.0, 1.0))
    if isinstance(protocol, GPAC):
        given = {key: getattr(protocol, key, None) for key in ("sigma", "mask_scale", "tolerance")}
        sizes: dict[str, Any] = {key: size / span for key, size in given.items() if size}
        protocol = replace(protocol, **sizes)
        if job.pooling is not None and getattr(job.pooling.asked, "tolerance", None) is None:
            # The default is near the least there is, and the grid differs on this scale.
            unit = protocol.calibrate(Bounds.stated((0, 1)), int(job.graph.degrees.max()))
            least = min(float(unit.least_tolerance[0]), 2 * sizes["tolerance"])
            protocol = replace(protocol, tolerance=max(sizes["tolerance"], least))
    shares = replace(
        job.values,
        nodes=job.values.parties,
        columns=Numbered(job.numbers.shape[1]),
        numbers=job.numbers / span,
    )
    run = run_live(shares, job.graph, protocol)
    return replace(run, states=run.states * span)


def _result(job: Job, states: Floats, tolerance: Floats, note: Note, **facts: Any) -> Average:
    graph, values = job.graph, job.values
    columns, mean, statistics = values.columns, np.array(states[0]), None
    if job.pooling is not None:
        statistics = job.pooling.results(mean, graph.node_count, note)
        columns = job.pooling.query.measured
        mean = np.array(list(statistics.values["mean"].values()))
    if len(columns) == len(values.columns):
        shaped = values.restore(mean)
    else:  # the weights are gone, so the caller's shape no longer fits
        shaped = (
            float(mean[0]) if len(mean) == 1 else dict(zip(columns, mean.tolist(), strict=True))
        )
    setting = _setting(job)
    margin = None
    if isinstance(job.protocol, Exact) and job.pooling is None:
        margin = job.protocol.margin(job.bounds, graph.node_count, len(columns))
    return Average(
        mean=shaped,
        exposed=[graph.names[i] for i in setting.exposed.tolist()],
        nodes=graph.node_count,
        links=graph.link_count,
        states=states,
        columns=columns,
        flat_mean=mean,
        tolerance=tolerance,
        protocol=job.protocol,
        bounds=job.bounds,
        graph=graph,
        privacy=_summary(job, setting),
        margin=margin,
        doubts=values.doubts,
        statistics=statistics,
        **facts,
    )


def _setting(job: Job) -> Setting:
    protocol, bounds, columns, query = job.protocol, job.bounds, job.values.columns, None
    if job.pooling is not None:
        protocol, query = job.pooling.asked, job.pooling.query
        bounds, columns = query.bounds, query.measured
    facts = {"bounds": bounds, "columns": columns, "length": len(columns), "query": query}
    return Setting.of(protocol, job.graph, stated=job.stated, **facts)


def _summary(job: Job, setting: Setting) -> Summary:
    numbers, query = job.values.numbers, setting.query
    if query is None:
        return summarise(setting, numbers)
    counted = ~np.isnan(numbers).any(axis=1)
    measured = np.array([name != query.weights for name in job.values.columns])
    if query.weights is not None:
        counted &= numbers[:, ~measured][:, 0] > 0
    return summarise(setting, numbers[counted][:, measured], owners(job.values)[counted])
