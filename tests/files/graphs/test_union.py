import networkx as nx
import pytest

from hushmean.errors import InputError
from hushmean.files.graphs.reader import load_graph, read_links

RING = [("a", "b"), ("a", "d"), ("b", "c"), ("c", "d")]


@pytest.fixture
def halves(saved):
    return [saved("from,to\na,b\nc,d\n", "one.csv"), saved("bus1,bus2\nb,c\nd,a\n", "two.csv")]


def test_files_are_joined_under_one_receipt(halves):
    notes = []
    assert load_graph(halves, nodes=list("abcd"), note=notes.append).pairs() == RING
    (receipt,) = notes
    assert "4 nodes and 4 links from 2 files" in receipt and "two.csv gave 2 links" in receipt
    assert load_graph(tuple(map(str, halves))).link_count == 4


def test_a_list_of_pairs_is_still_links():
    assert load_graph([["a.csv", "b.csv"], ["b.csv", "c.csv"]]).link_count == 2


def test_a_spec_stands_alone(halves):
    assert load_graph(["ring:5"]).link_count == 5
    with pytest.raises(InputError, match="only files can be joined"):
        load_graph([*halves, "ring"])


@pytest.mark.parametrize("lines", [nx.generate_gml, nx.generate_pajek])
def test_files_that_number_their_nodes_afresh_go_by_label(saved, halves, lines):
    one, two = (
        saved("\n".join(lines(nx.Graph(links))), f"{links[0]}.txt")
        for links in (["ab", "cd"], ["bc", "da"])
    )
    for files in ([one, two], [one, halves[1]]):
        assert load_graph(files, nodes=list("abcd")).pairs() == RING


def test_files_that_count_from_0_and_from_1_are_refused(saved):
    files = [saved("0 1 0\n1 0 1\n0 1 0", "m.txt"), saved("*Vertices 3\n*Edges\n1 3", "p.net")]
    with pytest.raises(InputError, match=r"m.txt numbers its nodes from 0 and .*p.net from 1"):
        load_graph(files)


def test_each_link_keeps_its_direction(saved):
    files = [
        saved("to_bus,from_bus\nb,a\n", "table.csv"),
        saved("b: c\nc: d\n", "lists.txt"),
        saved("graph [ edge [ source d target e ] ]", "both.gml"),
        saved("graph [ directed 1 edge [ source e target a ] ]", "arrow.gml"),
    ]
    for directed, arrows in ((False, [0, 0, 0, 0, 1]), (True, [1, 1, 1, 0, 1])):
        raw = read_links(files, directed=directed)
        links = [raw.names[a] + raw.names[b] for a, b in zip(raw.tails, raw.heads, strict=True)]
        assert (links, raw.directed.tolist()) == (["ab", "bc", "cd", "de", "ea"], arrows)


def test_every_command_joins_its_files(cli, saved, halves, tmp_path):
    graphs = [word for path in halves for word in ("--graph", path)]
    values, span = saved("node,x\na,1\nb,2\nc,4\nd,9\n"), ["--range", 0, 10]
    for port, name in enumerate("abcd", 7001):
        cli("keygen", name, "--address", f"127.0.0.1:{port}", "--dir", tmp_path)
    for command in (
        ["average", values],
        ["compare", values, "--attack", 10],
        ["audit", "--epsilon", 0.1],
        ["plan", "--epsilon", 0.1, "--delta", 0.1, "--colluders", 1],
        ["roster", *sorted(tmp_path.glob("*.card")), "--out", tmp_path / "roster.toml"],
    ):
        done = cli(*command, *graphs, *span)
        assert done.code == 0 and "4 nodes and 4 links from 2 files" in done.err, done
    assert "named twice" in cli("average", values, *graphs, "--out", halves[1]).err
