"""Honest surveys on real files: the week of the guide, the folder, the journal and the ledger."""

import io
import json
import shutil
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from envelope_runs import by_file, play

import hushmean as hm
from hushmean.envelopes import submitting
from hushmean.installation import LARGE_LIBRARIES
from hushmean.roster.roster_file import write_roster
from hushmean.state.journal import Journal

GUIDE = play.FILE.parents[2] / "examples" / "survey"


def status(survey):
    with pytest.raises(hm.UnfinishedError) as unfinished:
        hm.tally(survey.folder, note=survey.notes.append)
    return unfinished.value.status


def journal(survey, name):
    [path] = survey.home.glob(f"{name}.state/*/*.journal")
    return Journal(path)


def test_the_guide_s_table_equals_pandas():
    """The test of the docs plays the guide's week, and checks that it prints this table."""
    page = (GUIDE.parents[1] / "docs/guides/survey-by-file.md").read_text(encoding="utf-8")
    rows = [line.split()[2:] for line in page.splitlines() if line.startswith("staff ")]
    tables = [pd.read_csv(GUIDE / f"{firm}.csv") for firm in ("alder", "birch", "cedar", "dogwood")]
    tables[3]["salary"] *= 12
    salaries = pd.concat(tables).query("level == 'staff'").salary
    assert len(salaries) == 100
    assert list(map(float, rows[0])) == pytest.approx(salaries.agg(["count", "mean", "std"]))
    truth = salaries.quantile([0.25, 0.5, 0.75]).to_numpy()
    off = np.abs(list(map(float, rows[1][::2])) - truth)
    assert off.max() <= (truth[2] - truth[0]) / 10


def test_the_commands_say_who_must_act(survey, cli, monkeypatch):
    monkeypatch.chdir(survey.home)
    write_roster(survey.home / "r.toml", survey.roster)
    (survey.home / "own.csv").write_text("6\n")
    pinned = "--fingerprint", survey.roster.fingerprint

    def keep(name, *more):
        return cli("keep", "r.toml", "--key", f"{name}.key", "--run=1", "--folder=survey", *more)

    def submit(name):
        return cli(
            "submit", "survey/invitation.json", f"--key={name}.key", "--values=own.csv", *pinned
        )

    survey.answer({"c": 1, "d": 2, "e": 50})
    assert "in place of the earlier one" in submit("e").out
    assert keep("a", "--close").code == 0
    assert "too late" in (late := submit("d").err) and "still counts" in late
    refused = keep("b")
    assert refused.code == 2 and "--leave-out d" in refused.err
    waiting = cli("tally", "survey", "--json")
    assert waiting.code == 3 and waiting.json["waiting"] == ["b"]
    assert keep("b", "--leave-out", "d").code == 0
    found = cli("tally", "survey", "--json").json
    assert found == cli("verify", "survey/certificate.json", *pinned, "--json").json
    assert (found["mean"], found["absent"]) == ({"value": 3}, ["a", "b"])


def test_piped_values_answer_the_one_invitation_that_was_read(survey, cli, monkeypatch):
    monkeypatch.chdir(survey.home)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"6\n")))
    survey.answer({"c": 1, "d": 2})
    pinned = "--fingerprint", survey.roster.fingerprint
    with patch.object(submitting, "read_paper", wraps=submitting.read_paper) as read:
        assert cli("submit", "survey/invitation.json", "--key=e.key", *pinned).code == 0
    assert read.call_count == 1
    assert survey.finish().mean == 3


