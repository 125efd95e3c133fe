"""Attack real simulated runs, a batch of them as columns, and count the guesses that land."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from hushmean.errors import InputError
from hushmean.privacy.analysis.figures import Figures
from hushmean.privacy.analysis.honest_graph import HonestGraph
from hushmean.privacy.analysis.leak import Leak, is_judged
from hushmean.privacy.attacks.analytic import best_guesses, guesses_from_sums
from hushmean.privacy.attacks.estimators import Guesser
from hushmean.privacy.attacks.learned import (
    REHEARSAL_TRIALS,
    Attack,
    best_of,
    generic_attacks,
    reconstruction,
)
from hushmean.privacy.attacks.view import Vantage, View, exact_sums, held_by
from hushmean.protocol.base import GPAC, Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.disclosure import Sizes
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC, PPAC
from hushmean.simulation.run import ConsensusRun, Run, TreeRun
from hushmean.simulation.simulate import draw_secrets, simulate
from hushmean.topology.graph import Graph
from hushmean.topology.weights import metropolis
from hushmean.types import Floats, Indices, Progress

MOST_TRIALS = 1_000_000
_MOST_NODES = 20_000
_MOST_COALITIONS = 256
_MOST_ROUNDS = 1_000
_INSIDER_ROUNDS = 48
_CELLS_AT_ONCE = 1 << 23
_MOST_REHEARSED = 1 << 26
# With no range, values are spread so widely that knowing the spread is no help.
_UNKNOWN_WIDTH = 1e6


@dataclass(frozen=True, eq=False)
class _Experiment:
    """The runs under attack, and the nodes that each coalition goes after."""

    graph: Graph
    protocol: Protocol
    coalitions: dict[tuple[int, ...], Indices]
    epsilon: float
    random: np.random.Generator

    @property
    def ends(self) -> tuple[float, float]:
        assert self.protocol.range is not None
        low, high = self.protocol.range
        return float(np.asarray(low)), float(np.asarray(high))

    def run(self, trials: int) -> tuple[Floats, Run]:
        values = self.random.uniform(*self.ends, (self.graph.node_count, trials))
        seed, record = int(self.random.integers(2**63)), isinstance(self.protocol, GPAC)
        return values, simulate(values, self.graph, self.protocol, seed=seed, record=record)

    def batches(self, trials: int, rounds: int, progress: Progress) -> Iterator[tuple[Floats, Run]]:
        count = math.ceil(trials / max(1, _CELLS_AT_ONCE // ((rounds + 4) * self.graph.node_count)))
        for batch in range(count):
            progress(batch, count)
            yield self.run(len(range(batch, trials, count)))

    def landed(self, guesses: Floats, truth: Floats) -> Indices:
        return np.asarray((np.abs(guesses - truth) <= self.epsilon).sum(axis=1))


def hit_rates(
    figures: Figures,
    protocol: Protocol,
    observer: str,
    epsilon: float,
    trials: int,
    seed: int,
    progress: Progress,
) -> Floats:
    """For each node, the share of trials in which its figure's coalition guesses within ε."""
    graph = figures.graph
    if graph.node_count > _MOST_NODES:
        raise InputError(
            f"an attack is limited to {_MOST_NODES:,} nodes, got {graph.node_count:,}: "
            "audit without one"
        )
    wanted: dict[tuple[int, ...], list[int]] = {}
    for node in np.argsort(-figures.deltas, kind="stable")[: len(figures)].tolist():
        wanted.setdefault(tuple(figures.coalition_of(node).tolist()), []).append(node)
    coalitions = {key: np.sort(nodes) for key, nodes in islice(wanted.items(), _MOST_COALITIONS)}
    experiment = _Experiment(
        graph, _ranged(protocol, epsilon), coalitions, epsilon, np.random.default_rng(seed)
    )
    if isinstance(protocol, GPAC):
        hits = _attack_consensus(experiment, protocol, observer, trials, progress)
    else:
        hits = _attack_exact(experiment, Leak.of(protocol), trials, progress)
    rates = np.full(graph.node_count, np.nan)
    for targets in coalitions.values():
        rates[targets] = hits[targets] / trials
    return rates


def _ranged(protocol: Protocol, epsilon: float) -> Protocol:
    """The protocol with the one range that the trials' values are drawn from."""
    if protocol.range is not None:
        bounds = Bounds.stated(protocol.range)
        at = bounds.width.argmin()
        return replace(protocol, range=(bounds.low[at], bounds.high[at]))
    if isinstance(protocol, Exact):
        return Exact(range=(0, _UNKNOWN_WIDTH**2 * epsilon))
    return replace(protocol, range=(0, _UNKNOWN_WIDTH * max(Sizes.of(protocol).sigma, epsilon)))


