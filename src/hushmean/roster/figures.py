"""A roster's public figures, and a node's own check of them."""

from typing import NamedTuple, Self

import numpy as np

from hushmean.errors import InputError, listing
from hushmean.protocol.base import GPAC, MOST_ROUNDS, Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.disclosure import worst_delta
from hushmean.protocol.mixing import planned_rounds
from hushmean.topology.connectivity import spanning_tree
from hushmean.topology.graph import Graph
from hushmean.topology.spectrum import Slowest, Spectrum, dense_spectrum
from hushmean.topology.weights import dense_metropolis

# Two LAPACKs differ by a few units in the last place.
_EIGENVALUE_SLACK = 1e-13
_DELTA_SLACK = 1.01


def stated_bounds(protocol: Protocol) -> Bounds:
    assert protocol.range is not None
    return Bounds.stated(protocol.range)


def needed_rounds(protocol: GPAC, graph: Graph, spectrum: Spectrum) -> int:
    degree = int(graph.degrees.max())
    calibration = protocol.calibrate(stated_bounds(protocol), degree)
    if protocol.rounds is None:
        calibration.require_reachable()
    return planned_rounds(protocol, calibration, spectrum, graph.node_count, degree)


class Mixing(NamedTuple):
    """The rounds and eigenvalues of a run. One party works them out and the others check and
    adopt them, since steps that differ in their last bits would not keep the mean.
    """

    rounds: int
    spectrum: Spectrum | None = None

    @classmethod
    def of(cls, protocol: Protocol, graph: Graph) -> Self:
        if not isinstance(protocol, GPAC):
            return cls(2 * spanning_tree(graph).height)
        spectrum = dense_spectrum(dense_metropolis(graph))
        rounds = needed_rounds(protocol, graph, spectrum)
        if rounds > MOST_ROUNDS:
            raise InputError(
                f"this graph needs {rounds:,} rounds, past the limit of {MOST_ROUNDS:,}: "
                "add links, or use fast mixing or exact"
            )
        return cls(rounds, spectrum)

    @classmethod
    def from_numbers(cls, rounds: int, eigenvalues: list[float]) -> Self:
        if not eigenvalues:
            return cls(rounds)
        if len(eigenvalues) != 3:
            raise InputError(f"expected 3 eigenvalues, got {len(eigenvalues)}")
        low, next_highest, high = eigenvalues
        return cls(rounds, Spectrum(low, high, Slowest(high, next_highest)))

    @property
    def eigenvalues(self) -> list[float]:
        """W's least eigenvalue and the two greatest under 1, in rising order."""
        if self.spectrum is None:
            return []
        assert self.spectrum.slowest is not None
        return [self.spectrum.low, self.spectrum.slowest.others, self.spectrum.high]

    def verify(self, protocol: Protocol, graph: Graph) -> None:
        own = self.of(protocol, graph)
        if len(own.eigenvalues) != len(self.eigenvalues) or not np.allclose(
            self.eigenvalues, own.eigenvalues, rtol=0, atol=_EIGENVALUE_SLACK
        ):
            raise InputError(f"the eigenvalues are {own.eigenvalues}, not {self.eigenvalues}")
        rounds = own.rounds
        if isinstance(protocol, GPAC) and self.spectrum is not None:
            rounds = needed_rounds(protocol, graph, self.spectrum)
        if rounds != self.rounds:
            raise InputError(f"the run takes {rounds:,} rounds, not {self.rounds:,}")


class Figures(NamedTuple):
    """`delta` bounds the chance of guessing any party's number to within `epsilon`, for an
    observer who hears every message and has one party's help. `exposed` parties have δ = 1.
    """

    epsilon: float
    delta: float
    exposed: tuple[str, ...]
    mixing: Mixing

    @classmethod
    def of(
        cls, protocol: Protocol, graph: Graph, epsilon: float, masks: Graph | None = None
    ) -> Self:
        """δ is judged on `masks`, if they are not those that the protocol lays on `graph`."""
        delta = worst_delta(protocol, graph if masks is None else masks, epsilon)
        return cls(epsilon, delta, _exposed(protocol, graph), Mixing.of(protocol, graph))

    def verify(self, protocol: Protocol, graph: Graph, masks: Graph | None = None) -> None:
        """Work the figures out again, since someone else wrote them."""
        if (exposed := _exposed(protocol, graph)) != self.exposed:
            raise InputError(
                f"the exposed parties are {listing(exposed) or 'none'}, "
                f"not {listing(self.exposed) or 'none'}"
            )
        delta = worst_delta(protocol, graph if masks is None else masks, self.epsilon)
        if not delta / _DELTA_SLACK <= self.delta <= 1:
            raise InputError(f"δ is {delta:.3g}, not {self.delta:.3g}")
        self.mixing.verify(protocol, graph)


def _exposed(protocol: Protocol, graph: Graph) -> tuple[str, ...]:
    return tuple(graph.names[i] for i in protocol.exposed(graph).tolist())
