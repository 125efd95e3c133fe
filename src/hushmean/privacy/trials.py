"""Attack real simulated runs, a batch of them as columns, and count the guesses that land."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from hushmean.errors import InputError
from hushmean.privacy.attacks import best_guesses, guesses_from_sums
from hushmean.privacy.guessing import Guesser
from hushmean.privacy.leak import Leak, is_judged
from hushmean.privacy.learning import (
    REHEARSAL_TRIALS,
    Attack,
    best_of,
    generic_attacks,
    reconstruction,
)
from hushmean.privacy.results import Figures
from hushmean.privacy.scene import Scene
from hushmean.privacy.view import Post, View, exact_sums, held_by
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
class _Stage:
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
    stage = _Stage(
        graph, _ranged(protocol, epsilon), coalitions, epsilon, np.random.default_rng(seed)
    )
    if isinstance(protocol, GPAC):
        hits = _attack_consensus(stage, protocol, observer, trials, progress)
    else:
        hits = _attack_exact(stage, Leak.of(protocol), trials, progress)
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


def _attack_exact(stage: _Stage, leak: Leak, trials: int, progress: Progress) -> Indices:
    scenes = [Scene(stage.graph, leak, np.array(key, np.int64)) for key in stage.coalitions]
    guesser = Guesser(leak.law) if leak.width == math.inf else Guesser(leak.law, *stage.ends)
    hits = np.zeros(stage.graph.node_count, np.int64)
    for values, run in stage.batches(trials, 1, progress):
        assert isinstance(run, TreeRun)
        for scene, targets in zip(scenes, stage.coalitions.values(), strict=True):
            sums, middle = exact_sums(scene, run), sum(stage.ends) / 2
            guesses = guesses_from_sums(scene, sums, targets, guesser, middle, stage.epsilon)
            hits[targets] += stage.landed(guesses, values[targets])
    return hits


def _attack_consensus(
    stage: _Stage, protocol: GPAC, observer: str, trials: int, progress: Progress
) -> Indices:
    judged, ranged = is_judged(protocol), stage.protocol
    assert isinstance(ranged, GPAC)
    noisy = _noisy_rounds(stage, protocol, ranged)
    if judged:
        leak, heard = Leak.of(protocol), Leak.of(replace(protocol, rounds=max(noisy, 2)))
        leak = replace(leak, later=heard.later) if leak.later else leak
    else:
        leak = Leak(protocol.law, Sizes.of(protocol).width, sums="total")
        leak = leak if protocol.keeps_mean else replace(leak, sums="none")
    distant = observer == "insider" and not leak.mask and leak.sums != "none"
    rounds = min(max(noisy, _INSIDER_ROUNDS * distant), protocol.rounds or _MOST_ROUNDS)
    stage = replace(stage, protocol=replace(ranged, rounds=rounds))
    posts = list(_posts(stage, leak, observer, noisy))

    attacks: list[Attack] = [partial(best_guesses, epsilon=stage.epsilon)] * len(posts)
    if distant or not judged:
        size = min(REHEARSAL_TRIALS, _MOST_REHEARSED // (rounds * stage.graph.node_count) + 8)
        (taught, lessons), (tested, tests) = stage.run(size), stage.run(size)
        pairs = zip(_views(posts, taught, lessons), _views(posts, tested, tests), strict=True)
        for number, (lesson, test) in enumerate(pairs):
            targets = lesson.post.targets
            if judged:
                tried = [attacks[number], reconstruction(lesson, taught[targets])]
            else:
                tried = generic_attacks(lesson, taught[targets])
            attacks[number] = best_of(tried, test, tested[targets], stage.epsilon)

    hits = np.zeros(stage.graph.node_count, np.int64)
    for values, run in stage.batches(trials, rounds, progress):
        for attack, view in zip(attacks, _views(posts, values, run), strict=True):
            hits[view.post.targets] += stage.landed(attack(view), values[view.post.targets])
    return hits


def _noisy_rounds(stage: _Stage, protocol: GPAC, ranged: GPAC) -> int:
    """How many rounds are worth hearing: until the noise has ended, or has faded enough."""
    most = min(protocol.rounds or _MOST_ROUNDS, _MOST_ROUNDS)
    if is_judged(protocol):
        leak = Leak.of(protocol)
        if all(leak.later):
            return len(leak.later) + 1
        if isinstance(protocol, OPAC | PPAC) and protocol.decay:
            sigma = leak.first[0]
            faint = min(stage.epsilon / 8, min(sigma, leak.mask or sigma) / 50)
            return min(most, 1 + math.ceil(math.log(faint / sigma) / math.log(protocol.decay)))
    bounds = Bounds.stated(stage.ends)
    secrets = draw_secrets(stage.graph, replace(ranged, rounds=most), bounds, 1, seed=0)
    return max(1, sum(1 for _ in islice(protocol.schedule(secrets), most)))


def _posts(stage: _Stage, leak: Leak, observer: str, noisy_rounds: int) -> Iterator[Post]:
    assert isinstance(stage.protocol, GPAC)
    weights = metropolis(stage.graph)
    for members, nodes in stage.coalitions.items():
        scene = Scene(stage.graph, leak, np.array(members, np.int64))
        for targets in nodes[:, None] if observer in ("broadcast", "local") else [nodes]:
            audible = scene.heard(observer, targets[0])
            heard, traced = np.flatnonzero(audible), np.flatnonzero(scene.traced(audible))
            inputs = weights[traced][:, heard]
            yield Post(scene, stage.protocol, noisy_rounds, targets, heard, traced, inputs)


def _views(posts: list[Post], values: Floats, run: Run) -> Iterator[View]:
    assert isinstance(run, ConsensusRun) and run.broadcast is not None
    scene = None
    for post in posts:
        if post.scene is not scene:
            scene, held = post.scene, held_by(post.scene, post.protocol, run, values)
        everyone = len(post.heard) == len(values)
        yield View(post, run.broadcast if everyone else run.broadcast[:, post.heard], held)
