"""The flags with which a party prepares its export. All data are made up."""

import numpy as np
import pandas as pd
import pytest

import hushmean as hm
from hushmean.cli.party import plain_arguments
from hushmean.errors import InputError
from hushmean.files.clipping import clipped
from hushmean.files.tables.reading import Reading
from hushmean.files.values import load_own_values, load_values
from hushmean.protocol.bounds import Bounds


def own(text, columns=("x",), by=(), **keywords):
    source = text.encode() if isinstance(text, str) else text
    reading = Reading.of(**keywords)
    return load_own_values(
        source, columns=columns, by=by, many_rows=True, allow_empty=True, reading=reading
    )


def numbers(text, **keywords):
    return [None if np.isnan(x) else x for x in own(text, **keywords).numbers[:, 0].tolist()]


def codes(values):
    return [doubt.code for doubt in values.doubts]


@pytest.mark.parametrize(
    ("cells", "recode", "expected"),
    [
        ("4.2|<0.5|>200", ["x:<0.5=0.25", "x:>200=200"], [4.2, 0.25, 200]),
        ("4|<=0.5|7", "x:<=0.5=0", [4, 0, 7]),
        ("1|2|2", ["x:1=2", "x:2=1"], [2, 1, 1]),
        ("1.0|2.50|3", {"x": {1: 5, 2.5: None}}, [5, None, 3]),
        ("3||-", "x:=0", [3, 0, None]),
        ("3||-|–", "x:-=0", [3, None, 0, 0]),
        ("Low|HIGH|low", {"X": {"low": 0, "high": 1}}, [0, 1, 0]),
        ("3|1:30|4", "x:1:30=1.5", [3, 1.5, 4]),
        ("-25|25-|4", "x:25-=25", [-25, 25, 4]),
    ],
)
def test_cells_are_recoded(cells, recode, expected):
    text = "site,x\n" + "".join(f"s{i},{cell}\n" for i, cell in enumerate(cells.split("|")))
    assert numbers(text, recode=recode) == expected


def test_a_heading_may_hold_a_colon_and_a_level_an_equals_sign():
    text = "Q1,Q1: age,x\n90+,90+,1\nb,young,2\n"
    values = own(text, by=["Q1", "Q1: age"], recode=r"Q1: age:90+=>\=90")
    assert values.levels == {"Q1": ["90+", "b"], "Q1: age": [">=90", "young"]}


def test_a_recoding_is_counted_and_one_that_finds_nothing_is_doubted():
    assert "recoded 2 cells of column x" in own("x\n1\n1\n3\n", recode="x:1=2").receipt
    assert codes(own("x\n1\n1\n3\n", recode="x:7=2")) == ["recode unmatched"]


def test_the_flags_apply_in_their_order():
    text = "Sex,Lohn\nw,1000\nw,k.A.\nm,3000\nw,999\nw,5000\nnote,this is no row\n"
    keywords = {
        "last_line": 6,
        "rename": {"Lohn": "x"},
        "recode": ["sex:w=F", "x:k.A.=999"],
        "missing": "x=999",
        "where": ["sex=F", "x<2000"],
        "scale": "x=12",
    }
    assert numbers(text, **keywords) == [12000]
    assert Reading.of(**Reading.of(**keywords).keywords()) == Reading.of(**keywords)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("age>=18", [2, 3]),
        ("age > 18", [3]),
        ("age<18", [1]),
        ("age<=18", [1, 2]),
        (["age>9", "age<100"], [2]),
        ("day>=2031-02-01", [2, 4]),
        ("day<2031-02-01", [1]),
        ("crp=<5", [1]),
    ],
)
def test_comparisons_go_by_number_or_date_and_a_gap_meets_none(where, expected):
    text = "age,day,crp,x\n9,2031-01-31,<5,1\n18,2031-02-01 08:00,6,2\n100,,7,3\n,2032-01-01,8,4\n"
    assert numbers(text, where=where) == expected


def test_a_comparison_reads_the_file_s_own_notation():
    assert numbers("pay;x\n1.200,50 €;1\n999,00 €;2\n", where="pay>1000") == [1]


def test_a_heading_that_holds_a_sign_is_still_tested_for_equality():
    assert numbers("age>65,a>,x\nyes,1,1\nno,2,2\nyes,2,3\n", where=["age>65=yes", "a>=2"]) == [3]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"recode": "x=1"}, "COL:OLD=NEW"),
        ({"recode": {"x": 1}}, "a mapping for each column"),
        ({"recode": ["x:1=2", "x:1.0=3"]}, "two new texts"),
        ({"recode": "y:1=2"}, "no column y"),
        ({"where": "x>few"}, "needs a plain number"),
        ({"where": "x>2031-01-01"}, "line 2, column x: .* dates"),
        ({"scale": "y=2"}, "no column y"),
        ({"scale": ["x=2", "X=3"]}, "two factors"),
        *(({"scale": f"x={by}"}, "pay=1/12") for by in ("0", "0,001", "1 000", "1/0", "nan", "")),
        ({"last_line": 0}, "a line's number"),
        ({"last_line": 1, "header": 2}, "not above the header"),
    ],
)
def test_a_faulty_flag_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        own("x\n1\n2\n", **keywords)


