"""From a privacy target to the noise, masks and links that meet it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hushmean.auditing.analysis.coalitions import is_quick, require_colluders
from hushmean.auditing.analysis.figures import shown
from hushmean.auditing.audit import audit
from hushmean.auditing.planning.augmentation import fortified
from hushmean.checks import require_number, require_whole
from hushmean.conflicts import require_compatible
from hushmean.display import html_table
from hushmean.errors import InputError, counted
from hushmean.files.graphs.reader import load_graph
from hushmean.messages import flag
from hushmean.protocol.base import MOST_COLLUDERS
from hushmean.protocol.bounds import LARGEST, Bounds, Range
from hushmean.protocol.calibration import Calibration
from hushmean.protocol.disclosure import floor, group_delta, require_epsilon
from hushmean.protocol.exact import Exact
from hushmean.protocol.mixing import planned_rounds
from hushmean.protocol.paper import MASK_PER_SIGMA, OPAC, Plain
from hushmean.topology.connectivity import FEWEST_NODES, require_connected, spanning_tree
from hushmean.topology.generators import well_connected
from hushmean.topology.graph import Graph
from hushmean.topology.spectrum import graph_spectrum
from hushmean.types import Note, ignore

MOST_NODES = 1_000_000
# With no range, the cost is worked out for values this many ε apart, and the mean must be
# good to this share of ε.
_WIDTH_PER_EPSILON = 100
_TOLERANCE_PER_EPSILON = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """A `protocol` and a `graph` that meet a privacy target, ready for `average` or `audit`.

    Attributes:
        epsilon: a guess counts if it is within this distance of the value.
        added_links: the links of `graph` that are new.
        delta: the worst node's δ, from an audit under the global observer and any `colluders`.
        floor: the δ that the range and the result alone allow, if there is a range.
        rounds: how many rounds a run takes.
        tolerance: how close a run comes to the true mean.
        digits_lost: how many of float64's decimal digits the noise and masks use up.
    """

    graph: Graph
    protocol: OPAC | Exact
    added_links: tuple[tuple[str, str], ...]
    epsilon: float
    colluders: int
    delta: float
    floor: float | None
    rounds: int
    tolerance: float
    digits_lost: float

    @property
    def sigma(self) -> float | None:
        """The noise's standard deviation, or None under exact, which adds no noise."""
        return self.protocol.sigma if isinstance(self.protocol, OPAC) else None

    @property
    def mask_scale(self) -> float | None:
        return self.protocol.mask_scale if isinstance(self.protocol, OPAC) else None

    @property
    def resist(self) -> int | None:
        """The colluders against whom mask partners are drawn, if any are."""
        return self.protocol.resist

    @property
    def lines(self) -> tuple[str, ...]:
        """What holds for any data, and then δ with its assumption."""
        who = counted(self.colluders, "colluder")
        learned = "Every party learns the mean"
        if self.sigma is not None:
            learned += f", and hears each neighbour's value under noise of σ = {self.sigma:g}"
        links = "the added links" if self.added_links else "these links"
        cut = f"With {'mask partners' if self.resist else links}, {who} cannot cut anyone off, "
        cut += "and so can learn only the sum of all the other parties."
        assumed = "all values are independent and spread evenly over their range"
        if self.protocol.range is None:
            assumed = "nothing at all is known of the values beforehand"
        guess = (
            f"If {assumed}, someone who hears every message of one run and has the help of {who} "
            f"guesses a value to within ±{self.epsilon:g} with a chance of at most "
            f"{shown(self.delta)}."
        )
        return (f"{learned}.", cut, guess) if self.colluders else (f"{learned}.", guess)

    def to_dict(self) -> dict[str, Any]:
        """Everything, in JSON's types."""
        keys = "sigma mask_scale epsilon delta floor colluders resist rounds tolerance digits_lost"
        return {
            "protocol": self.protocol.name,
            **{key: getattr(self, key) for key in keys.split()},
            "nodes": self.graph.node_count,
            "links": self.graph.link_count,
            "added_links": [list(link) for link in self.added_links],
            "privacy": " ".join(self.lines),
        }

    def __repr__(self) -> str:
        sizes = "" if self.sigma is None else f", σ = {self.sigma:g}, masks {self.mask_scale:g}"
        if self.resist:
            sizes += f", resist {self.resist}"
        assumed = (
            "for unknown values" if self.protocol.range is None else "for evenly spread values"
        )
        return (
            f"Plan({self.protocol.name}{sizes}, links added: {len(self.added_links)}, "
            f"δ = {shown(self.delta)} at ε = {self.epsilon:g} {assumed}, {self.rounds} rounds)"
        )

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.added_links, ("link from", "to"), " ".join(self.lines))


