"""Who can be read outright, and which links would cover them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hushmean.privacy.audit import audit as run_audit
from hushmean.privacy.planning.augmentation import covering_links
from hushmean.privacy.results import Audit
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.topology.graph import Graph
from hushmean.types import Flags

_MOST_LINKS_AUDITED_AGAIN = 20_000


@dataclass(frozen=True, eq=False)
class Exposure:
    """What an audit means for single nodes. Nothing is listed for a protocol not judged.

    Attributes:
        to_observer: the nodes with δ = 1.
        to_neighbour: the other nodes that one curious neighbour can read. An audit with no
            coalition does not count them, and a reader must still hear of them.
        links: new links that give all of them an honest neighbour, if the protocol has masks.
        beyond_links: how many nodes with δ = 1 have such a neighbour already.
        covered: the same audit with those links added, if that changes who is exposed.
    """

    to_observer: Flags
    to_neighbour: Flags
    links: list[tuple[str, str]]
    beyond_links: int
    covered: Audit | None = None

    @classmethod
    def of(cls, audit: Audit) -> Self:
        graph, honest = audit.graph, ~np.isnan(audit.deltas)
        to_observer = (audit.deltas == 1) & audit.judged
        to_neighbour = np.zeros_like(honest)
        to_neighbour[audit.protocol.exposed(graph)] = audit.judged
        to_neighbour &= honest & ~to_observer
        if not (audit.judged and isinstance(audit.protocol, OPAC | Exact)):
            return cls(to_observer, to_neighbour, [], int(to_observer.sum()))
        colluders = audit.colluders or 0
        surrounded = graph.adjacency() @ honest <= colluders
        links = covering_links(graph, max(colluders, 1))
        if surrounded.any() and not honest.all():
            links += _honest_partners(_with(graph, links), honest)
        again = None
        if surrounded[honest].any() and graph.link_count <= _MOST_LINKS_AUDITED_AGAIN:
            again = run_audit(
                _with(graph, links),
                audit.protocol,
                epsilon=audit.epsilon,
                observer=audit.observer,
                coalition=() if colluders else audit.coalition,
                colluders=audit.colluders,
            )
        return cls(to_observer, to_neighbour, links, int((to_observer & ~surrounded).sum()), again)


def _with(graph: Graph, links: list[tuple[str, str]]) -> Graph:
    return Graph.from_pairs(graph.pairs() + links, graph.names)


def _honest_partners(graph: Graph, honest: Flags) -> list[tuple[str, str]]:
    """Pair off the honest nodes that have no honest neighbour."""
    alone = np.flatnonzero(honest & (graph.adjacency() @ honest == 0)).tolist()
    if len(alone) % 2:
        alone += [node for node in np.flatnonzero(honest)[:2].tolist() if node != alone[-1]][:1]
    return [(graph.names[a], graph.names[b]) for a, b in zip(alone[::2], alone[1::2], strict=False)]
