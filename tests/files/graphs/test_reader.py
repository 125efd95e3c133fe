import json
from contextlib import suppress
from fractions import Fraction
from io import BytesIO

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse

from hushmean.errors import InputError
from hushmean.files.graphs.reader import find_nodes, load_graph
from hushmean.files.values import load_values
from hushmean.topology.connectivity import components
from hushmean.topology.generators import geometric

TOWNS = ["Köln", "São Paulo", "R&D", "Oslo", "Lyon"]
HOUSE = nx.relabel_nodes(nx.house_graph(), dict(enumerate(TOWNS)))
MATRIX = nx.to_scipy_sparse_array(HOUSE)
NUMBERS = list("01234")


def links(pairs):
    return {frozenset(pair) for pair in pairs}


def written(write):
    write(stream := BytesIO())
    return stream.getvalue()


NAMED = {
    "graphml": written(lambda f: nx.write_graphml(HOUSE, f)),
    "directed graphml": written(lambda f: nx.write_graphml(HOUSE.to_directed(), f)),
    "latin graphml": written(lambda f: nx.write_graphml(HOUSE, f, encoding="iso-8859-1")),
    "gml": written(lambda f: nx.write_gml(HOUSE, f)),
    "pajek": written(lambda f: nx.write_pajek(HOUSE, f)),
    "json": json.dumps(nx.node_link_data(HOUSE, edges="links")).encode(),
    "d3": json.dumps(
        {
            "nodes": [{"name": town} for town in TOWNS],
            "links": [{"source": a, "target": b} for a, b in nx.house_graph().edges],
        }
    ).encode(),
    "tsv": written(lambda f: nx.write_edgelist(HOUSE, f, delimiter="\t", data=False)),
    "xlsx": written(lambda f: nx.to_pandas_edgelist(HOUSE).to_excel(f)),
}
NUMBERED = {
    "mtx": written(lambda f: io.mmwrite(f, MATRIX, symmetry="symmetric")),
    "general mtx": written(lambda f: io.mmwrite(f, MATRIX, symmetry="general")),
    "dense mtx": written(lambda f: io.mmwrite(f, MATRIX.toarray(), symmetry="symmetric")),
    "npy": written(lambda f: np.save(f, MATRIX.toarray())),
    **{
        kind: written(lambda f, kind=kind: sparse.save_npz(f, MATRIX.asformat(kind)))
        for kind in ("csr", "csc", "coo", "dia", "bsr")
    },
    "pajek lists": b"*Vertices 5\n*Edgeslist\n1 2 3\n4 2 3 5\n3 5\n",
}


@pytest.mark.parametrize(
    ("name", "nodes", "count"),
    [
        ("ieee118_lines.csv", 118, 179),
        ("Abilene.graphml", 11, 14),
        ("Interoute.gml", 110, 146),
        ("DialtelecomCz.graphml", 193, 151),
        ("germany50.json", 50, 88),
        ("power.gml", 4941, 6594),
        ("karate.mtx", 34, 78),
    ],
)
def test_real_networks(data, name, nodes, count):
    graph = load_graph(data / name)
    assert (graph.node_count, graph.link_count) == (nodes, count)


def test_real_networks_have_the_links_that_other_readers_find(data):
    repeats = (data / "Interoute.gml").read_text().replace("graph [", "graph [ multigraph 1", 1)
    expected = {
        "ieee118_lines.csv": pd.read_csv(data / "ieee118_lines.csv").to_numpy(object)[:, :2],
        "Abilene.graphml": nx.read_graphml(data / "Abilene.graphml").edges(),
        "DialtelecomCz.graphml": nx.read_graphml(data / "DialtelecomCz.graphml").edges(),
        "Interoute.gml": nx.parse_gml(repeats, label="id").edges(),
        "power.gml": nx.read_gml(data / "power.gml", label="id").edges(),
        "germany50.json": nx.node_link_graph(
            json.loads((data / "germany50.json").read_text()), edges="edges"
        ).edges(),
        "karate.mtx": np.argwhere(io.mmread(data / "karate.mtx").toarray()) + 1,
    }
    for name, pairs in expected.items():
        named = ((str(a), str(b)) for a, b in pairs if a != b)
        assert links(load_graph(data / name).pairs()) == links(named), name


def test_the_real_grid_with_its_loads(data):
    notes, values = [], load_values(data / "ieee118_loads.csv")
    graph = load_graph(data / "ieee118_lines.csv", nodes=values.nodes, note=notes.append)
    assert sum(map(Fraction, values.numbers[:, 0])) / 118 == Fraction(2121, 59)
    leaves = [int(graph.names[i]) for i in np.flatnonzero(graph.degrees == 1)]
    assert leaves == [10, 73, 87, 111, 112, 116, 117]
    (receipt,) = notes
    assert "118 nodes and 179 links" in receipt and receipt.endswith("merged 7 parallel links")


def test_real_positions(data):
    five, six, seven = (load_graph(f"positions:{data}/mote_locs.txt:{r}") for r in (5, 6, 7))
    assert (components(five).max() + 1, six.link_count, seven.link_count) == (4, 91, 122)


