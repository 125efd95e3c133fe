import csv
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushmean.errors import InputError
from hushmean.files.graphs.reader import load_graph
from hushmean.files.output import write_links, write_result
from hushmean.files.transcript import read_transcript, write_transcript
from hushmean.topology.generators import ring
from hushmean.values.names import node_name

NAMES = st.text("ab07 .,;|\t\n\"'=+-@#%é{", min_size=1, max_size=5).map(node_name).filter(bool)


@settings(max_examples=200)
@given(st.lists(NAMES, min_size=3, max_size=5, unique=True))
def test_links_read_back_and_never_run(saved, names):
    write_links(path := saved(""), ring(names))
    assert load_graph(path, nodes=names).pairs() == ring(names).pairs()
    with path.open(encoding="utf-8", newline="") as file:
        for cell in (cell for row in csv.reader(file) for cell in row):
            assert cell[0] not in "=+-@" or cell[1:].isdigit()


def test_names_cannot_steer_a_terminal_and_still_read_back(saved):
    names = ["a\x1b[2J", "b\u202egpj", "c\x9b1m", "d\x07", "<U+001B>", "می\u200cروم"]
    write_links(links := saved("", "links.csv"), ring(names))
    write_result(means := saved("", "means.csv"), {}, np.zeros(len(names)), names)
    for path in (links, means):
        assert not set(path.read_text("utf-8")) & set("\x1b\u202e\x9b\x07")
        assert names[-1] in path.read_text("utf-8")
    assert load_graph(links, nodes=names).pairs() == ring(names).pairs()


def test_results(tmp_path):
    mean, columns = np.array([0.1 + 0.2, -2.0]), ["=x", "y"]
    result = {"mean": mean, "rounds": np.int64(3), "error": np.nan}
    for name in ("r.json", "r.npy", "r.csv"):
        write_result(tmp_path / name, result, mean, columns)
    expected = {"mean": mean.tolist(), "rounds": 3, "error": None}
    assert json.loads((tmp_path / "r.json").read_text()) == expected
    assert np.load(tmp_path / "r.npy").tolist() == mean.tolist()
    assert (tmp_path / "r.csv").read_text() == "column,mean\n'=x,0.30000000000000004\ny,-2.0\n"


def test_transcripts(tmp_path):
    path, heard = tmp_path / "t.npz", np.arange(12.0).reshape(2, 3, 2)
    write_transcript(path, ["a", "Köln", "7"], heard)
    transcript = read_transcript(path)
    assert transcript.nodes == np.load(path)["nodes"].tolist() == ["a", "Köln", "7"]
    np.testing.assert_array_equal(transcript.broadcast, heard)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3 transcript"),
        ({"version": 2}, "no valid `weights`"),
        ({"nodes": ["a"]}, "1 nodes"),
        ({"nodes": np.array([{}, {}])}, "pickled"),
        ({"broadcast": np.zeros(2)}, "no valid `broadcast`"),
    ],
)
def test_bad_transcripts(tmp_path, change, message):
    arrays = {"version": 1, "nodes": ["a", "b"], "broadcast": np.zeros((1, 2, 1))}
    np.savez(tmp_path / "t.npz", **arrays | change)
    with pytest.raises(InputError, match=message):
        read_transcript(tmp_path / "t.npz")
