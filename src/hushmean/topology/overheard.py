"""Nodes whose every input one neighbour can hear."""

import numpy as np

from hushmean.topology.graph import Graph
from hushmean.types import Indices

_LINKS_AT_ONCE = 1 << 20


def overheard(graph: Graph) -> Indices:
    """The nodes whose closed neighbourhood lies inside a neighbour's.

    >>> overheard(Graph.from_pairs(["ab", "bc", "cd", "da", "ac", "de"])).tolist()
    [0, 1, 2, 4]
    """
    return overheard_among(graph.indptr, graph.indices)


def overheard_among(starts: Indices, senders: Indices) -> Indices:
    """The same on one-way links, where node i hears `senders[starts[i]:starts[i + 1]]`."""
    degrees = np.diff(starts)
    rows = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    links = rows.astype(np.int64) << 32 | senders
    found = np.zeros(len(degrees), bool)
    for start in range(0, len(rows), _LINKS_AT_ONCE):
        batch = slice(start, start + _LINKS_AT_ONCE)
        node, listener = senders[batch], rows[batch]
        alive = degrees[listener] >= degrees[node]
        # Try the node's neighbours one by one: nearly all pairs drop out at the first.
        rank = 0
        while alive.any():
            node, listener = node[alive], listener[alive]
            other = senders[starts[node] + rank]
            wanted = listener.astype(np.int64) << 32 | other
            linked = links.take(np.searchsorted(links, wanted), mode="clip") == wanted
            heard = linked | (other == listener)
            rank += 1
            found[node[heard & (degrees[node] == rank)]] = True
            alive = heard & ~found[node]
    return np.flatnonzero(found)
