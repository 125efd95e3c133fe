"""What a run prints: few words, and the same warnings, last and once, in every kind of run."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from network.clock import SHORT

import hushmean as hm

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")
SALARIES = Path(__file__).parents[2] / "examples" / "salaries.csv"
EXACT = hm.Exact(range=(0, 1000))


def printed(parties, inputs, *flags):
    """Each real node's stdout and stderr together, in the order of a terminal."""
    nodes = []
    for name, text in inputs.items():
        (own := parties.folder / f"{name}.csv").write_text(text)
        line = ["node", "roster.toml", "--key", f"{name}.key", "--run", "1", "--values", own.name]
        both = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
        command = [sys.executable, "-m", "hushmean", *line, *flags]
        nodes.append(subprocess.Popen(command, cwd=parties.folder, **both))
    try:
        said = [node.communicate(timeout=120)[0] for node in nodes]
    finally:
        for node in nodes:
            node.kill()
    assert not any(node.returncode for node in nodes), said
    # Whether a node must wait for another depends on the machine's load.
    return [re.sub("note: (still )?waiting.*\n", "", text) for text in said]


def test_a_plain_real_run_prints_under_70_words(parties):
    parties.agree(["north", "south", "west"])
    for text in printed(parties, {"north": "kwh\n12\n", "south": "kwh\n30\n", "west": "kwh\n48\n"}):
        waited = "note: waiting for west (west: at 127.0.0.1:17403, connection refused)"
        assert len(f"{text} {waited}".split()) < 70, text
        assert "A party acting alone learns only the mean and, at worst" in text
        assert "warning" not in text and "δ" not in text


def test_the_salary_table_has_under_90_words_beside_it(cli, monkeypatch):
    monkeypatch.chdir(SALARIES.parents[1])
    flags = "--by", "level", "--by", "gender", "--stat", "std", "--range", 0, 300000
    done = cli("average", "examples/salaries.csv", *flags)
    table, beside = done.out.split("\n\n")
    assert "all shown" in table and len((beside + done.err).split()) < 90
    explained = cli("average", "examples/salaries.csv", *flags, "--explain").out
    assert beside in explained and "sum of squares" in explained and "rounds" in explained


def test_a_node_warns_of_its_terms_first_and_of_the_result_last(parties):
    parties.agree("abc", protocol=EXACT, columns=["x"], stats=["histogram"], bins=100)
    rows = dict.fromkeys("abc", "x\n" + "500\n" * 12)
    for text in printed(parties, rows | {"a": rows["a"] + "5\n"}):
        early, last = (line for line in text.splitlines() if line.startswith("warning: "))
        assert "100 bins" in early and text.index(early) < text.index("members")
        assert "holds a single row" in last
        assert text.endswith(f"note: read the warning above before you use this result\n{last}\n")


def test_a_node_says_before_it_sends_that_no_small_bound_holds(parties, cli):
    parties.agree(protocol=hm.OPAC(range=(0, 100), sigma=200))
    alone = cli(*parties.arguments("a", 1, "--timeout", 0.1))
    assert alone.code == 3 and "warning: With these settings, no small bound" in alone.err


def test_a_simulation_s_doubts_and_warnings_come_last_and_once(cli, tmp_path):
    (tmp_path / "rows.csv").write_text("node,x,y\na,1,\na,2,\nb,3,4\nb,4,\nc,5,6\n")
    lines = cli("average", tmp_path / "rows.csv", "--stat", "count").err.splitlines()
    kinds = [line.partition(":")[0] for line in lines]
    assert kinds == sorted(kinds) and len(set(lines)) == len(lines)
    assert any(line.startswith("warning: gaps in y") for line in lines)


def test_a_seed_that_undoes_a_private_result_is_the_last_warning(cli, tmp_path):
    (votes := tmp_path / "votes.csv").write_text("node,vote\na,1\nb,0\nc,0\nd,1\n")
    private = "average", votes, "--range", 0, 1, "--dp-epsilon", 1
    last = cli(*private, "--seed", 1).err.splitlines()[-1]
    assert last.startswith("warning: this run had a seed")
    assert "had a seed" not in cli(*private).err


