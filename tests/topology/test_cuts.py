import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hushmean.files.graphs.reader import load_graph
from hushmean.topology.cuts import dead_ends, missing_links, pockets


@st.composite
def connected_graphs(draw):
    count, seed = draw(st.integers(5, 16)), draw(st.integers(0, 10**6))
    extra = nx.gnm_random_graph(count, draw(st.integers(0, 3 * count)), seed)
    return nx.compose(extra, nx.random_labeled_tree(count, seed=seed))


def piece(network, node, without):
    return nx.node_connected_component(nx.restricted_view(network, [without], []), node)


@settings(max_examples=100)
@given(connected_graphs())
def test_pockets_match_removing_each_node_in_turn(network):
    found = pockets(load_graph(network))
    for node in network:
        least = min(len(piece(network, node, other)) for other in network if other != node)
        assert found.size[node] == least == len(piece(network, node, found.keeper[node]))


@settings(max_examples=150)
@given(connected_graphs(), st.integers(1, 4))
def test_missing_links_reach_the_connectivity_and_only_when_needed(network, wanted):
    links = list(missing_links(load_graph(network), wanted))
    assert bool(links) == (nx.node_connectivity(network) < wanted)
    assert not any(network.has_edge(*link) for link in links)
    assert nx.node_connectivity(nx.compose(network, nx.Graph(links))) >= wanted


@settings(max_examples=100)
@given(connected_graphs())
def test_dead_ends_are_the_blocks_with_one_cut_node(network):
    cuts, ends = set(nx.articulation_points(network)), set(dead_ends(load_graph(network)))
    blocks = [block for block in nx.biconnected_components(network) if len(block & cuts) == 1]
    assert len(ends) == len(blocks) and all(len(block & (ends - cuts)) == 1 for block in blocks)


def test_a_long_path_needs_no_recursion():
    sizes = pockets(load_graph(nx.path_graph(5000))).size
    assert (sizes == np.minimum(np.arange(1, 5001), np.arange(5000, 0, -1))).all()