@pytest.mark.parametrize("kind", NAMED)
def test_named_formats_whatever_their_suffix(saved, kind):
    notes = []
    graph = load_graph(saved(NAMED[kind], "g"), nodes=TOWNS[::-1], note=notes.append)
    assert graph.names == TOWNS[::-1]
    assert links(graph.pairs()) == links(HOUSE.edges)
    assert not any("parallel" in note for note in notes)


@pytest.mark.parametrize("kind", NUMBERED)
def test_numbered_formats_take_values_from_0_or_1(saved, kind):
    notes = []
    for nodes in (NUMBERS, list("12345")):
        graph = load_graph(saved(NUMBERED[kind], "g"), nodes=nodes, note=notes.append)
        assert (graph.adjacency() != MATRIX).nnz == 0
    assert sorted("in order to the values" in receipt for receipt in notes) == [False, True]


def test_objects():
    named = (HOUSE, nx.MultiDiGraph(HOUSE), list(HOUSE.edges), nx.to_pandas_edgelist(HOUSE))
    for source in (*named, load_graph(HOUSE)):
        assert links(load_graph(source, nodes=sorted(TOWNS)).pairs()) == links(HOUSE.edges)
    for source in (MATRIX, sparse.lil_matrix(MATRIX), MATRIX.toarray(), MATRIX.toarray().tolist()):
        assert (load_graph(source).adjacency() != MATRIX).nnz == 0


def test_a_frame_that_is_an_adjacency_matrix():
    graph = load_graph(pd.DataFrame(MATRIX.toarray(), TOWNS, TOWNS))
    assert links(graph.pairs()) == links(HOUSE.edges)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n3 1\n3 4",
        "# FromNodeId\tToNodeId\n1\t2\n2\t3\n3\t1\n3\t4",
        "1 2 {}\n2 3 {'w': 1, 'x': 2}\n3 1 {'w': 1, 'x': 2}\n3 4 {'w': 1, 'x': 2}",
        "1,2,1\n2,3,2\n3,1,3\n3,4,1",
        "1.0;2\n2;3,0\n3;1\n3;4",
        "line,km,To Bus,From Bus\n1,4,1,2\n2,4,2,3\n3,1,3,1\n4,2,3,4",
        "line,node1,node2\n1,1,2\n2,2,3\n3,3,1\n4,3,4",
        "node2,node1,line\n1,2,1\n2,3,2\n3,1,3\n3,4,4",
        "from,to,km\n(bus),(bus),km\n1,2,4\n2,3,4\n3,1,1\n3,4,2",
        ",name,hv_bus,lv_bus,sn_mva\n0,,1,2,4\n1,,2,3,4\n2,,3,1,1\n3,,3,4,2",
        "km,von,nach\n9,1,2\n8,2,3\n7,3,1\n9,3,4",
        "L1,0.5,1,2\nL2,0.5,2,3\nL3,1.5,3,1\nL4,2,3,4",
        ",a,b\n1,1,2\n2,2,3\n3,3,1\n4,3,4",
        ",1,2,3,4\n1,0,1,1,0\n2,1,0,1,0\n3,1,1,0,1\n4,0,0,1,0",
        "0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0",
    ],
)
def test_edge_tables(saved, text):
    graph = load_graph(saved(text), nodes=list("1234"))
    assert links(graph.pairs()) == links(["12", "23", "31", "34"])


@pytest.mark.parametrize("header", ["", "von,nach\n", "Town A,Town B\n"])
@pytest.mark.parametrize("nodes", [None, ["Bonn", "Kiel", "Ulm"]])
def test_a_header_above_names(saved, header, nodes):
    graph = load_graph(saved(header + "Bonn,Kiel\nKiel,Ulm\n"), nodes=nodes)
    assert graph.pairs() == [("Bonn", "Kiel"), ("Kiel", "Ulm")]


def test_a_first_link_that_is_cut_off_is_not_a_header(saved):
    assert load_graph(saved("a,b\nc,d\nd,e\n")).link_count == 3


@pytest.mark.parametrize("text", ["u v 1.5\nv w 2\nw u 1", "u,v,red\nv,w,blue\nw,u,red"])
def test_nodes_may_be_called_as_headings_are(read, text):
    assert read(text)[0] == "u-v u-w v-w"


def test_merging_is_announced(saved):
    notes = []
    assert load_graph(saved("a b\nb a\nb c\nc c\n"), note=notes.append).link_count == 2
    assert [note.split(": ")[-1] for note in notes] == [
        "read 3 nodes and 2 links from columns 1 and 2; merged 1 parallel link; dropped 1 self-loop"
    ]


def test_names_that_look_alike_are_told(read):
    assert "took Oslo and OSLO as two nodes" in read("from,to\nOslo,Bonn\nBonn,OSLO\n")[1]


def graphml(body):
    return f'<graphml><graph edgedefault="undirected">{body}</graph></graphml>'


