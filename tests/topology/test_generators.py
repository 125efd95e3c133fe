import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushmean.errors import InputError
from hushmean.topology import generators
from hushmean.values.names import Numbered


def as_networkx(graph):
    return nx.from_scipy_sparse_array(graph.adjacency())


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (generators.ring, nx.cycle_graph(7)),
        (generators.complete, nx.complete_graph(7)),
        (generators.star, nx.star_graph(6)),
    ],
)
def test_fixed_shapes_match_networkx(ours, theirs):
    assert nx.utils.edges_equal(as_networkx(ours(Numbered(7))).edges, theirs.edges)


def test_every_possible_regular_graph_is_regular_and_has_no_cut_node():
    for count in range(3, 22):
        for degree in range(2, count):
            if count * degree % 2 == 0:
                graph = generators.regular(Numbered(count), degree, seed=count)
                assert set(graph.degrees) == {degree}
                assert nx.is_biconnected(as_networkx(graph))


@pytest.mark.parametrize(("count", "degree"), [(5, 3), (5, 5), (6, 1), (6, 0)])
def test_impossible_regular_graphs_are_refused(count, degree):
    with pytest.raises(InputError):
        generators.regular(Numbered(count), degree)


def test_the_default_graph_is_as_connected_as_its_degree():
    for count in range(3, 45):
        graph = generators.well_connected(Numbered(count))
        assert nx.node_connectivity(as_networkx(graph)) == min(4, count - 1), count


@given(st.integers(9, 80), st.integers(2, 7), st.integers(0, 1000))
def test_well_connected_degrees(count, degree, seed):
    degrees = generators.well_connected(Numbered(count), degree, seed).degrees
    assert degrees.min() == degree
    assert degrees.sum() == count * degree + count * degree % 2


def test_the_default_graph_mixes_about_as_fast_as_any_of_its_degree():
    eigenvalues = np.linalg.eigvalsh(generators.well_connected(Numbered(400)).adjacency().toarray())
    assert max(eigenvalues[-2], -eigenvalues[0]) < 2 * np.sqrt(3) + 0.1  # Ramanujan's bound.


def test_the_seed_alone_decides():
    first, again, other = (generators.well_connected(Numbered(50), seed=s) for s in (1, 1, 2))
    assert first.pairs() == again.pairs() != other.pairs()


def test_within_radius_matches_all_distances():
    points = np.random.default_rng(0).random((60, 3))
    near = np.linalg.norm(points[:, None] - points, axis=2) <= 0.3
    graph = generators.within_radius(Numbered(60), points, 0.3)
    assert (graph.adjacency().toarray() + np.eye(60) == near).all()


def test_points_exactly_one_radius_apart_are_linked():
    points = np.array([[0.1, 0], [0.4, 0], [0.7, 0], [1.0, 0]])
    assert generators.within_radius("abcd", points, 0.3).link_count == 3


def test_geometric_redraws_until_connected():
    for seed in range(10):
        assert nx.is_connected(as_networkx(generators.geometric(Numbered(30), 0.25, seed)))


def test_a_hopeless_radius_is_refused_with_one_that_works():
    with pytest.raises(InputError, match="try a radius of") as caught:
        generators.geometric(Numbered(50), 0.01)
    assert generators.geometric(Numbered(50), float(str(caught.value).split()[-1])).degrees.all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: generators.complete(Numbered(10**6)),
        lambda: generators.regular(Numbered(10**6), 1000),
        lambda: generators.geometric(Numbered(10**6), 0.3),
        lambda: generators.within_radius(Numbered(20_000), np.zeros((20_000, 2)), 1),
    ],
)
def test_absurd_link_counts_are_refused(make):
    with pytest.raises(InputError, match="past the limit"):
        make()
