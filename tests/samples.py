"""Graphs and truths that several test modules use."""

from fractions import Fraction

import networkx as nx
import numpy as np
from hypothesis import strategies as st

from hushmean.topology.graph import Graph


def from_networkx(graph):
    return Graph.from_pairs([(str(a), str(b)) for a, b in graph.edges], map(str, graph))


def paper_scenario(seed):
    """50 nodes in 100 m × 100 m with a range of 30 m, and values in 0..10."""
    rng = np.random.default_rng(seed)
    while True:
        graph = nx.random_geometric_graph(50, 30, pos=dict(enumerate(rng.uniform(0, 100, (50, 2)))))
        if nx.is_connected(graph):
            return rng.uniform(0, 10, (50, 1)), from_networkx(graph)


def reference_metropolis(graph):
    """W from the definition, with none of the product's code."""
    matrix = np.zeros((graph.node_count, graph.node_count))
    for i in range(graph.node_count):
        for j in graph.neighbours(i):
            matrix[i, j] = 1 / (1 + max(len(graph.neighbours(i)), len(graph.neighbours(j))))
        matrix[i, i] = 1 - matrix[i].sum()
    return matrix


def exact_mean(values):
    return sum(map(Fraction, values)) / len(values)


@st.composite
def connected_graphs(draw, most=12):
    count = draw(st.integers(3, most))
    node = st.integers(0, count - 1)
    tree = [(i, draw(st.integers(0, i - 1))) for i in range(1, count)]
    extra = draw(st.lists(st.tuples(node, node), max_size=2 * count))
    return Graph.from_pairs([(str(a), str(b)) for a, b in tree + extra], map(str, range(count)))


def chorded_ring(count=30):
    """A one-way ring, with a one-way chord from every third node."""
    ring = [(i, (i + 1) % count) for i in range(count)]
    return ring + [(i, (i + 7) % count) for i in range(0, count, 3)]


def in_turns(links, turns=3):
    """The links dealt out among some graphs."""
    return [links[turn::turns] for turn in range(turns)]
