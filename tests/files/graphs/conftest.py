import pytest

from hushmean.files.graphs.reader import load_graph


@pytest.fixture(scope="session")
def read(saved):
    """Read text as a graph file. Gives its links, as sorted words such as a-b, and its notes."""

    def read(content, name="g.csv", nodes=None):
        notes = []
        graph = load_graph(saved(content, name), nodes=nodes, note=notes.append)
        links = sorted("-".join(sorted(pair)) for pair in graph.pairs())
        return " ".join(links), "\n".join(notes)

    return read
