"""Several spanning trees over which a long vector's pieces share the load.

A tree is each node's parent, with -1 for the root. A piece crosses each link of its tree once in
each direction, so a node's *load* is its number of links in all the trees.
"""

from heapq import heappop, heappush, heapreplace

from hushmean.topology.graph import Graph

_MOST_TRIES = 10_000  # in the search for a ring
_MOST_IN_ONE_ARM = 8


def balanced_trees(graph: Graph, count: int) -> list[list[int]]:
    """Trees that load all nodes about equally. Every party derives the same ones from the graph.

    A ring keeps every link busy from start to end, but only if each node can start with a piece.

    >>> balanced_trees(Graph.from_pairs(["ab", "bc", "ca"]), 3)
    [[-1, 0, 1], [2, -1, 1], [2, 0, -1]]
    """
    around = [graph.neighbours(node).tolist() for node in range(graph.node_count)]
    if len(around) <= count and (ring := _ring(around)):
        return [_opened(ring, turn) for turn in range(count)]
    loads = [0] * len(around)
    return [_grown(around, loads) for _ in range(count)]


def _ring(around: list[list[int]]) -> list[int] | None:
    """A cycle through all nodes, if a short depth-first search finds one."""
    paths = [[0]]
    for _ in range(_MOST_TRIES):
        if not paths:
            break
        path = paths.pop()
        if len(path) == len(around) and path[0] in around[path[-1]]:
            return path
        paths += [[*path, node] for node in reversed(around[path[-1]]) if node not in path]
    return None


def _opened(ring: list[int], turn: int) -> list[int]:
    """The ring as a tree. Each turn's root is the next node round the ring.

    With one arm, a node mostly sends over one link at a time, which TCP fills best. A larger ring
    has two arms, which halves its depth.
    """
    size, parents = len(ring), [-1] * len(ring)
    forwards = size - 1 if size <= _MOST_IN_ONE_ARM else size // 2
    for way, length in ((1, forwards), (-1, size - 1 - forwards)):
        for hop in range(length):
            parents[ring[(turn + way * (hop + 1)) % size]] = ring[(turn + way * hop) % size]
    return parents


def _grown(around: list[list[int]], loads: list[int]) -> list[int]:
    """One more tree, whose links are added to the `loads`. It grows from the node whose load plus
    depth is least, since each hop costs about as much time as carrying one more piece.
    """
    root = loads.index(min(loads))
    parents, growing = {root: -1}, [(loads[root], root, 0)]
    while len(parents) < len(around):
        cost, node, depth = growing[0]
        if not (unreached := [other for other in around[node] if other not in parents]):
            heappop(growing)
            continue
        child = min(unreached, key=loads.__getitem__)
        parents[child] = node
        loads[node] += 1
        loads[child] += 1
        heapreplace(growing, (cost + 1, node, depth))
        heappush(growing, (loads[child] + depth + 1, child, depth + 1))
    return [parents[node] for node in range(len(around))]