def test_scaling_rounds_once_and_serves_arrays_and_frames():
    assert numbers("x\n9\n1009\n", scale={"x": 0.001}) == [0.009, 1.009]
    assert numbers(pd.DataFrame({"x": [24, 6]}), scale="x=1/12") == [2, 0.5]
    assert numbers({"x": [24, 6]}, scale="x=-1e2") == [-2400, -600]
    assert hm.average({"a": 1, "b": 2, "c": 4}, scale={"value": 0.5}).sum == pytest.approx(3.5)


@pytest.mark.parametrize("tail", [",,Codes\n,,1 = fasting\n", "\nsecond,table,is,wider\n"])
def test_what_follows_a_table_is_refused_until_its_last_line_is_given(saved, tail):
    path = saved("id,x,note\n1,74,\n2,90,\n3,70,\n" + tail)
    with pytest.raises(InputError, match="last_line"):
        load_values(path)
    assert load_values(path, reading=Reading.of(last_line=4)).numbers.sum() == 234


def test_clipping_counts_and_keeps_gaps():
    notes, values = [], own("x,y\n1,5\n50,\n99,70\n", columns=["x", "y"])
    found = clipped(values, Bounds.stated(([18, 0], [80, 60])), notes.append)
    np.testing.assert_array_equal(found.numbers, [[18, 5], [50, np.nan], [80, 60]])
    assert notes == ["clipped 3 values of x, y (1 below the range, 2 above), in 2 rows"]
    assert notes[0] in found.receipt and values.numbers[0, 0] == 1


def test_a_node_s_quick_parser_takes_the_flags():
    line = "r --key k --run 1 --recode a:b=c --recode a:d=e --scale a=2 --clip --last-line 9"
    expected = {"recode": ["a:b=c", "a:d=e"], "scale": ["a=2"], "clip": True, "last_line": 9}
    assert plain_arguments(line.split()).items() >= expected.items()


def test_a_named_level_is_no_gap():
    text = "g,x\nNone,1\nNA,2\nMild,3\n,4\n?,5\nrefused,6\n"
    values = own(text, by={"g": ["none", "NA", "Mild"]}, missing="refused")
    assert values.levels["g"] == ["None", "NA", "Mild", "", "", ""]
    values = own(text, by={"g": []})
    assert values.levels["g"][:3] == ["", "", "Mild"]
    assert "took NA, None in g for a gap" in values.receipt


@pytest.mark.parametrize(
    ("cell", "code", "settled"),
    [
        (" -  ", "dash", {"recode": "x:-=0"}),
        ("–", "dash", {"missing": "–"}),
        ("2500-", "trailing minus", {"recode": "x:2500-=2500"}),
    ],
)
def test_a_cell_with_two_meanings_is_doubted_until_a_flag_settles_it(cell, code, settled):
    text = f"site,x\na,4100\nb,{cell}\nc,3890\n"
    (found,) = own(text).doubts
    assert found.code == code and "line 3" in found and "recode" in found and "2500" not in found
    assert not own(text, **settled).doubts


@pytest.mark.parametrize(
    ("cells", "message"),
    [("4\n<0.5\n7", "recode="), ("drug\nplacebo\ndrug", "a model fits its levels")],
)
def test_text_among_numbers_names_the_way_forward(cells, message):
    with pytest.raises(InputError, match=message):
        own(f"x\n{cells}\n")


def test_a_grid_is_told_how_to_be_added_up():
    with pytest.raises(InputError, match=r"got 2\. To add up a grid.*by=.*min_count=1"):
        load_own_values(b"job,F,M\nCooks,1,2\nClerks,3,4\n")


def test_a_quantity_does_not_name_the_nodes_of_pooled_rows(saved):
    rows = "63,200\n67,207\n67,214\n37,221\n"
    values = load_values(saved("Age,Chol\n" + rows), many_rows=True)
    assert (values.columns, len(values.parties)) == (["Age", "Chol"], 4)


@pytest.mark.parametrize("heading", ["clinic", "team", "ward", "Firma", "pay_group", "x"])
def test_codes_under_any_other_heading_name_the_nodes_as_in_release_0_2_0(saved, heading):
    values = load_values(saved(f"{heading},Chol\n63,200\n67,207\n67,214\n37,221\n"), many_rows=True)
    assert (values.columns, values.parties) == (["Chol"], ["63", "67", "37"])


@pytest.mark.parametrize("at", range(4))
def test_a_job_with_total_in_its_title_is_no_total(at):
    rows = ["A,Clerk,410,30", "B,Nurse,620,12", "D,Cook,385,41"]
    rows.insert(at, "C,Total Rewards Analyst,521,")
    values = own("\n".join(["name,title,x,overtime", *rows]), totals="skip")
    assert values.numbers.sum() == 1936 and not values.doubts


@pytest.mark.parametrize("totals", [None, "skip", "keep"])
def test_groups_among_other_rows_are_doubted(totals):
    figures = 131, 342, 473, 97, 415, 512, 985, 44, 218
    text = "area,x\n" + "".join(
        f"{name},{x}\n" for name, x in zip("abcdefghi", figures, strict=True)
    )
    assert codes(own(text, totals=totals)) == ([] if totals == "keep" else ["possible total"])