BANNER = "%%MatrixMarket matrix coordinate pattern general\n"
BOMB = '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + graphml('<node id="&b;"/>')
BAD = {
    "one-way links: a → b": graphml('<edge source="a" target="b" directed="true"/>'),
    "one-way links: 1 → 2": "graph [ directed 1 edge [ source 1 target 2 ] ]",
    "one-way links: 2 → 3": "*Vertices 3\n*Edges\n1 2\n*Arcs\n1 2\n2 3",
    "one-way links: 3 → 1": BANNER + "3 3 1\n3 1\n",
    "one-way links: x → y": '{"directed": true, "links": [["x", "y"]]}',
    "undeclared nodes: b": graphml('<node id="a"/><edge source="a" target="b"/>'),
    "node 7 is repeated": graphml('<node id="7"/><node id="7.0"/>'),
    "entities": BOMB,
    "elements are nested": graphml("<a>" * 200),
    "lists are nested": "graph [ " + "a [ " * 200,
    "nested too deeply": "[" * 100_000,
    "line 2: not valid XML": "<graphml>\n<graph></graphml>",
    "line 2: this edge has no target": "graph [\nedge [ source 1 ] ]",
    "ends in the middle": "graph [ node [ id 1 ]",
    "line 3: expected a number from 1 to 3": "*Vertices 3\n*Edges\n0 1",
    "declares 2,000,000,000 nodes": "*Vertices 2000000000\n",
    "declares 9,000,000,000 nodes": BANNER + "9000000000 9000000000 0\n",
    "declares 9,000,000,000 entries": BANNER + "3 3 9000000000\n1 2\n",
    "line 4: expected 2 numbers": BANNER + "3 3 2\n1 2\n2 x\n",
    "square": BANNER + "3 4 0\n",
    "line 3, column to: the link's end is empty": "from,to\na,b\nc,\n",
    "cannot tell which": "p,q,r\n1,11,21\n2,12,22\n",
    "columns source, in_service, km": "source,in_service,km\na,True,1.5\nb,True,2\n",
    "has no links": "from_bus,to_bus\n",
    "not a sparse matrix": written(
        lambda f: np.savez(f, format="csr", shape=[2, 2], data=[1], indices=[99], indptr=[0, 1, 1])
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_graphs(saved, message):
    with pytest.raises(InputError, match=message):
        load_graph(saved(BAD[message], "g"))


@settings(max_examples=300)
@given(st.data(), st.sampled_from(sorted(NAMED | NUMBERED)), st.binary(max_size=3))
def test_damage_gives_a_graph_or_a_message(saved, data, kind, junk):
    whole = (NAMED | NUMBERED)[kind]
    start = data.draw(st.integers(0, len(whole)))
    path = saved(whole[:start] + junk + whole[start + data.draw(st.integers(0, 9)) :], "g")
    with suppress(InputError):
        adjacency = load_graph(path).adjacency()
        assert (adjacency != adjacency.T).nnz == 0


def test_nodes_and_values_must_match():
    with pytest.raises(InputError, match=r"no value for node Lyon; .* value of Rome$"):
        load_graph(HOUSE, nodes=[*TOWNS[:4], "Rome"])


def test_specs():
    counts = {"ring:9": 9, "complete:5": 10, "star:6": 5, "regular:3:8": 12}
    assert {spec: load_graph(spec).link_count for spec in counts} == counts
    metres, unit = load_graph("geometric:30:40"), load_graph("geometric:0.3:40")
    assert metres.pairs() == unit.pairs() == geometric(unit.names, 0.3).pairs()
    assert load_graph("ring", nodes=TOWNS).names == load_graph(None, nodes=TOWNS).names == TOWNS


@pytest.mark.parametrize(
    ("spec", "nodes", "message"),
    [
        ("ring", None, "ring:20"),
        (None, None, "no graph given"),
        ("ring:4", TOWNS, "4 nodes, but there are values for 5"),
        ("regular", TOWNS, "expected regular:D"),
        ("regular:2.5", TOWNS, "whole number"),
        ("geometric:nan", TOWNS, "positive number"),
        ("ring:999999999999", None, "from 1 to"),
        ("positions:5", None, "positions:FILE:RADIUS"),
        ("rign", TOWNS, "not one of ring"),
    ],
)
def test_bad_specs(spec, nodes, message):
    with pytest.raises(InputError, match=message):
        load_graph(spec, nodes=nodes)


def test_finding_nodes_by_name_or_label():
    path = nx.path_graph(4)
    nx.set_node_attributes(path, {0: "Oslo", 1: "Bonn", 2: "Bonn"}, "label")
    graph = load_graph(path, nodes=list("3210"))
    assert find_nodes(graph, [" Oslo", 3.0, "0"], "--coalition").tolist() == [3, 0]
    with pytest.raises(InputError, match="--coalition: Bonn is the label of nodes 2, 1"):
        find_nodes(graph, ["Bonn"], "--coalition")
    with pytest.raises(InputError, match="no node Rome"):
        find_nodes(graph, ["Rome"], "--coalition")


def test_numbered_nodes_keep_their_own_numbers_through_networkx(saved):
    path = nx.path_graph([2, 0, 1])
    graph = load_graph(saved(written(lambda f: nx.write_gml(path, f)), "g.gml"))
    assert links(graph.pairs()) == links(["20", "01"])