def plan(
    graph: Any = None,
    *,
    nodes: int | None = None,
    epsilon: float,
    delta: float,
    colluders: int | None = None,
    resist: int | None = None,
    range: Range | None = None,
    protocol: str = "opac",
    note: Note = ignore,
) -> Plan:
    """Find a set-up in which nobody guesses a value within ±`epsilon` with a chance over `delta`,
    even on hearing every message and with the help of any `colluders` parties.

    Links are added to `graph`, or made among `nodes` parties, until no such parties can cut it.
    They then learn no sum but the result's. With `resist`, mask partners do that in place of added
    links, and `colluders` is by default as many. `protocol` is "opac" or "exact".

    >>> found = plan([("a", "b"), ("b", "c"), ("c", "d")], epsilon=0.2, delta=0.01, colluders=1)
    >>> found.added_links, found.sigma
    ((('a', 'd'),), 23.3)
    """
    require_epsilon(epsilon)
    expected, given = "above 0 and under 1", "none" if delta is None else delta
    require_number("delta", given, expected, lambda chance: 0 < chance < 1)
    if protocol not in ("opac", "exact"):
        raise InputError(f"a plan's protocol must be opac or exact, got {protocol!r}")
    require_compatible(exact_plan=protocol == "exact", no_range=range is None)
    width = None if range is None else float(Bounds.stated(range).width.min())
    colluders = _colluders(colluders, resist)
    network, added = _network(graph, nodes, colluders, bool(resist), note)
    masks = Exact(resist=resist).mask_graph(network)
    if added and nodes is None:
        note(
            f"{flag(f'--resist {colluders}')} meets the target with mask partners, and adds no link"
        )
    least = None if width is None else floor(epsilon, width, network.node_count - colluders)

    def audited(candidate: OPAC | Exact) -> float:
        # To an observer who hears every message, only the pairs who share a mask matter.
        on_links = replace(candidate, resist=None)
        return audit(masks, on_links, epsilon=epsilon, colluders=colluders).delta

    chosen: OPAC | Exact
    if protocol == "exact":
        chosen = Exact(range=range, resist=resist)
        if (reached := audited(chosen)) > delta:
            raise _out_of_reach(delta, reached, least, epsilon)
        code = chosen.encoding(Bounds.stated(range or ()), network.node_count)  # type: ignore[arg-type]
        rounds, lost = 2 * spanning_tree(network).height, 0.0
        tolerance = 0.5 / float(code.scale.min())
    else:
        sizing = _Sizing(network, masks, range, epsilon, colluders, resist)
        chosen, reached = sizing.meet(delta, audited)
        if reached > delta:
            raise _out_of_reach(delta, reached, least, epsilon)
        rounds, tolerance, lost = sizing.cost(chosen)
    return Plan(
        graph=network,
        protocol=chosen,
        added_links=tuple(added),
        epsilon=float(epsilon),
        colluders=int(colluders),
        delta=reached,
        floor=least,
        rounds=rounds,
        tolerance=float(tolerance),
        digits_lost=lost,
    )


def _colluders(colluders: int | None, resist: int | None) -> int:
    require_whole("resist", resist, 1, MOST_COLLUDERS)
    require_whole("colluders", colluders, 0, MOST_NODES)
    if colluders is None:
        if resist is None:
            raise InputError(
                f"say how many parties may collude: give {flag('--colluders T')} or "
                f"{flag('--resist T')}"
            )
        return resist
    if resist is not None and resist < colluders:
        raise InputError(
            f"{flag(f'--resist {resist}')} does not hold against {colluders:,} colluders: "
            f"make it {colluders}"
        )
    return colluders


