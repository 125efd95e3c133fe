"""Groups, gaps and the statistics that people pool, against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hushmean as hm

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")
EXACT = hm.Exact(range=(0, 100))
ALL = {"min_count": 1, "min_parties": 1}
CELL = st.none() | st.integers(0, 100)
ROWS = st.lists(
    st.tuples(st.sampled_from("abcd"), st.sampled_from("FM"), st.sampled_from("uv"), CELL, CELL),
    max_size=40,
)


def staff(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 50, rows)
    return pd.DataFrame(
        {
            "node": rng.choice(list("abcd"), rows),
            "sex": rng.choice(["F", "M"], rows),
            "x": x,
            "y": x + rng.uniform(0, 50, rows),
        }
    )


@given(ROWS, st.sampled_from(["rows", "columns"]), st.integers(1, 4), st.integers(1, 3))
def test_each_group_has_its_own_rows_figures_or_none(rows, gaps, min_count, min_parties):
    rows = [*rows, *((node, "F", "u", 1, 2) for node in "abc")]
    frame = pd.DataFrame(rows, columns=["node", "sex", "ward", "x", "y"])
    frame = frame.astype({"x": float, "y": float})
    ask = {"gaps": gaps, "min_count": min_count, "min_parties": min_parties, "columns": ["x", "y"]}
    by = {"sex": ["F", "M"], "ward": ["u", "v"]}
    result = hm.average(frame, None, EXACT, by=by, stats=["sum", "std"], seed=0, **ask)
    assert [tuple(g["by"].values()) for g in result.groups] == [(s, w) for s in "FM" for w in "uv"]
    for column in "xy":
        usable, shown = frame.dropna(subset=[column] if gaps == "columns" else None), []
        for group in result.groups:
            own = usable[(usable.sex == group["by"]["sex"]) & (usable.ward == group["by"]["ward"])]
            small = len(own) < min_count or own.node.nunique() < min_parties
            withheld = "withheld" in group or column in group.get("withheld_columns", ())
            assert withheld == (small and max(min_count, min_parties) > 1)
            if withheld:
                assert group.get("mean", {}).get(column) is None
                continue
            shown += own[column].tolist()
            assert group["count"][column] == len(own)
            for stat in ("sum", "mean", "std"):
                truth = own[column].agg(stat)
                expected = None if np.isnan(truth) else pytest.approx(truth, abs=1e-4)
                assert group[stat][column] == expected
        assert result.stats["sum"][column] == (pytest.approx(sum(shown)) if shown else None)


def test_every_statistic_by_group():
    frame = staff()
    asked = ["median", "quantiles", "histogram", "correlation", "regression"]
    result = hm.average(frame, None, EXACT, by="sex", stats=asked, target="y", bins=50, seed=0)
    for group, (sex, own) in zip(result.groups, frame.groupby("sex"), strict=True):
        fit = stats.linregress(own.x, own.y)
        assert group["by"] == {"sex": sex}
        assert abs(group["median"]["y"] - own.y.median()) <= group["quantile_resolution"]["y"] == 2
        assert group["histogram"]["x"] == np.histogram(own.x, 50, (0, 100))[0].tolist()
        assert group["correlation"]["x"] == pytest.approx({"x": 1, "y": fit.rvalue})
        assert group["regression"] == pytest.approx({"x": fit.slope, "intercept": fit.intercept})
        errors = {"x": fit.stderr, "intercept": fit.intercept_stderr}
        assert group["standard_errors"] == pytest.approx(errors)


def test_a_figure_that_a_group_lacks_does_not_cost_the_others_theirs(cli, tmp_path):
    frame = pd.concat([staff(), staff(1).assign(sex="X")]).assign(z=7)
    frame.to_csv(tmp_path / "t.csv", index=False)
    flags = ["--by", "sex=F,M,X,Y", "--min-count", 1, "--min-parties", 1, "--range", 0, 100]
    flags += ["--stat=std", "--stat=correlation", "--stat=quantiles", "--stat=histogram"]
    female, _, lone, empty = cli("average", tmp_path / "t.csv", *flags, "--json").json["groups"]
    assert female["correlation"]["x"]["z"] is None and female["std"]["x"] > 10
    assert lone["count"]["x"] == 1 and lone["std"]["x"] is None
    assert empty["count"]["x"] == 0 and empty["mean"]["x"] is None
    done = cli("average", tmp_path / "t.csv", *flags, "--stat=regression", "--target=y")
    assert done.code == 0 and "for sex=F, regression has no single answer" in done.err


def test_levels_sort_as_people_do_and_a_row_without_one_is_told():
    frame = staff(6).assign(node=list("abcabc"), sex=["L10", "L2", None, "l2", "L1", "L10"])
    result = hm.average(frame, by="sex", **ALL)
    found = [(group["by"]["sex"], group["count"]["x"]) for group in result.groups]
    assert found == [("L1", 1), ("L2", 2), ("L10", 2)]
    assert any("left out 1 row with no sex" in note for note in result.notes)


@pytest.mark.parametrize("protocol", [hm.OPAC(range=(0, 100)), EXACT])
def test_gaps_that_cost_a_whole_party_are_told_and_can_be_counted_apart(protocol):
    frame = staff()
    frame.loc[frame.node == "b", "y"] = np.nan
    (warning,) = hm.average(frame, None, protocol, stats="count").warnings
    assert "gaps in y" in warning and "no row of b" in warning and 'gaps="columns"' in warning
    apart = hm.average(frame, None, protocol, stats=["count", "std"], gaps="columns")
    assert apart.stats["count"] == frame[["x", "y"]].count().to_dict() and not apart.warnings
    assert apart.stats["std"] == pytest.approx(frame[["x", "y"]].std().to_dict(), rel=1e-6)


def test_weights_that_are_no_counts_are_told():
    frame = staff()[["node", "x"]]
    assert not hm.average(frame.assign(w=2), None, EXACT, stats="std", weights="w").warnings
    assert not hm.average(frame.assign(w=0.5), None, EXACT, weights="w").warnings
    (warning,) = hm.average(frame.assign(w=0.5), None, EXACT, stats="std", weights="w").warnings
    assert "not counts" in warning


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": {"sex": ["F"]}}, r"its sex is none of the agreed levels \(F\), nor .*where="),
        ({"by": {"sex": ["F", "f"]}}, "a name of its own"),
        ({"by": {"sex": "FM"}}, "a list of levels"),
        ({"by": "sex", "protocol": hm.OPAC()}, "need the protocol exact"),
        ({"by": "x", "columns": ["x", "y"]}, "x"),
        ({"by": {"sex": range(10_001)}}, "10,001 groups"),
        ({"by": "sex", "min_count": 0}, "min count"),
        ({"gaps": "cells"}, "rows or columns"),
        ({"gaps": "columns", "stats": "correlation"}, "need whole rows"),
        ({"stats": "correlation", "columns": "x"}, "two columns"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(hm.InputError, match=cause):
        hm.average(staff(), **options)


@pytest.mark.parametrize("name", ["r.csv", "r.tsv", "r.xlsx"])
def test_a_saved_table_has_every_statistic(cli, tmp_path, name):
    frame = pd.concat([staff(), staff(2).assign(sex="=X<&")])
    frame.to_csv(tmp_path / "t.csv", index=False)
    asked = ["--stat=std", "--stat=quantiles", "--stat=regression", "--target=y", "--by=sex"]
    done = cli("average", tmp_path / "t.csv", *asked, "--json", "--out", tmp_path / name)
    if name == "r.xlsx":
        saved = pd.read_excel(tmp_path / name)
        keys = {"Variable": "column", "Rows": "count", "Standard deviation": "std"}
        saved.columns = [keys.get(c, c.lower().replace(" ", "_")) for c in saved.columns]
        saved, total, shown = saved[:-2], saved[-2:], staff()[["x", "y"]]
        assert total.sex.tolist() == ["all shown"] * 2 and total["count"].tolist() == [300] * 2
        assert total["mean"].tolist() == pytest.approx(shown.mean().tolist())
        assert total["std"].tolist() == pytest.approx(shown.std().tolist())
    else:
        saved = pd.read_csv(tmp_path / name, sep="," if name == "r.csv" else "\t")
    assert list(saved.columns[:3]) == ["sex", "column", "mean"]
    assert saved.sex[0] == "'" * (name != "r.xlsx") + "=X<&"
    assert saved.withheld.tolist() == [True] * 2 + [False] * 4 and saved["mean"][:2].isna().all()
    male, (x, y) = done.json["groups"][2], saved[4:].to_dict("records")
    assert (x["count"], x["std"], y["quantiles_0.5"]) == pytest.approx(
        (male["count"]["x"], male["std"]["x"], male["quantiles"]["y"]["0.5"])
    )
    assert (x["regression"], y["regression_intercept"]) == pytest.approx(
        tuple(male["regression"].values())
    )


def test_results_convert_to_a_data_frame():
    frame = staff()
    table = hm.average(frame, None, EXACT, by="sex", stats="std").to_frame()
    truth = frame.groupby("sex")[["x", "y"]].std()
    assert np.allclose(table.pivot(index="sex", columns="column", values="std"), truth)
    plain = hm.average({"a": 1, "b": 2, "c": 6}, None, EXACT).to_frame()
    assert plain.to_dict("records") == [{"column": "value", "mean": 3}]