def test_a_series_warns_once_when_its_first_line_no_longer_holds(parties):
    parties.agree("abc", protocol=hm.OPAC(range=(0, 1)))
    nodes = []
    for name in "abc":
        line = "node", "roster.toml", "--key", f"{name}.key", "--run", "1", "--follow"
        (steps := parties.folder / f"{name}.txt").write_text("0.5\n" * 40)
        with steps.open() as stdin:
            pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            command = [sys.executable, "-m", "hushmean", *line]
            nodes.append(subprocess.Popen(command, cwd=parties.folder, encoding="utf-8", **pipes))
    try:
        (out, err), *_ = [node.communicate(timeout=120) for node in nodes]
    finally:
        for node in nodes:
            node.kill()
    assert "a random 0.3%" in err and "that share is for one step" in err
    assert err.count("warning: ") == 1 and "more than 5% of them may show within 32 steps" in err
    results = [json.loads(line) for line in out.splitlines()]
    assert len(results) == 40
    for step, result in enumerate(results):
        assert result["exposure"] >= 1 - (1 - 1 / (200 * 3**0.5)) ** (step + 1)
        assert bool(result["warnings"]) == (result["exposure"] > 0.05)


def test_roster_and_inspect_give_the_line_and_explain_the_rest(parties, cli):
    roster = ["roster", *parties.enrol("abcd"), "--range", 0, 9, "--out", parties.path]
    assert "usually want" not in cli(*roster, "--protocol", "opac").err
    assert cli(*roster).err.count("usually want --protocol exact") == 1
    assert "ppac" not in cli("roster", "--help").out
    for command in (roster, ["inspect", parties.path]):
        assert "Fewer than 3 colluding" in (plain := cli(*command).out) and "guess" not in plain
        assert "a blind guess" in cli(*command, "--explain").out
        assert cli(*command, "--json").json["exposure"] == pytest.approx(0.00293, abs=1e-5)


def test_a_result_speaks_of_the_parties_that_came(parties, clock):
    parties.agree("abcde", protocol=EXACT, quorum=4)
    results = parties.run(dict.fromkeys("abcd", 7), timeout=SHORT)
    assert results[0].statement[0].startswith("Fewer than 3 colluding")
    assert results[0].to_dict()["exposure"] == 0


def codes(result):
    return {warning.code for warning in result.warnings}


ORDINARY = np.tile([110.0, 120, 130, 140], 3)


@pytest.mark.parametrize(
    ("own", "others", "stat", "code", "knowing"),
    [
        ([*ORDINARY, 390], ORDINARY, "histogram", "lone row in bin", "abc"),
        ([*ORDINARY, 390], ORDINARY, "median", "lone row in bin", "abc"),
        ([*ORDINARY / 100, 990], ORDINARY / 100, "std", "dominant row", "abc"),
        ([*ORDINARY / 100, 990], ORDINARY / 100, "sum", "dominant row", "a"),
        ([370] * 12, [370] * 12, "std", "similar rows", "abc"),
        (ORDINARY, [], "count", "one holder", "a"),
    ],
)
def test_real_nodes_find_what_a_simulation_does(parties, own, others, stat, code, knowing):
    rows = {
        name: pd.DataFrame({"x": own if name == "a" else others}, dtype=float) for name in "abc"
    }
    arrays = {name: table.x.to_numpy() for name, table in rows.items()}
    simulated = hm.average(arrays, None, EXACT, stats=[stat])
    real = parties.agree("abc", protocol=EXACT, columns=["x"], stats=[stat]).run(rows)
    assert codes(simulated) == {code}
    assert [codes(result) for result in real] == [{code} if n in knowing else set() for n in "abc"]
    if code == "dominant row":
        assert simulated._dominated == ((0, "value"),) and real[0]._dominated == ((0, "x"),)


def test_a_mean_at_the_end_of_its_range_is_warned_of_everywhere(parties):
    values = {"a": 0, "b": 1, "c": 2}
    real = parties.agree("abc", protocol=EXACT).run(values)
    for result in (hm.average(values, None, EXACT), *real):
        assert codes(result) == {"extreme mean"}
