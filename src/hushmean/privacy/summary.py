"""The one line on privacy that every average carries. It must cost far less than the run."""

from dataclasses import dataclass, replace

import numpy as np

from hushmean.privacy.analysis.figures import shown
from hushmean.privacy.analysis.leak import Leak, is_judged
from hushmean.protocol.base import Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.disclosure import Readings, group_delta, is_masked
from hushmean.topology.cuts import pockets
from hushmean.topology.graph import Graph

BLIND = 0.02
_MOST_LINKS_WALKED = 2_000


@dataclass(frozen=True)
class Summary:
    """A conservative δ against someone who hears every message and has one party's help.

    Attributes:
        epsilon: 1% of the width of the range, in the column that is easiest to guess.
        delta: the worst node's chance of being guessed to within ε; 1 if any is exposed.
        blind: the same for a guess from the range alone.
        delta_of_rest: the worst among the nodes that are not exposed, or 1 if there are none.
    """

    epsilon: float
    delta: float
    blind: float
    sentence: str
    delta_of_rest: float


def summarise(graph: Graph, protocol: Protocol, bounds: Bounds, sums: bool = False) -> Summary:
    """For a connected graph. A fixed σ hides the widest column least, so that one is judged.

    With `sums`, the parties average sums of their rows, which have no one unit.

    >>> from hushmean.protocol.paper import OPAC
    >>> square = Graph.from_pairs(["ab", "bc", "cd", "da"])
    >>> shown(summarise(square, OPAC(), Bounds.stated((0, 10))).delta, 2)
    '0.04'
    """
    width = float(bounds.width.max())
    epsilon = width * BLIND / 2
    what, near = "value", f"to within ±{epsilon:.3g}"
    if sums:
        what, near = "party's sum", f"to within {_percent(BLIND / 2)} of its range"
    who = "Someone who hears every message"
    blind = f"A blind guess lands {_percent(BLIND)} of the time."
    if not is_judged(protocol):
        sentence = f"This protocol's privacy cannot be judged. {who} may read every {what}."
        return Summary(epsilon, 1.0, BLIND, sentence, 1.0)

    protocol = replace(protocol, range=(-width / 2, width / 2))
    covered, exposed = graph.degrees > 1, 0
    if is_masked(protocol):
        who += " and has one party's help"
        exposed = graph.node_count - int(np.count_nonzero(covered))
        if graph.link_count <= _MOST_LINKS_WALKED:
            size, degree = pockets(graph).size[covered], graph.degrees[covered] - 1
        else:  # a node keeps at least its other neighbours
            degree = np.array([graph.degrees.min(where=covered, initial=graph.node_count) - 1])
            size = degree + 1
        rest = group_delta(protocol, epsilon, size, degree)
    else:
        leak = Leak.of(protocol)
        # A run that stops early may not have given the values away, but nothing cheap proves it.
        readings = Readings(leak.law, leak.first + leak.later, leak.width)
        rest = float(readings.hit(epsilon)) if leak.sums == "none" else 1.0
    if rest == 1:
        sentence = f"{who} may read every {what} {near}. {blind}"
    else:
        read = f"reads {exposed:,} exposed node{'s' * (exposed > 1)}, and " if exposed else ""
        sentence = (
            f"{who} {read}guesses {'any other' if exposed else 'a'} {what} {near} "
            f"at most {_percent(rest)} of the time. {blind}"
        )
    return Summary(epsilon, 1.0 if exposed else rest, BLIND, sentence, rest)


def _percent(chance: float) -> str:
    return f"{float(shown(100 * chance, 3 if chance > 0.99 else 2)):g}%"