def _network(
    graph: Any, nodes: int | None, colluders: int, partners: bool, note: Note
) -> tuple[Graph, list[tuple[str, str]]]:
    require_compatible(graph=graph is not None, nodes=nodes is not None)
    require_compatible(no_graph=graph is None, no_nodes=nodes is None)
    require_whole("nodes", nodes, FEWEST_NODES, MOST_NODES)
    if nodes is None:
        network = load_graph(graph, note=note)
        require_connected(network)
    count = nodes or network.node_count
    require_colluders(colluders, count)
    if not is_quick(count, colluders):
        raise InputError(
            f"{colluders:,} colluders among {count:,} nodes are too many for a plan to check: "
            "nodes × (colluders + 1)² must be at most 20 million"
        )
    if partners:  # the links need only be connected
        colluders = 0
    if nodes is None:
        return fortified(network, colluders)
    names = [str(number) for number in np.arange(count)]
    network = fortified(well_connected(names, max(4, colluders + 1)), colluders)[0]
    return network, network.pairs()


def _out_of_reach(delta: float, best: float, least: float | None, epsilon: float) -> InputError:
    reason = "needs so much noise that float64 would lose the mean's digits"
    if least is not None and delta < least:
        reason = (
            f"is under the floor of {shown(least)}, which the range and the result alone "
            "give away under any exact protocol"
        )
    elif least is not None:
        reason += " (exact reaches the floor)"
    nearest = f"The nearest target that can be met at ε = {epsilon:g} is δ = {shown(best)}"
    if shown(best) == "1":
        nearest = f"No δ under 1 can be met at ε = {epsilon:g}: choose a smaller ε"
    return InputError(f"δ = {delta:g} {reason}. {nearest}")


@dataclass(frozen=True, eq=False)
class _Sizing:
    """OPAC's σ for a graph of `masks` that the colluders cannot cut."""

    graph: Graph
    masks: Graph
    range: Range | None
    epsilon: float
    colluders: int
    resist: int | None

    def calibration(self, protocol: OPAC | Plain) -> Calibration:
        bounds = Bounds.stated(self.range or (0, _WIDTH_PER_EPSILON * self.epsilon))
        return protocol.calibrate(bounds, int(self.graph.degrees.max()))

    def protocol(self, sigma: float) -> OPAC:
        masks = float(f"{MASK_PER_SIGMA * sigma:.12g}")
        chosen = OPAC(sigma=sigma, mask_scale=masks, range=self.range, resist=self.resist)
        calibration = self.calibration(chosen)
        if self.range is None and (least := calibration.least_tolerance[0]) > calibration.tolerance:
            return replace(chosen, tolerance=float(shown(2 * least, 1)))
        return chosen

    def too_large(self, sigma: float) -> bool:
        calibration = self.calibration(self.protocol(sigma))
        most = calibration.tolerance if self.range else _TOLERANCE_PER_EPSILON * self.epsilon
        return bool((calibration.least_tolerance > most).any())

    def hides(self, delta: float, sigma: float) -> bool:
        """Whether the quick, conservative figure meets the target."""
        size = np.array([self.graph.node_count - self.colluders])
        degree = self.masks.degrees.min(keepdims=True) - self.colluders
        return group_delta(self.protocol(sigma), self.epsilon, size, degree) <= delta

    def meet(self, delta: float, audited: Callable[[OPAC], float]) -> tuple[OPAC, float]:
        """The least σ that meets the target, to three digits, or else the most that fits."""
        low = max(self.epsilon / 10, 1 / LARGEST)
        most = _least(self.too_large, low, LARGEST / MASK_PER_SIGMA / 2) / 1.03
        most = float(shown(max(most, low), 3))
        sigma = float(shown(_least(partial(self.hides, delta), low, most), 3))
        while (reached := audited(self.protocol(sigma))) > delta and sigma < most:
            sigma = min(most, float(shown(1.02 * sigma, 3)))
        return self.protocol(sigma), reached

    def cost(self, protocol: OPAC) -> tuple[int, float, float]:
        """The rounds, the tolerance and the digits lost."""
        graph, calibration = self.graph, self.calibration(protocol)
        calibration.require_reachable()
        spectrum, degree = graph_spectrum(graph), int(graph.degrees.max())
        rounds = planned_rounds(protocol, calibration, spectrum, graph.node_count, degree)
        lost = np.log10(calibration.rounding / self.calibration(Plain()).rounding).max()
        return rounds, float(calibration.tolerance.max()), round(float(lost), 1)


def _least(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Where a condition starts to hold, by bisection of the logarithm; `high` if it never does."""
    while high > low * 1.0001:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
