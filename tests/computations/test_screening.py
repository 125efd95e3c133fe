"""`--min-others`, and the rows that matter: no cell that hangs on a few rows is added up."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from network.overhearing import overhear

import hushmean as hm
from hushmean.computations.statistics.thresholds import MinOthers
from hushmean.computations.withholding import CountStep
from hushmean.roster.roster_file import read_roster

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")
RANGES = {"x": (-10, 100), "w": (0, 1000)}


def group(name, x, nodes="abc", w=1):
    return pd.DataFrame({"node": np.resize([*nodes], len(x)), "g": name, "x": x, "w": w})


def firm(secret, ends=(-10, 100)):
    """Made-up groups. All but the first are withheld, and `secret` seeds their values."""
    hidden, (low, high) = np.random.default_rng(secret), ends

    def values(count):
        return hidden.uniform(2, 99, count).tolist()

    return pd.concat(
        [
            group("open", np.random.default_rng(0).uniform(20, 60, 60)),
            group("bonus", [0] * 29 + values(1)),
            group("floor", [low] * 28 + values(2)),
            group("ceiling", [high] * 26 + values(4)),
            group("two firms", [*[0] * 6, *(v for x in values(20) for v in (x, x, 0))]),
            group("small", hidden.permutation([0, 0, 0, 0, *values(4)])[:4]),
        ]
    )


def shown(result):
    return [each["by"]["g"] for each in result.groups if "withheld" not in each]


@pytest.mark.parametrize("colluders", [1, 2])
def test_a_total_that_passes_has_enough_rows_outside_every_coalition(colluders):
    rule, passed = MinOthers(3, colluders), 0
    for held in map(np.array, product([0, 1, 2, 3, 50], repeat=4)):
        if rule.passes(rule.capped(held).sum()):
            passed += 1
            assert held.sum() - max(map(sum, combinations(held, colluders))) >= 3
    assert passed > 100


@pytest.mark.parametrize(
    ("nodes", "resist", "withheld"),
    [
        ("a" * 30 + "bbcd", None, True),
        ("a" * 30 + "bbccd", None, False),
        ("a" * 30 + "bbbbbccdd", 2, True),
        ("a" * 30 + "bbbbbcccdd", 2, False),
    ],
)
def test_min_others_counts_against_the_colluders(nodes, resist, withheld):
    rows, protocol = group("g", np.arange(len(nodes)) + 2.0, nodes), hm.Exact(resist=resist)
    assert "withheld" not in hm.average(rows, None, protocol, by="g", columns="x").groups[0]
    for asked in ({"min_others": 5}, {"quantile": 0.5}):
        found = hm.average(rows, None, protocol, columns="x", **asked)
        assert ("withheld" in found.groups[0]) == withheld


@pytest.mark.parametrize(("directors", "withheld"), [(1, True), (4, True), (5, False), (59, True)])
@pytest.mark.parametrize("ranges", [None, {"salary": (0, 1e6), "director": (0, 1)}])
def test_a_rare_flag_is_never_regressed_on(directors, withheld, ranges):
    flag = np.arange(60) < directors
    rows = pd.DataFrame({"node": [*"abc"] * 20, "director": 1 * flag, "salary": range(900, 960)})
    found = hm.average(rows, stats="regression", target="salary", min_count=5, ranges=ranges)
    assert ("withheld" in found.groups[0]) == withheld
    assert any("rows whose director is not" in note for note in found.notes) == withheld
    assert any("not 0" in text for text in found.to_dict()["totals_learned"])
    if not withheld:
        assert found.stats["regression"]["director"] == pytest.approx(-30)


@pytest.mark.parametrize(("below", "withheld"), [(1, True), (4, True), (5, False)])
def test_a_few_rows_below_the_top_of_the_range_are_never_added(below, withheld):
    rows = group("g", [40] * below + [100] * (30 - below))
    found = hm.average(rows, by="g", columns="x", stats="std", ranges={"x": (0, 100)})
    assert shown(found) == ([] if withheld else ["g"])


@pytest.mark.parametrize(
    ("weights", "withheld"),
    [([1000], True), ([1000, 1000], True), ([1000] * 3, False), ([19], False), ([20], True)],
)
@pytest.mark.parametrize("ranges", [None, RANGES])
def test_no_row_may_have_most_of_the_weight(weights, withheld, ranges):
    rows = group("g", np.arange(30.0), w=[*weights, *[1] * (30 - len(weights))])
    found = hm.average(rows, by="g", weights="w", ranges=ranges)
    assert shown(found) == ([] if withheld else ["g"])
    if not withheld:
        assert found.stats["mean"]["x"] == pytest.approx(np.average(rows.x, weights=rows.w))


def test_a_row_may_not_outweigh_the_few_that_matter():
    rows = group("g", [0] * 294 + [7, 8, 9, 10, 11, 12], w=[1] * 299 + [50])
    assert shown(hm.average(rows, by="g", weights="w", stats="std", ranges=RANGES)) == []


def test_the_screening_counts_nothing_of_a_small_group():
    def heard(died):
        rows = pd.concat([group("open", np.arange(2.0, 32)), group("lone", [died])])
        asked = {"by": "g", "columns": "x", "stats": "std", "seed": 1, "transcript": True}
        return hm.average(rows, None, hm.Exact(range=(0, 99)), **asked).broadcast.tobytes()

    assert heard(0) == heard(1)


def test_a_mean_alone_and_a_private_result_are_not_screened():
    rows, asked = firm(1), {"by": "g", "columns": "x", "ranges": {"x": RANGES["x"]}}
    assert len(shown(hm.average(rows, **asked))) == 5
    private = hm.Exact(dp_epsilon=1e5)
    assert len(shown(hm.average(rows, None, private, stats="std", **asked))) == 5


@pytest.mark.parametrize("decimals", [None, 0])
def test_a_range_from_the_data_shows_no_screened_value(decimals):
    def run(secret):
        asked = {"stats": ["std", "histogram"], "quantile": 0.5, "seed": 1, "transcript": True}
        rows = firm(secret, (0, 1)).round(0 if decimals == 0 else 9)
        found = hm.average(rows, None, hm.Exact(decimals=decimals), by="g", columns="x", **asked)
        assert shown(found) == ["open"]
        return found.to_dict(), found.broadcast.tobytes()

    assert run(1) == run(2)


@pytest.mark.parametrize(
    "asked", [{"quantile": [0.25, 0.5]}, {"weights": "w"}], ids=["searched", "weighted"]
)
def test_no_frame_or_result_depends_on_a_value_that_the_screening_withholds(
    parties, monkeypatch, asked
):
    def tables(secret, shift=0):
        hidden = np.random.default_rng(secret).uniform(2, 99, 30)
        last = group("last", hidden, "a" * 26 + "bbcc")
        if "weights" in asked:
            last = group("last", hidden, w=[1000] + [1] * 29)
        rows = pd.concat([firm(secret), last], ignore_index=True)
        rows.loc[0, "x"] += shift
        return {name: own.drop(columns="node") for name, own in rows.groupby("node")}

    by = {"g": [*firm(1).g.unique(), "last"]}
    ranges = RANGES if "weights" in asked else {"x": RANGES["x"]}
    parties.agree(protocol=hm.Exact(), ranges=ranges, by=by, stats=["std"], **asked)
    assert read_roster(parties.path).terms.query == parties.roster.terms.query
    assert parties.roster.version == 3
    sent = overhear(monkeypatch)

    def run(values, state):
        sent.clear()
        results = parties.run_to_the_end(values, state=parties.folder / state)
        assert [shown(result) for result in results] == [["open"]] * 3
        return dict(sent), [result.to_dict() for result in results]

    frames, printed = run(tables(1), "first")
    assert len({at[0] for _, _, at, _ in frames}) >= 5
    assert run(tables(2), "second") == (frames, printed)
    assert run(tables(1, shift=1), "third")[0] != frames


@pytest.mark.parametrize("weights", [None, "w"])
def test_nothing_is_shown_if_a_party_overstated_its_rows(monkeypatch, weights):
    counts = CountStep.counts
    monkeypatch.setattr(CountStep, "counts", lambda self, rows: 2 * counts(self, rows))
    rows = pd.concat([group("few", [3.0, 4, 5]), group("none", [np.nan] * 9)])
    rows = pd.concat([rows, group("many", [1.0] * 9, "def")])
    with pytest.raises(hm.UnfinishedError, match="other numbers of rows"):
        hm.average(rows, by="g", columns="x", weights=weights, ranges={"x": (0, 9)})


@pytest.mark.parametrize(("usual", "rare"), [(1, 0), (1, 2)])
@pytest.mark.parametrize(("few", "withheld"), [(1, True), (6, False)])
def test_a_flag_that_nearly_all_have_is_screened_under_a_wide_range(usual, rare, few, withheld):
    rows = group("g", np.random.default_rng(0).uniform(2e4, 9e4, 60))
    rows["full_time"] = [rare] * few + [usual] * (60 - few)
    asked = {"columns": ["x", "full_time"], "stats": "regression", "target": "x", "min_count": 5}
    found = hm.average(rows, None, hm.Exact(range=(0, 3e5)), **asked)
    assert any("withheld" in each for each in found.groups) == withheld


@pytest.mark.parametrize("ends", [(0, 1e4), (-1e4, 1e4)])
def test_a_lone_bonus_that_is_added_up_is_warned_of_whatever_the_range(ends):
    def warnings(x):
        rows = group("g", x, "abcde")
        found = hm.average(rows, None, hm.Exact(range=ends), by="g", columns="x")
        return [warning for warning in found.warnings if warning.code == "dominant row"]

    assert "min_others" in warnings([7777] + [0] * 29)[0]
    assert not warnings([7777, 7000] + [0] * 28)
    if ends[0] < 0:
        assert warnings([-7777] + [0] * 29) and not warnings([7777, 500, -500] + [0] * 27)


def test_a_roster_says_whether_a_lone_bonus_is_added_up(parties, cli):
    roster = ["roster", *parties.enrol("abc"), "--range", 0, 9, "--out", parties.path]
    roster += ["--column", "x", "--by", "g=u,v"]
    for more, is_added in ([], True), (["--stat=std"], False), (["--min-others=5"], False):
        for done in cli(*roster, *more), cli("inspect", parties.path):
            assert done.code == 0 and ("a lone value among zeros" in done.out) == is_added
