"""Run a protocol for all nodes in one process."""

from dataclasses import replace
from secrets import randbits
from typing import Any

import numpy as np

from hushmean.checks import require_whole
from hushmean.errors import InputError
from hushmean.protocol.base import GPAC, Protocol
from hushmean.protocol.bounds import LARGEST, Bounds
from hushmean.protocol.exact import Exact
from hushmean.protocol.noise.draws import SeededDraws
from hushmean.protocol.paper import OPAC
from hushmean.protocol.secrets import Secrets, link_mask
from hushmean.simulation.engine_choice import fitting_engine, matrix_engine
from hushmean.simulation.masks import function_masks, mask_sums
from hushmean.simulation.recorder import ErrorRecorder, require_transcript_fits, true_mean
from hushmean.simulation.run import ConsensusRun, Run
from hushmean.simulation.stopping import StoppingRule
from hushmean.simulation.tree_sum import simulate_exact
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Note, Progress, ignore


def chosen_seed(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one."""
    require_whole("seed", seed, 0, 2**128)
    return randbits(128) if seed is None else int(seed)


def simulate(
    values: Floats,
    graph: Graph,
    protocol: Protocol,
    *,
    seed: int | None = None,
    record: bool = False,
    matrix: Any = None,
    progress: Progress = ignore,
    note: Note = ignore,
) -> Run:
    """Average `values`, nodes × columns and in range, over a connected graph.

    Columns get independent noise and masks, so they also serve as a batch of trials. `record`
    keeps every broadcast, and `matrix` replaces the Metropolis weights.
    """
    seed = chosen_seed(seed)
    if isinstance(protocol, Exact):
        if matrix is not None:
            raise InputError("exact adds along a tree and has no use for a mixing matrix")
        return simulate_exact(values, graph, protocol, seed, record, note)
    assert isinstance(protocol, GPAC)
    secrets = draw_secrets(
        graph, protocol, Bounds.of(values, protocol.range), values.shape[1], seed
    )
    calibration = secrets.calibration
    if matrix is None:
        engine, spectrum = fitting_engine(graph, protocol, calibration, values.shape[1])
    else:
        engine, spectrum = matrix_engine(graph, protocol, matrix)
    stopping = StoppingRule(
        protocol, calibration, spectrum, graph.node_count, int(graph.degrees.max())
    )
    if record:
        require_transcript_fits(stopping.least_rounds, values.size)
    rounds = engine.start(values, protocol, secrets, spectrum)
    recorder = ErrorRecorder(true_mean(values - calibration.origin))
    recorder.observe(rounds.state.min(axis=0), rounds.state.max(axis=0))
    heard = [rounds.message + calibration.origin] if record else []
    for least, greatest in stopping.drive(rounds):
        recorder.observe(least, greatest)
        progress(rounds.round, stopping.expected_rounds(rounds))
        if record:
            require_transcript_fits(rounds.round, values.size)
            heard.append(rounds.message + calibration.origin)
    return ConsensusRun(
        states=rounds.state + calibration.origin,
        errors=recorder.errors(),
        converged=recorder.within(calibration.tolerance)
        if protocol.keeps_mean
        else stopping.agreed,
        bytes_sent=rounds.round * 2 * graph.link_count * values.shape[1] * 8,
        seed=seed,
        broadcast=np.array(heard[:-1]) if record else None,
        calibration=calibration,
    )


def draw_secrets(graph: Graph, protocol: GPAC, bounds: Bounds, columns: int, seed: int) -> Secrets:
    """Every node's noise and masks, as the simulation with this seed has them."""
    pairs = protocol.mask_graph(graph)
    tails, heads = pairs.links()
    own_masks = None
    if isinstance(protocol, OPAC) and protocol.secret_function is not None:
        own_masks = function_masks(protocol.secret_function, pairs, columns, seed)
        size = max(float(np.abs(own_masks).max()), 1 / LARGEST)
        protocol = replace(protocol, secret_function=None, mask_scale=size)
    calibration = protocol.calibrate(bounds, int(graph.degrees.max()))
    if protocol.rounds is None:
        calibration.require_reachable()

    def masks_of(links: slice) -> Any:
        if own_masks is not None:
            return np.rint(own_masks[links] / calibration.grid).astype(np.int64)
        draws = SeededDraws.for_links(seed, tails[links], heads[links], columns)
        return link_mask(draws, calibration)

    steps = np.zeros((graph.node_count, columns), np.int64)
    if calibration.mask_scale.any():
        mask_sums(tails, heads, steps, masks_of)
    draws = SeededDraws.for_nodes(seed, np.arange(graph.node_count), columns)
    return Secrets(protocol.law, calibration, draws, steps)
