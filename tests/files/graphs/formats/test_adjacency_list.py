import json

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushmean.errors import InputError
from hushmean.files.graphs.reader import load_graph

KITE = "1-2 1-3 2-3 3-4"


def words(links):
    return " ".join(sorted("-".join(sorted(map(str, link))) for link in links))


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3\n2 1 3\n3 1 2 4\n4 3",
        "# each link once\n1 2 3\n2 3\n3 4\n4",
        "1,2,3,\n2,1,3,\n3,1,2,4\n4,3,,",
        "Links\n1 2 3\n2 1 3\n3 1 2 4\n4 3",
        "1: 2, 3\n2: 3\n3: [4]",
        "node,neighbours\n1,2;3\n2,3\n3,4",
        "node,neighbors\n1,2,3\n2,3\n3,4",
        'neighbours,site,remarks\n"2, 3",1,new\n3,2,\n4,3,old',
        json.dumps({1: [2, 3], 2: [3], 3: [4]}),
    ],
)
def test_adjacency_lists(read, text):
    links, receipt = read(text, "g.txt")
    assert links == KITE and "4 nodes and 4 links from an adjacency list" in receipt
    assert "parallel" not in receipt


def test_names_with_spaces(read):
    assert read("New York: Rome, Oslo\nRome: New York\nOslo: Rome")[0] == (
        "New York-Oslo New York-Rome Oslo-Rome"
    )


def test_lists_in_memory():
    lists = {1: [2, 3], 2: [3], 3: [4]}
    frame = pd.DataFrame({"node": [1, 2, 3], "neighbours": ["2 3", "3", "4"]})
    assert words(load_graph(lists).pairs()) == words(load_graph(frame).pairs()) == KITE
    with pytest.raises(InputError, match="a list of neighbours"):
        load_graph({"a": "b"})


def test_rows_that_could_be_either_are_told_and_the_suffix_settles_it(read):
    text = "\n".join(f"{i} {(i + 1) % 6} {(i + 2) % 6}" for i in range(6))
    links, notes = read(text, "g.txt")
    assert links == words(nx.cycle_graph(6).edges) and ".adjlist" in notes
    assert read(text, "g.adjlist")[0] == words(nx.circulant_graph(6, [1, 2]).edges)


GRAPHS = st.builds(
    lambda size, seed: nx.connected_watts_strogatz_graph(size, 2 + seed % 3, 0.5, seed=seed),
    st.integers(5, 12),
    st.integers(0, 999),
)


@settings(max_examples=100)
@given(GRAPHS)
def test_what_networkx_writes(read, graph):
    both_ways = (" ".join(map(str, [node, *graph[node]])) for node in graph)
    for lines in (nx.generate_adjlist(graph), both_ways, nx.generate_edgelist(graph)):
        assert read("\n".join(lines), "g.txt")[0] == words(graph.edges)


@settings(max_examples=100)
@given(GRAPHS, st.randoms(use_true_random=False))
def test_weights_that_look_like_nodes_are_no_neighbours(read, graph, random):
    text = "\n".join(f"{a} {b} {random.randint(1, len(graph) - 1)}" for a, b in graph.edges)
    links, receipt = read(text, "g.txt")
    assert "adjacency list" not in receipt
    assert links == words(graph.edges) or "call them from and to" in receipt