def test_files_are_known_by_their_contents(survey):
    survey.answer({"a": 1, "c": 2, "d": 6})
    folder = survey.folder
    text = (folder / "c.envelope.json").read_text()
    (folder / "c.envelope.json").write_text(text[: len(text) // 2])
    (folder / "e.envelope.json").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    shutil.copy(folder / "d.envelope.json", folder / "d (1).dat")
    (folder / "foreign.json").write_text(json.dumps(json.loads(text) | {"context": "00"}))
    (folder / "photo.jpg").write_bytes(b"\xff\xd8")
    (folder / "invitation.json").rename(folder / "ATT0001")
    assert status(survey).answered == ["a", "c", "d"]
    for words in ("cut short", "it repeats", "another survey", "photo.jpg"):
        assert words in " ".join(survey.notes)
    shutil.copy(folder / "ATT0001", folder / "invitation.json")
    assert survey.submit("e", 7).path.name == "e.envelope-2.json"  # c's file has its name
    assert survey.finish().mean == 4


def test_keepers_with_folders_of_their_own_and_an_envelope_replaced_after_the_close(survey):
    survey.answer({"c": 1, "d": 2, "e": 6})
    with pytest.raises(hm.UnfinishedError, match="quorum is 3"):
        survey.keep("a", close=True, leave_out="e")
    [listed] = survey.keep("a", close=True).wrote
    assert survey.keep("a", close=True).wrote == []
    survey.submit("e", 50)
    (other := survey.home / "other").mkdir()
    for path in (listed, survey.folder / "invitation.json"):
        shutil.copy(path, other)
    assert survey.keep("b", folder=other).stage == "finished"
    result = hm.tally(other)
    assert (result.mean, result.sum, result.absent) == (3, 9, ["a", "b"])


def test_a_keeper_opens_one_list_whatever_becomes_of_the_folder(survey):
    survey.answer({"b": 4, "c": 1, "d": 2, "e": 6})
    [listed] = survey.keep("a", close=True).wrote
    first = listed.read_bytes()
    listed.unlink()
    survey.submit("a", 9)
    [again] = survey.keep("a", close=True, leave_out="b").wrote
    assert again.read_bytes() == first


def test_the_seed_is_erased_by_a_result_or_by_abandoning(survey, cli):
    survey.answer({"c": 1, "d": 2, "e": 6})
    seed = journal(survey, "a").read().seed
    survey.finish()
    assert seed and not journal(survey, "b").read().seed
    for path in [*survey.folder.glob("*.list-*"), *survey.folder.glob("*.opening-*")]:
        path.unlink()  # the certificate is enough
    assert survey.keep("a").stage == "finished"
    assert seed.hex().encode() not in journal(survey, "a").path.read_bytes()
    key, second = survey.home / "a.key", {"run": "2", "folder": survey.home / "second"}
    survey.keep("a", **second)
    runs = cli("runs", "--key", key, "--abandon", "2", "--json").json["runs"]
    assert [(run["state"], run["members"]) for run in runs] == [
        ("finished", ["c", "d", "e"]),
        ("abandoned", []),
    ]
    with pytest.raises(hm.InputError, match="abandoned"):
        survey.keep("a", **second)


def test_a_lost_seed_and_a_second_invitation_are_refused(survey):
    survey.submit("c", 1)
    shutil.rmtree(survey.home / "a.state")
    with pytest.raises(hm.InputError, match="secret is not in this state folder"):
        survey.keep("a")
    first, survey.folder = survey.folder, survey.home / "second"
    survey.keep("a")
    with pytest.raises(hm.InputError, match="another invitation"):
        survey.keep("b")
    shutil.rmtree(survey.home / "b.state")
    shutil.rmtree(survey.folder)
    survey.answer({})
    with pytest.raises(hm.InputError, match="another invitation"):
        survey.submit("c", 1, folder=first)


def test_the_ledger_warns_of_a_repeat_before_anything_is_written(survey):
    survey.answer({"a": 3, "c": 1, "d": 2, "e": 6})
    survey.finish()
    survey.run, survey.folder = "2", survey.home / "second"
    survey.answer({})
    with pytest.warns(hm.PrivacyWarning, match="earlier run"):
        survey.answer({"c": 1, "d": 2, "e": 6})
    with pytest.warns(hm.PrivacyWarning, match="reveals the value of a "):
        survey.keep("b", close=True)


def test_submit_refuses_what_inspect_would(survey):
    for values, cause in [(100, "range"), ([1, 2], "asks for 1 number")]:
        with pytest.raises(hm.InputError, match=cause):
            survey.submit("c", values)
    with pytest.raises(hm.InputError, match="not this invitation's") as refusal:
        survey.submit("c", 1, fingerprint="a" * 24)
    assert survey.roster.fingerprint not in str(refusal.value)
    assert not list(survey.folder.glob("*.envelope.json"))


ALONE = """
import sys
sys.modules.update(dict.fromkeys({absent}))
from hushmean.cli.main import main
for line in sys.argv[1:]:
    try:
        main(line.split())
    except SystemExit as stop:
        assert stop.code == 0, line
loaded = [n for n in sys.modules if n.startswith(("hushmean.network", "asyncio", "ssl", "http"))]
assert not loaded, loaded
"""


def test_a_table_with_no_rows_is_refused(tmp_path):
    terms = {"protocol": hm.Exact(range=(0, 9)), "columns": ["x", "y"], "stats": ["sum"]}
    survey = by_file.Survey(tmp_path, "abc", ["a", "b"], **terms)
    with pytest.raises(hm.InputError, match="no row counts"):
        survey.answer({"c": pd.DataFrame({"x": [1, np.nan], "y": [np.nan, 2]})})


def test_a_node_alone_has_the_commands_and_they_load_no_network_code(survey):
    survey.answer({"c": 1, "d": 2})
    (survey.home / "e.csv").write_text("6\n")
    keep = "keep r.toml --run 1 --folder survey --key"
    lines = [
        "roster ?.card --keeper a --keeper b --range 0 99 --decimals 0 --out r.toml",
        "submit survey/invitation.json --key e.key --values e.csv --fingerprint "
        + survey.roster.fingerprint,
        f"{keep} a.key --close",
        f"{keep} b.key",
        "tally survey --out result.xlsx",
        "verify survey/certificate.json",
    ]
    code = ALONE.format(absent=[*LARGE_LIBRARIES, "networkx", "pandas", "twisted"])
    done = subprocess.run(
        [sys.executable, "-c", code, *lines], cwd=survey.home, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr.decode()
    assert done.stdout.count(b"mean of value  3") == 2