def _attack_exact(experiment: _Experiment, leak: Leak, trials: int, progress: Progress) -> Indices:
    remainders = [
        HonestGraph(experiment.graph, leak, np.array(key, np.int64))
        for key in experiment.coalitions
    ]
    guesser = Guesser(leak.law) if leak.width == math.inf else Guesser(leak.law, *experiment.ends)
    hits = np.zeros(experiment.graph.node_count, np.int64)
    for values, run in experiment.batches(trials, 1, progress):
        assert isinstance(run, TreeRun)
        for honest, targets in zip(remainders, experiment.coalitions.values(), strict=True):
            sums, middle = exact_sums(honest, run), sum(experiment.ends) / 2
            guesses = guesses_from_sums(honest, sums, targets, guesser, middle, experiment.epsilon)
            hits[targets] += experiment.landed(guesses, values[targets])
    return hits


def _attack_consensus(
    experiment: _Experiment, protocol: GPAC, observer: str, trials: int, progress: Progress
) -> Indices:
    judged, ranged = is_judged(protocol), experiment.protocol
    assert isinstance(ranged, GPAC)
    noisy = _noisy_rounds(experiment, protocol, ranged)
    if judged:
        leak, heard = Leak.of(protocol), Leak.of(replace(protocol, rounds=max(noisy, 2)))
        leak = replace(leak, later=heard.later) if leak.later else leak
    else:
        leak = Leak(protocol.law, Sizes.of(protocol).width, sums="total")
        leak = leak if protocol.keeps_mean else replace(leak, sums="none")
    distant = observer == "insider" and not leak.mask and leak.sums != "none"
    rounds = min(max(noisy, _INSIDER_ROUNDS * distant), protocol.rounds or _MOST_ROUNDS)
    experiment = replace(experiment, protocol=replace(ranged, rounds=rounds))
    vantages = list(_vantages(experiment, leak, observer, noisy))

    attacks: list[Attack] = [partial(best_guesses, epsilon=experiment.epsilon)] * len(vantages)
    if distant or not judged:
        size = min(REHEARSAL_TRIALS, _MOST_REHEARSED // (rounds * experiment.graph.node_count) + 8)
        (taught, lessons), (tested, tests) = experiment.run(size), experiment.run(size)
        pairs = zip(_views(vantages, taught, lessons), _views(vantages, tested, tests), strict=True)
        for number, (lesson, test) in enumerate(pairs):
            targets = lesson.vantage.targets
            if judged:
                tried = [attacks[number], reconstruction(lesson, taught[targets])]
            else:
                tried = generic_attacks(lesson, taught[targets])
            attacks[number] = best_of(tried, test, tested[targets], experiment.epsilon)

    hits = np.zeros(experiment.graph.node_count, np.int64)
    for values, run in experiment.batches(trials, rounds, progress):
        for attack, view in zip(attacks, _views(vantages, values, run), strict=True):
            hits[view.vantage.targets] += experiment.landed(
                attack(view), values[view.vantage.targets]
            )
    return hits


def _noisy_rounds(experiment: _Experiment, protocol: GPAC, ranged: GPAC) -> int:
    """How many rounds are worth hearing: until the noise has ended, or has faded enough."""
    most = min(protocol.rounds or _MOST_ROUNDS, _MOST_ROUNDS)
    if is_judged(protocol):
        leak = Leak.of(protocol)
        if all(leak.later):
            return len(leak.later) + 1
        if isinstance(protocol, OPAC | PPAC) and protocol.decay:
            sigma = leak.first[0]
            faint = min(experiment.epsilon / 8, min(sigma, leak.mask or sigma) / 50)
            return min(most, 1 + math.ceil(math.log(faint / sigma) / math.log(protocol.decay)))
    bounds = Bounds.stated(experiment.ends)
    secrets = draw_secrets(experiment.graph, replace(ranged, rounds=most), bounds, 1, seed=0)
    return max(1, sum(1 for _ in islice(protocol.schedule(secrets), most)))


def _vantages(
    experiment: _Experiment, leak: Leak, observer: str, noisy_rounds: int
) -> Iterator[Vantage]:
    assert isinstance(experiment.protocol, GPAC)
    weights = metropolis(experiment.graph)
    for members, nodes in experiment.coalitions.items():
        honest = HonestGraph(experiment.graph, leak, np.array(members, np.int64))
        for targets in nodes[:, None] if observer in ("broadcast", "local") else [nodes]:
            audible = honest.heard(observer, targets[0])
            heard, traced = np.flatnonzero(audible), np.flatnonzero(honest.traced(audible))
            inputs = weights[traced][:, heard]
            yield Vantage(honest, experiment.protocol, noisy_rounds, targets, heard, traced, inputs)


def _views(vantages: list[Vantage], values: Floats, run: Run) -> Iterator[View]:
    assert isinstance(run, ConsensusRun) and run.broadcast is not None
    honest = None
    for vantage in vantages:
        if vantage.honest is not honest:
            honest, held = vantage.honest, held_by(vantage.honest, vantage.protocol, run, values)
        everyone = len(vantage.heard) == len(values)
        yield View(vantage, run.broadcast if everyone else run.broadcast[:, vantage.heard], held)
