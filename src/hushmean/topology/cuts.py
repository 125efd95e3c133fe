"""Where a few nodes can cut a graph, and the links that prevent it."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hushmean.topology.graph import Graph
from hushmean.types import Indices


class Pockets(NamedTuple):
    """For each node, its smallest part after one other node is removed, and that other node."""

    size: Indices
    keeper: Indices


class DepthFirst(NamedTuple):
    """A depth-first walk from node 0. A node is `loose` if only its parent holds its subtree."""

    order: list[int]
    parent: list[int]
    subtree: list[int]
    loose: list[bool]

    def blocks(self) -> list[int]:
        """For each node, the loose node at the head of its block. Node 0 stands alone."""
        head = list(range(len(self.order)))
        for node in self.order[1:]:
            if not self.loose[node]:
                head[node] = head[self.parent[node]]
        return head


def neighbour_lists(graph: Graph) -> list[list[int]]:
    flat, starts = graph.indices.tolist(), graph.indptr.tolist()
    return [flat[starts[node] : starts[node + 1]] for node in range(graph.node_count)]


def depth_first(graph: Graph) -> DepthFirst:
    """Hopcroft and Tarjan's walk of a connected graph."""
    count = graph.node_count
    unvisited = [iter(row) for row in neighbour_lists(graph)]
    rank, low, parent = [-1] * count, [0] * count, [-1] * count
    subtree, loose = [1] * count, [False] * count
    rank[0], order, node = 0, [0], 0
    while node >= 0:
        for other in unvisited[node]:
            if rank[other] < 0:
                rank[other] = low[other] = len(order)
                order.append(other)
                parent[other], node = node, other
                break
            if rank[other] < low[node]:
                low[node] = rank[other]
        else:
            child, node = node, parent[node]
            if node >= 0:
                low[node] = min(low[node], low[child])
                subtree[node] += subtree[child]
                loose[child] = low[child] >= rank[node]
    return DepthFirst(order, parent, subtree, loose)


def pockets(graph: Graph) -> Pockets:
    """The `Pockets` of a connected graph, in linear time.

    >>> pockets(Graph.from_pairs(["ab", "bc", "ca", "cd"])).size.tolist()
    [2, 2, 3, 1]
    """
    count = graph.node_count
    first_neighbour = graph.indices[graph.indptr[:-1]]
    if count > 2 and 2 * graph.degrees.min() >= count:  # Dirac: there is a cycle through all
        return Pockets(np.full(count, count - 1), first_neighbour)
    walk = depth_first(graph)
    parent, subtree, heads = np.array(walk.parent), np.array(walk.subtree), np.where(walk.loose)[0]
    hanging = np.bincount(parent[heads], subtree[heads], count).astype(np.int64)

    # The nearest cut is the worst, so only the members of a node's own blocks matter.
    # `side` is what stays attached to the block once the member is gone.
    block = np.r_[walk.blocks()[1:], heads]
    member = np.r_[np.arange(1, count), parent[heads]]
    side = np.r_[count - 1 - hanging[1:], subtree[heads]]
    ranked = np.lexsort((side, block))
    block, member, side = block[ranked], member[ranked], side[ranked]
    worst = np.searchsorted(block, block)
    worst += worst == np.arange(len(block))  # a node is never its own cut node
    ranked = np.lexsort((side[worst], member))
    worst = worst[ranked[np.searchsorted(member[ranked], np.arange(count))]]
    return Pockets(side[worst], np.where(side[worst] == count - 1, first_neighbour, member[worst]))


def dead_ends(graph: Graph) -> list[int]:
    """One node from each block that hangs by a single cut node, in depth-first order.

    >>> dead_ends(Graph.from_pairs(["ab", "bc", "ca", "cd"]))
    [0, 3]
    """
    walk = depth_first(graph)
    block, heads = walk.blocks(), [node for node in walk.order if walk.loose[node]]
    if len(heads) == 1:
        return []
    holding = Counter(block[node] for node in {walk.parent[head] for head in heads})
    on_top = [head for head in heads if walk.parent[head] == 0]
    top_is_end = len(on_top) == 1 and holding[on_top[0]] == 1
    return ([0] if top_is_end else []) + [head for head in heads if not holding[head]]


def missing_links(
    graph: Graph, connectivity: int, order: list[int] | None = None
) -> Iterator[tuple[int, int]]:
    """Links after which no `connectivity` − 1 nodes cut the graph; none if that holds already.

    This is Even's test, mending as it goes: the first few nodes must be well joined to each
    other, and each later one to those before it. The `order` of the nodes decides which
    links are chosen, but not whether any are. The default is random, so the searches stay short.

    >>> square = Graph.from_pairs(["ab", "bc", "cd", "da"])
    >>> [len(list(missing_links(square, k))) for k in (2, 3)]
    [0, 2]
    """
    if 2 * graph.degrees.min() >= graph.node_count + connectivity - 2:
        return  # any two nodes with no link share enough neighbours
    neighbours = neighbour_lists(graph)
    order = order or np.random.default_rng(0).permutation(graph.node_count).tolist()

    def link(a: int, b: int) -> tuple[int, int]:
        neighbours[a].append(b)
        neighbours[b].append(a)
        return a, b

    for a, b in combinations(order[:connectivity], 2):
        beside = {b, *neighbours[b]}
        if a in beside:
            continue
        if len(_fan(neighbours, a, beside.__contains__, connectivity)) < connectivity:
            yield link(a, b)
    earlier, spare = set(order[:connectivity]), deque(order[:connectivity])
    for node in order[connectivity:]:
        reached = _fan(neighbours, node, earlier.__contains__, connectivity)
        while len(reached) < connectivity:
            spare.rotate(-1)  # rotate, so that no node gets many of the new links
            if spare[0] not in reached and spare[0] not in neighbours[node]:
                yield link(node, spare[0])
                reached = _fan(neighbours, node, earlier.__contains__, connectivity)
        earlier.add(node)
        spare.append(node)


def _fan(
    neighbours: list[list[int]], source: int, is_end: Callable[[int], bool], wanted: int
) -> set[int]:
    """The ends of up to `wanted` paths from `source` that share no other node."""
    before: dict[int, int] = {}
    ends: set[int] = set()
    while len(ends) < wanted and (end := _reroute(neighbours, source, is_end, before)) is not None:
        ends.add(end)
    return ends


def _reroute(
    neighbours: list[list[int]], source: int, is_end: Callable[[int], bool], before: dict[int, int]
) -> int | None:
    """Add a path to those in `before`, which maps each used node to the one that leads to it."""
    came: dict[int, tuple[int, int]] = {source: (source, source)}
    queue = deque([source])
    while queue:
        node = queue.popleft()
        # Entering a used node displaces its path, which must go on from the node before.
        for entered in [*neighbours[node], node] if node in before else neighbours[node]:
            if entered not in before and entered != source and is_end(entered):
                end = entered
                while entered != source:
                    if entered == node:
                        del before[node]
                    else:
                        before[entered] = node
                    node, entered = came[node]
                return end
            onward = before.get(entered, entered)
            if onward not in came:
                came[onward] = (node, entered)
                queue.append(onward)
    return None
