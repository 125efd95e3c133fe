"""Mask partners: pairs, near or far, who share a mask so that colluders cannot cut anyone off.

Real nodes work these pairs out by themselves, so the rule is part of the wire format.
"""

import numpy as np

from hushmean.errors import InputError
from hushmean.topology.connectivity import depths
from hushmean.topology.cuts import missing_links
from hushmean.topology.generators import harary, require_few_links
from hushmean.topology.graph import Graph

_MOST_TESTED = 100_000  # nodes × (colluders + 1)², up to which Even's test takes under a second
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def require_resistible(colluders: int, node_count: int) -> None:
    if colluders > node_count - 2:
        raise InputError(
            f"{node_count:,} parties can resist at most {max(node_count - 2, 0):,} colluders, "
            f"not {colluders:,}: with fewer than two honest parties, the mean gives a value away"
        )


def partner_circle(graph: Graph, colluders: int) -> Graph:
    """Harary's graph on the same nodes, which no `colluders` nodes can cut.

    They sit by distance from the first node. So few masks span a bottleneck of the links, where
    mixing is slow and would lose digits of the mean.
    """
    require_resistible(colluders, graph.node_count)
    require_few_links(graph.node_count * (colluders + 1) // 2)
    return harary(graph.names, colluders + 1, np.argsort(depths(graph), kind="stable"))


def with_partners(graph: Graph, colluders: int) -> Graph:
    """The links and the `partner_circle` or, if they are shown to be enough, the links alone.

    The links stay, so that partners never leave a node worse off against more colluders.

    >>> path = Graph.from_pairs(["ab", "bc", "cd"])
    >>> with_partners(path, 1).pairs()
    [('a', 'b'), ('a', 'd'), ('b', 'c'), ('c', 'd')]
    """
    circle = partner_circle(graph, colluders)
    if graph.node_count * (colluders + 1) ** 2 <= _MOST_TESTED and resists(graph, colluders):
        return graph
    tails, heads = np.concatenate([graph.links(), circle.links()], axis=1)
    return Graph.from_links(graph.names, tails, heads, graph.labels)


def resists(graph: Graph, colluders: int) -> bool:
    """Whether the graph stays connected whichever `colluders` nodes are taken out."""
    if graph.degrees.min() <= colluders:
        return False
    # Every real node runs this test, and numpy.random takes longer to load than the test to run.
    scattered = np.argsort(np.arange(graph.node_count) * _GOLDEN_RATIO % 1).tolist()
    return not any(missing_links(graph, colluders + 1, scattered))
