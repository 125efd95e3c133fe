"""Several spanning trees over which a long vector's pieces share the load."""

from heapq import heappop, heappush, heapreplace

from hushmean.topology.graph import Graph

# One hop of depth counts as much as carrying this many more pieces. Deep trees balance best, but
# each hop adds a link's delay, and the time to receive a piece before passing it on.
_DEPTH_COST = 1


def balanced_trees(graph: Graph, count: int) -> list[list[int]]:
    """Each node's parent in each of `count` trees, with -1 for a root.

    A piece crosses each link of its tree once in each direction, so a node's *load* is its number
    of links in all the trees. Each tree grows from the nodes with the least load so far, which
    also keeps any first few trees balanced. Every party derives the same trees from the graph.

    >>> from hushmean.topology.graph import Graph
    >>> balanced_trees(Graph.from_pairs(["ab", "bc", "ca"]), 3)
    [[-1, 0, 0], [1, -1, 1], [2, 2, -1]]
    """
    around = [graph.neighbours(node).tolist() for node in range(graph.node_count)]
    loads = [0] * graph.node_count
    return [_grow(around, loads) for _ in range(count)]


def _grow(around: list[list[int]], loads: list[int]) -> list[int]:
    """One more tree, whose links are added to the `loads`."""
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
        heappush(growing, (loads[child] + _DEPTH_COST * (depth + 1), child, depth + 1))
    return [parents[node] for node in range(len(around))]
