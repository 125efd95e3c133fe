"""Mask partners, against NetworkX's connectivity."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import connected_graphs, exact_mean

import hushmean as hm
from hushmean.topology.generators import ring, star
from hushmean.topology.partners import partner_circle, resists, with_partners


def connectivity(graph):
    return nx.node_connectivity(nx.Graph(graph.pairs()))


@given(connected_graphs(), st.data())
def test_no_coalition_of_the_size_cuts_the_masks_graph(graph, data):
    colluders = data.draw(st.integers(1, graph.node_count - 2))
    masks = with_partners(graph, colluders)
    assert connectivity(masks) > colluders and set(masks.pairs()) >= set(graph.pairs())
    assert (masks.degrees - graph.degrees).max() <= hm.Exact(resist=colluders).most_partners
    assert resists(graph, colluders) == (connectivity(graph) > colluders) == (masks is graph)


@pytest.mark.parametrize("count", range(3, 14))
def test_the_circle_is_enough_by_itself_and_has_the_fewest_pairs(count):
    for colluders in range(1, count - 1):
        circle = partner_circle(ring(list(map(str, range(count)))), colluders)
        assert connectivity(circle) == colluders + 1
        assert circle.link_count == -(-count * (colluders + 1) // 2)


@pytest.mark.parametrize("kind", [hm.OPAC, hm.Exact])
def test_a_star_with_partners_exposes_nobody_and_keeps_the_mean(kind):
    values = np.random.default_rng(0).uniform(0, 10, 40)
    links = star(list(map(str, range(40)))).pairs()
    result = hm.average(values, links, kind(range=(0, 10), resist=2), seed=1)
    assert result.exposed == [] and result.links == 39
    assert np.abs(result.states - float(exact_mean(values))).max() <= 1e-8


@pytest.mark.parametrize(("resist", "cause"), [(0, "from 1"), (1.5, "whole"), (3, "at most 2")])
def test_what_cannot_be_resisted(resist, cause):
    with pytest.raises(hm.InputError, match=cause):
        hm.average([1, 2, 3, 4], protocol=hm.Exact(resist=resist))
