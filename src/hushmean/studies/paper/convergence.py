"""Figures 1a, 2a and 2b: how fast the nodes reach the mean."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hushmean.protocol.base import GPAC
from hushmean.protocol.paper import OPAC
from hushmean.studies.paper.scenario import SIGMA, Scenario, public_function
from hushmean.types import Floats, Indices

ROUNDS_SHOWN = 120
TRIALS = 1000
_ROUNDS_CHECKED = np.arange(10, ROUNDS_SHOWN + 1, 10)


@dataclass(frozen=True, eq=False)
class Convergence:
    """One run to its end, as the paper shows it, and the mean of many beside its closed form.

    Attributes:
        errors: the paper's d in that one run, before the first round and after each.
        states: its states, rounds × nodes, up to `ROUNDS_SHOWN`.
        square_theory: the expected square of a node's error, by round.
        square_simulated: its mean over the nodes and `TRIALS` runs, at the rounds `checked`.
    """

    errors: Floats
    states: Floats
    converged: bool
    square_theory: Floats
    checked: Indices
    square_simulated: Floats
    standard_error: Floats

    @property
    def p_values(self) -> Floats:
        """The chance of each mean lying this far from the theory, if it is normal."""
        scores = (self.square_simulated - self.square_theory[self.checked]) / self.standard_error
        return np.array([math.erfc(abs(score) / math.sqrt(2)) for score in scores])

    def to_dict(self) -> dict[str, Any]:
        return {
            "d": self.errors.tolist(),
            "rounds": len(self.errors) - 1,
            "converged": self.converged,
            "mean_square_error": {
                "trials": TRIALS,
                "round": self.checked.tolist(),
                "theory": self.square_theory[self.checked].tolist(),
                "simulated": self.square_simulated.tolist(),
                "standard_error": self.standard_error.tolist(),
                "p_value": self.p_values.tolist(),
            },
        }


def measure_convergence(scenario: Scenario, protocol: GPAC, seed: int) -> Convergence:
    run, heard = scenario.run(protocol, seed)
    states = np.vstack([scenario.values, heard[:ROUNDS_SHOWN, :, 0] @ scenario.weights])
    _, heard = scenario.run(replace(protocol, rounds=ROUNDS_SHOWN), seed, TRIALS)
    squares = ((scenario.weights @ heard[_ROUNDS_CHECKED - 1] - scenario.mean) ** 2).mean(axis=1)
    return Convergence(
        errors=run.errors,
        states=states,
        converged=run.converged,
        square_theory=expected_square_error(scenario, protocol),
        checked=_ROUNDS_CHECKED,
        square_simulated=squares.mean(axis=1),
        standard_error=squares.std(axis=1, ddof=1) / math.sqrt(TRIALS),
    )


def expected_square_error(scenario: Scenario, protocol: GPAC) -> Floats:
    """E (xᵢ(k) − x̄)², averaged over the nodes. It is the same for every law of noise.

    Along an eigenvector of W with eigenvalue λ, the values are down to λᵏ of themselves and the
    masks to λᵏ⁻¹. The newest noise weighs ϱᵏ⁻¹λ, and ν(j) before it ϱʲλᵏ⁻ʲ⁻¹(λ − 1).
    """
    eigenvalues, vectors = np.linalg.eigh(scenario.weights)
    drift = (scenario.values - scenario.mean) @ vectors
    masks = _public_masks(scenario) @ vectors if isinstance(protocol, OPAC) else 0.0
    older = np.zeros_like(eigenvalues)
    squares = [np.mean(drift**2)]
    for k in range(ROUNDS_SHOWN):
        drift = eigenvalues * (drift + masks * (k == 1))
        newest = (SIGMA * protocol.decay**k * eigenvalues) ** 2
        squares.append(np.mean(drift**2 + older + newest))
        older = older * eigenvalues**2 + newest * (1 - eigenvalues) ** 2
    return np.array(squares)


def _public_masks(scenario: Scenario) -> Floats:
    graph = scenario.graph
    masks = np.zeros(graph.node_count)
    for i, j in graph.pairs():
        net = public_function(i, j) - public_function(j, i)
        masks[[graph.position[i], graph.position[j]]] += net, -net
    return masks
