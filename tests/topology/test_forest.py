import networkx as nx
import pytest

from hushmean.roster.survival import lasting_links
from hushmean.topology.forest import balanced_trees
from hushmean.topology.graph import Graph

TREES = 16


def checked_trees(graph):
    """The trees as NetworkX has them, with their roots."""
    links, found = nx.Graph(list(zip(*graph.links(), strict=True))), []
    for parents in balanced_trees(graph, TREES):
        tree = nx.Graph([(node, parent) for node, parent in enumerate(parents) if parent >= 0])
        assert nx.is_tree(tree) and set(tree) == set(links) and parents.count(-1) == 1
        assert all(links.has_edge(*link) for link in tree.edges)
        found.append((tree, parents.index(-1)))
    return found


@pytest.mark.parametrize("parties", [3, 4, 5, 8, 10, 16, 17, 30, 300])
def test_the_usual_links_load_nobody_much_over_twice(parties):
    trees = checked_trees(lasting_links([f"p{at}" for at in range(parties)], 0))
    loads = [sum(tree.degree[party] for tree, _ in trees) / TREES for party in range(parties)]
    assert max(loads) <= (2 if parties <= TREES else 2.25)
    assert max(nx.eccentricity(tree, root) for tree, root in trees) <= 9


@pytest.mark.parametrize(
    "shape",
    [
        nx.star_graph(5),
        nx.path_graph(6),
        nx.petersen_graph(),
        nx.complete_bipartite_graph(7, 9),  # a full search for a ring would take hours
        *(nx.connected_watts_strogatz_graph(6 + seed, 4, 0.5, seed=seed) for seed in range(15)),
    ],
)
def test_any_links_get_spanning_trees(shape):
    graph = Graph.from_pairs((str(a), str(b)) for a, b in shape.edges)
    assert len(checked_trees(graph)) == TREES
