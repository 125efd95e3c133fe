import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import connected_graphs, from_networkx, reference_metropolis

from hushmean import InputError
from hushmean.topology.connectivity import components, require_connected, spanning_tree
from hushmean.topology.graph import Graph
from hushmean.topology.overheard import overheard
from hushmean.topology.spectrum import graph_spectrum
from hushmean.topology.weights import checked_matrix, dense_metropolis, metropolis


@given(st.lists(st.tuples(st.sampled_from("abcdefgh"), st.sampled_from("abcdefgh")), min_size=1))
def test_links_and_parts_match_networkx(pairs):
    graph, truth = Graph.from_pairs(pairs), nx.Graph(pairs)
    assert set(map(frozenset, graph.pairs())) == {frozenset(p) for p in pairs if p[0] != p[1]}
    assert components(graph).max() + 1 == nx.number_connected_components(truth)


@given(connected_graphs())
def test_the_tree_follows_shortest_paths(graph):
    tree = spanning_tree(graph)
    distance = nx.shortest_path_length(nx.Graph(graph.pairs()), "0")
    assert tree.depth.tolist() == [distance[name] for name in graph.names]
    for node in range(1, graph.node_count):
        assert tree.parent[node] in graph.neighbours(node)
        assert tree.depth[tree.parent[node]] == tree.depth[node] - 1


@given(connected_graphs())
def test_overheard_nodes_meet_the_definition(graph):
    closed = [{i, *graph.neighbours(i).tolist()} for i in range(graph.node_count)]
    expected = [i for i, own in enumerate(closed) if any(own <= closed[j] for j in own - {i})]
    assert overheard(graph).tolist() == expected


@given(connected_graphs())
def test_metropolis_weights_are_the_papers_and_sum_to_exactly_one(graph):
    matrix = metropolis(graph).toarray()
    np.testing.assert_allclose(matrix, reference_metropolis(graph), atol=2e-15)
    assert (matrix == dense_metropolis(graph)).all()
    assert (matrix.sum(axis=0) == 1).all()


@pytest.mark.parametrize(
    "graph",
    [
        nx.cycle_graph(700),
        nx.star_graph(500),
        nx.complete_graph(320),
        nx.complete_bipartite_graph(200, 200),
        nx.barbell_graph(160, 20),
        nx.random_regular_graph(3, 800, seed=1),
    ],
    ids=str,
)
def test_lanczos_encloses_the_spectrum_closely(graph):
    graph = from_networkx(graph)
    low, *_, high, _ = np.linalg.eigvalsh(dense_metropolis(graph))
    found = graph_spectrum(graph)
    assert low - 0.1 < found.low <= low
    assert 0.9 * (1 - high) < 1 - found.high <= 1 - high + 1e-12


def test_a_disconnected_graph_is_refused_with_its_parts():
    with pytest.raises(InputError, match=r"2 parts: 3 nodes \(c, d, e\); 2 nodes \(a, b\)"):
        require_connected(Graph.from_pairs(["ab", "cd", "de"]))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.eye(2), "shape"),
        (np.full((3, 3), 1 / 3), "from node a to c must be 0"),
        ([[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]], "from node a to b must be positive"),
        ([[0.5, 0.5, 0], [0.2, 0.4, 0.4], [0, 0.5, 0.5]], "column of node b must sum to 1"),
        ([[0.5, 0.5, 0], [0.5, np.nan, 0.4], [0, 0.5, 0.5]], "NaN"),
        ("W", "square array"),
    ],
)
def test_a_users_matrix_is_checked(matrix, cause):
    with pytest.raises(InputError, match=cause):
        checked_matrix(matrix, Graph.from_pairs(["ab", "bc"]))
