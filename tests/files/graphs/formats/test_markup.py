"""Pajek, GML and GraphML as other programs spell them."""

import pytest

from hushmean.errors import InputError
from hushmean.files.graphs.reader import load_graph


@pytest.mark.parametrize("zero", ["0", "0.000e+00", "-0", "0,0"])
def test_any_zero_in_a_pajek_matrix_is_no_link(read, zero):
    assert read("*Vertices 3\n*Matrix\nZ 1e-3 Z\n1 Z 1\nZ 1 Z".replace("Z", zero))[0] == "1-2 2-3"


def test_a_pajek_matrix_that_is_cut_short(read):
    with pytest.raises(InputError, match="2 rows"):
        read("*Vertices 3\n*Matrix\n0 1 0\n1 0 0")


def test_pajek_labels(saved):
    text = '*Vertices 4\n1 "the \\"old\\" mill" 0 0\n2 "a "b" c"\n3 d\'Arc box\n4 "K&#246;ln"\n'
    labels = load_graph(saved(text + "*Edges\n1 2")).labels
    assert labels == ['the "old" mill', 'a "b" c', "d'Arc", "Köln"]


def test_gml_ids_are_integers_unless_quoted(read):
    nodes = 'node [ id 007 ] node [ id +8 ] node [ id "09" ]'
    links = 'edge [ source 7 target 08 ] edge [ source 8 target "09" ]'
    assert read(f"graph [ {nodes} {links} ]")[0] == "09-8 7-8"


@pytest.mark.parametrize(
    "foreign",
    ['<data key="k"><graph><node id="c"/></graph></data>', '<o:graph><o:node id="c"/></o:graph>'],
)
def test_another_program_s_elements_are_no_part_of_the_graph(read, foreign):
    body = f'<node id="a">{foreign}</node><node id="b"/><edge source="a" target="b"/>'
    links, receipt = read(f'<graphml xmlns:o="urn:other"><graph>{body}</graph></graphml>')
    assert links == "a-b" and "2 nodes" in receipt


def test_a_graph_inside_a_node_is_refused(read):
    with pytest.raises(InputError, match="one flat graph"):
        read('<graphml><graph><node id="a"><graph/></node></graph></graphml>')
