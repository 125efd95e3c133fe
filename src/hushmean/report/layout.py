"""Where to draw each node, in time and memory that grow with the links and not with n²."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from hushmean.topology.graph import Graph
from hushmean.types import Floats, Indices

_ALL_PAIRS_UP_TO = 300
_PIVOTS = 40
_TERMS_WORKED = 15_000_000
_FEWEST_PASSES, _MOST_PASSES = 20, 200
_NEAR = 6
_ELBOW_ROOM = 0.7  # in link lengths


def layout(graph: Graph) -> Floats:
    """Nodes × 2 points for a connected graph, about one unit a link, with the long side level.

    Distances to a few pivots give a first picture (pivot MDS), which stress majorization then
    refines. In a small graph every node is a pivot. Nothing random varies between calls.
    """
    count = graph.node_count
    if graph.degrees.min() == count - 1:  # a node drawn amid the rest would lie on their links
        turns = 2 * np.pi * (np.arange(count) + 0.5 * (count % 2 == 0)) / count
        return np.asarray(np.c_[np.sin(turns), -np.cos(turns)])
    pivots, hops = _pivots(graph, count if count <= _ALL_PAIRS_UP_TO else _PIVOTS)
    points = _classical(hops)
    tails, heads = graph.rows(), graph.indices
    points /= np.linalg.norm(points[tails] - points[heads], axis=1).mean()
    # Nodes with the same neighbours would otherwise never come apart.
    points += np.random.default_rng(0).normal(0, 0.1, points.shape)

    # A pivot speaks for the nodes nearest to it, as far as they are fewer than the hops away.
    shares = np.minimum(np.bincount(hops.argmin(axis=0), minlength=len(pivots))[:, None], hops)
    weights = (shares / np.maximum(hops, 1) ** 2 * (hops > 1)).astype(np.float32)
    wanted = weights * hops.astype(np.float32)
    links = csr_array(graph.adjacency())
    total = graph.degrees + weights.sum(axis=0)
    plane = (points @ [1, 1j]).astype(np.complex64)
    passes = _TERMS_WORKED // (hops.size + len(tails))
    for _ in range(min(max(passes, _FEWEST_PASSES), _MOST_PASSES)):
        along = _unit(plane[tails] - plane[heads])
        target = links @ plane + np.add.reduceat(along, graph.indptr[:-1])
        target += (weights * plane[pivots, None] + wanted * _unit(plane - plane[pivots, None])).sum(
            0
        )
        plane += 0.9 * (target / total - plane)
    return _levelled(_spaced(np.c_[plane.real, plane.imag].astype(np.float64)))


def _unit(offsets: np.ndarray) -> np.ndarray:
    unit: np.ndarray = offsets * (1 / (np.abs(offsets) + 1e-9))
    return unit


def _pivots(graph: Graph, count: int) -> tuple[Indices, Floats]:
    """Nodes each as far as can be from those before, and their hops to every node."""
    adjacency = graph.adjacency()
    pivots, hops = np.zeros(count, np.int64), np.empty((count, graph.node_count))
    nearest = np.full(graph.node_count, np.inf)
    for at in range(count):
        pivots[at] = nearest.argmax()
        hops[at] = dijkstra(adjacency, indices=pivots[at], unweighted=True)
        np.minimum(nearest, hops[at], out=nearest)
    return pivots, hops


def _classical(hops: Floats) -> Floats:
    squares = hops**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    points: Floats = squares.T @ np.linalg.eigh(squares @ squares.T)[1][:, -2:]
    return points


def _spaced(points: Floats) -> Floats:
    """Push apart the nodes that would be drawn on top of each other."""
    room = min(_ELBOW_ROOM, 0.6 * np.sqrt(np.ptp(points, axis=0).prod() / len(points)))
    for _ in range(10):
        apart, near = KDTree(points).query(points, min(_NEAR + 1, len(points)))
        push = np.maximum(room - apart, 0) / (apart + 1e-9)
        points = points + 0.3 * ((points[:, None] - points[near]) * push[..., None]).sum(axis=1)
    return points


def _levelled(points: Floats) -> Floats:
    points = points - points.mean(axis=0)
    turned: Floats = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    return turned


def free_direction(graph: Graph, points: Floats, node: int) -> Floats:
    """The unit vector into the widest gap between a node's links, where its name fits best."""
    x, y = (points[graph.neighbours(node)] - points[node]).T
    angles = np.sort(np.arctan2(y, x))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    middle = angles[gaps.argmax()] + gaps.max() / 2
    return np.array([np.cos(middle), np.sin(middle)])
