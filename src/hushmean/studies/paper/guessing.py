"""Figures 1b and 1c: δ by the paper's method, and by an attack on real transcripts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from hushmean.protocol.base import PAPER_RHO
from hushmean.protocol.noise.catalog import NOISES
from hushmean.protocol.noise.draws import LANES, SeededDraws
from hushmean.protocol.noise.laws import ROOT_3, Noise
from hushmean.studies.paper.scenario import EPSILON, NODES, SIGMA, Scenario, paper_ppac
from hushmean.types import Floats, Indices

EPSILONS: Floats = np.arange(1, 21) / 10
ROUNDS_HEARD: Indices = np.arange(31)

_RUNS_AT_ONCE = 2  # so that their guesses stay in the processor's cache
_QUADRATURE = (np.arange(2001) + 0.5) / 2001
# Each law's distribution function and its inverse at σ = 1, apart from the code that draws it.
_DISTRIBUTIONS: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "uniform": (lambda x: np.clip((x / ROOT_3 + 1) / 2, 0, 1), lambda q: ROOT_3 * (2 * q - 1)),
    "normal": (special.ndtr, special.ndtri),
}


@dataclass(frozen=True, eq=False)
class Guessing:
    """δ for one law of noise, at several half-widths ε/σ of the window that counts as a hit.

    Attributes:
        hits: in how many of the `runs` the attack's one guess was a hit.
        most_hits: the paper's figure: the most of its random `guesses` that hit in any one run.
    """

    law: str
    windows: Floats
    runs: int
    guesses: int
    hits: Indices
    most_hits: Indices

    @property
    def theory(self) -> Floats:
        return np.array([NOISES[self.law].disclosure(window) for window in self.windows])

    @property
    def unbiased(self) -> Floats:
        return self.hits / self.runs

    @property
    def paper_method(self) -> Floats:
        return self.most_hits / self.guesses

    def interval(self) -> tuple[Floats, Floats]:
        """Clopper and Pearson's 95% interval around each unbiased estimate."""
        hits, misses = self.hits, self.runs - self.hits
        low = np.where(hits > 0, special.betaincinv(hits.clip(1), misses + 1, 0.025), 0.0)
        high = np.where(misses > 0, special.betaincinv(hits + 1, misses.clip(1), 0.975), 1.0)
        return low, high

    @property
    def unbiased_p_values(self) -> Floats:
        at_most = special.bdtr(self.hits, self.runs, self.theory)
        return _two_sided(at_most, special.bdtrc(self.hits - 1, self.runs, self.theory))

    @property
    def paper_method_p_values(self) -> Floats:
        """A maximum lies above δ, so it is held against the law of a maximum instead."""
        cumulative, quantile = _DISTRIBUTIONS[self.law]
        noise = quantile(_QUADRATURE)[:, None]
        chance = cumulative(noise + self.windows) - cumulative(noise - self.windows)

        def no_run_beats(count: Indices) -> Floats:
            one_run: Floats = special.bdtr(count, self.guesses, chance).mean(axis=0)
            return np.where(count < 0, 0.0, one_run**self.runs)

        return _two_sided(no_run_beats(self.most_hits), 1 - no_run_beats(self.most_hits - 1))

    def to_dict(self) -> dict[str, Any]:
        low, high = self.interval()
        return {
            "theory": self.theory.tolist(),
            "paper_method": {
                "delta": self.paper_method.tolist(),
                "p_value": self.paper_method_p_values.tolist(),
            },
            "unbiased": {
                "delta": self.unbiased.tolist(),
                "low": low.tolist(),
                "high": high.tolist(),
                "p_value": self.unbiased_p_values.tolist(),
            },
        }


def _two_sided(at_most: Floats, at_least: Floats) -> Floats:
    smaller: Floats = np.minimum(at_most, at_least)
    return (2 * smaller).clip(0, 1)


def measure_guessing(
    scenario: Scenario, law: str, runs: int, guesses: int, seed: int, tick: Callable[[int], None]
) -> tuple[Guessing, Guessing]:
    """δ against ε from one broadcast, and δ by round for one who also hears the neighbours.

    After round k the noise left is ϱᵏν(k), so a window of ε on it is one of ε/ϱᵏ on ν. That
    lets one set of the paper's guesses serve both figures.
    """
    by_epsilon = EPSILONS / SIGMA
    by_round = EPSILON / (SIGMA * PAPER_RHO ** ROUNDS_HEARD.astype(np.float64))
    misses = _attack_errors(scenario, law, runs, seed)
    most = _most_hits(NOISES[law], np.r_[by_epsilon, by_round], runs, guesses, seed + 1, tick)
    first_hits = (misses[0] <= EPSILONS[:, None]).sum(axis=1)
    later_hits = (misses <= EPSILON).sum(axis=1)
    return (
        Guessing(law, by_epsilon, runs, guesses, first_hits, most[: len(by_epsilon)]),
        Guessing(law, by_round, runs, guesses, later_hits, most[len(by_epsilon) :]),
    )


def noise_sum_guesses(heard: Floats, weights: Floats) -> Floats:
    """Every node's value as guessed after each round: x⁺(0) + θ(1) + … + θ(k)."""
    return np.cumsum(np.concatenate([heard[:1], heard[1:] - weights @ heard[:-1]]), axis=0)


def _attack_errors(scenario: Scenario, law: str, runs: int, seed: int) -> Floats:
    """Rounds × runs. Nodes draw their noise independently, so each counts as a run."""
    protocol = replace(paper_ppac(law), rounds=len(ROUNDS_HEARD))
    _, heard = scenario.run(protocol, seed, math.ceil(runs / NODES))
    errors = noise_sum_guesses(heard, scenario.weights) - scenario.values[:, None]
    return np.abs(errors).reshape(len(heard), -1)[:, :runs]


def _most_hits(
    law: Noise, windows: Floats, runs: int, guesses: int, seed: int, tick: Callable[[int], None]
) -> Indices:
    """The paper's method: each run draws a noise and fresh guesses, and the best run counts."""
    draws = SeededDraws.for_nodes(seed, np.arange(_RUNS_AT_ONCE), 1 + guesses)
    most, limits = np.zeros(len(windows), np.int64), windows.astype(np.float32)
    for start in range(0, runs, _RUNS_AT_ONCE):
        drawn = law.standard(draws, LANES * start)[: runs - start]
        distances = np.abs(drawn[:, 1:] - drawn[:, :1], dtype=np.float32)  # quicker to sort
        distances.sort()
        for run in distances:
            np.maximum(most, run.searchsorted(limits, "right"), out=most)
        tick(len(distances))
    return most
