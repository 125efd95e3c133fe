"""What is guessed about a table, how it is told, and the flags that override it. Made-up data."""

import numpy as np
import pandas as pd
import pytest

from hushmean.errors import InputError
from hushmean.files.tables.reading import Reading
from hushmean.files.values import load_own_values, load_values
from hushmean.messages import Level, level_of

GAP = np.nan


@pytest.fixture
def read(saved):
    def read(source, load=load_values, columns=(), many_rows=True, **reading):
        source = saved(source) if isinstance(source, str) else source
        options = {"many_rows": many_rows, "allow_empty": True, "columns": columns}
        return load(source, reading=Reading.of(**reading), **options)

    return read


def assert_numbers(values, expected):
    np.testing.assert_allclose(values.numbers.ravel(), expected, rtol=1e-15)


@pytest.mark.parametrize(
    "above",
    [
        "Holder,B Example\nAccount,41\nTariff,2\nExported,today\n\nday,x,unit\n",
        "Holder,B Example,\nAccount,41,\nday,x,unit\n",
        "When,,What\nday,x,unit\n",
        "day,x,unit\n,kWh,\n",
        "day,x,unit\n[UTC],(kWh),-\n",
        'day,x,unit\nWhich day?,How much?,Of what?\n"{""a"":1}","{""b"":1}",{}\n',
    ],
)
def test_preambles_units_and_second_headings(read, above):
    values = read(above + "1.5.2031,4,kWh\n2.5.2031,7,kWh\n3.5.2031,9,kWh\n")
    assert values.columns == ["x"] and "line" in values.receipt
    assert_numbers(values, [4, 7, 9])


def test_a_preamble_as_wide_as_its_table(read):
    for text in ("Holder,Bo\nAccount,41\n\nday,x\n1.5.2031,4\n", "Holder:,Bo\nid,x\na,4\n"):
        assert_numbers(read(text), [4])
    text = "Holder,Bo\nAccount,41\nshop,x\nMill,4\n"
    assert_numbers(read(text, columns=["x"]), [4])
    assert_numbers(read(text, header=3), [4])
    with pytest.raises(InputError, match=r"line 3.*`header`"):
        read(text)


def test_two_rows_of_headings_join_where_the_first_repeats(read):
    assert read("site,pay,pay\n,low,high\nN,1,2\nS,3,5\n").columns == ["pay low", "pay high"]


def test_the_header_can_be_given(read):
    text = "probe,400,410\np,1,2\nq,3,5\n"
    assert read(text, header=1).columns == ["400", "410"]
    assert read("site,2031\np,1\n", header=0).nodes == ["site", "p"]
    assert read('sep=;\n"a title\nid;x\np;1\n', header=3).columns == ["x"]
    assert read("year,hour,1,2\n2031,1,5,6\n2031,2,7,9\n").columns == ["1", "2"]
    with pytest.raises(InputError, match="line 9, which is blank or past the end"):
        read(text, header=9)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("id", "5 9 2"),
        ("PatientID", "5 9 2"),
        ("meter_no", "5 9 2"),
        ("zip", "10115 20095 80331"),
        ("No", "1 2 3"),
        ("year", "2029 2031 2030"),
        ("date", "47969 47970 47975"),
        ("read", "20310501 20310502 20310509"),
        ("time", "1935400000 1935400900 1935400950"),
    ],
)
def test_ids_and_times_are_averaged_only_if_asked(read, heading, cells):
    text = f"site,{heading},x\n" + "".join(f"s{i},{c},7\n" for i, c in enumerate(cells.split()))
    for load in (load_values, load_own_values):
        values = read(text, load)
        assert values.columns == ["x"] and "(`columns`)" in values.receipt
    assert_numbers(read(text, columns=[heading]), list(map(float, cells.split())))


@pytest.mark.parametrize("heading", ["NO", "time", "hours", "day", "price_index", "paid", "year"])
def test_quantities_are_not_taken_for_ids_or_times(read, heading):
    assert read(f"site,{heading},x\nN,5,1\nS,9,1\nW,2,1\n").columns == [heading, "x"]


def test_a_target_is_read_whatever_it_looks_like(saved):
    path = saved("site,year,x\nN,2029,1\nS,2031,2\n")
    assert load_values(path, wanted=["year"]).columns == ["year", "x"]


def test_the_parties_column_among_many_rows(read):
    rows = [f"1.5.2031 0{t}:00,{'ab'[t]},{m},1" for t in range(2) for m in (71, 72, 73)]
    values = read("\n".join(["at,tariff,meter_id,kwh", *rows]))
    assert (values.parties, values.columns) == (["71", "72", "73"], ["kwh"])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1", "?", "-", ":", "..", "2"], [1, GAP, GAP, GAP, GAP, 2]),
        (["10 p", ":", ": c", "20 be"], [10, GAP, GAP, 20]),
        (["$35,100", "$100,200"], [35_100, 100_200]),
        (["50.000 €", "7.500 €"], [50_000, 7_500]),
        (["50.000 EUR", "900 EUR"], [50_000, 900]),
        (["$5.25", "$ -"], [5.25, 0]),
        (["CHF 1'250.50", "CHF 3"], [1250.5, 3]),
        (["$3.459", "$3.299"], [3.459, 3.299]),
        (["TRUE", "false", ""], [1, 0, GAP]),
        (["Yes", "no"], [1, 0]),
        (["10%", "2,5 %"], [0.1, 0.025]),
        (["5 kWh", "7.5 kWh"], [5, 7.5]),
    ],
)
def test_ordinary_notations(read, cells, numbers):
    text = "id\tx\n" + "".join(f"n{i}\t{cell}\n" for i, cell in enumerate(cells))
    assert_numbers(read(text, columns=["x"]), numbers)


@pytest.mark.parametrize("cells", ["5 k;7 k", "5 kWh;7 MWh", "5 s;7", "yes;maybe", "5%;7"])
def test_a_notation_that_could_change_the_size_is_refused(read, cells):
    with pytest.raises(InputError, match="column x"):
        read("id,x\na,{}\nb,{}".format(*cells.split(";")), columns=["x"])


@pytest.mark.parametrize("cell", ["1,659 €", "$50.000", "101,500"])
def test_the_decimal_mark_settles_what_is_ambiguous(read, cell):
    with pytest.raises(InputError, match=r"ambiguous.*decimal_mark="):
        read(text := f"id\tx\na\t{cell}\n")
    both = {read(text, decimal_mark=mark).numbers.item() for mark in ".,"}
    assert max(both) == pytest.approx(1000 * min(both))


def test_the_decimal_mark_overrides_every_guess(read):
    values = read(text := "id\tx\na\t50.000\nb\t61.250\n")
    assert "took the point to mark decimals (`decimal_mark`)" in values.receipt
    assert_numbers(read(text, decimal_mark=","), [50_000, 61_250])
    assert_numbers(read("x\n1,5\n2,25\n", decimal_mark=","), [1.5, 2.25])
    assert_numbers(read("a 1,5\nb 2,25\n", decimal_mark=","), [1.5, 2.25])
    assert_numbers(read(b"12,5", load_own_values, decimal_mark=","), [12.5])
    assert_numbers(read(b"12,5", load_own_values, decimal_mark="."), [12, 5])
    frame = pd.DataFrame({"x": [1.234], "y": ["1.234"]})
    assert_numbers(read(frame, load_own_values, decimal_mark=","), [1.234, 1234])
    with pytest.raises(InputError, match=r"line 2, column x: .*no decimal comma"):
        read("id;x\na;1.5\n", decimal_mark=",")


def test_marks_for_gaps(read):
    text = "id,x,y\n0,-999.00,0\n1,0,absent\n2,5,-999\n"
    values = read(text, missing=[-999, "Absent", "y=0"])
    assert values.nodes == ["0", "1", "2"]
    assert_numbers(values, [GAP, GAP, 0, GAP, 5, GAP])
    for source in (pd.DataFrame({"x": [-999, 2.0]}), np.array([-999, 2])):
        assert_numbers(read(source, missing=-999), [GAP, 2])


@pytest.mark.parametrize(
    ("numbers", "doubted"),
    [
        ([2, -999, 3, -999, 1], True),
        ([20, 30, 9999, 25], True),
        ([7, 7777, 8, 9, 7777], True),
        ([*range(150, 250, 4), *[0] * 5], True),
        ([1, 1, 2, 3, 5, 5], False),
        ([0, 1, 0, 1, 1], False),
        ([95, 99, 97, 99, 90], False),
        ([1, 2, 4, 500], False),
    ],
)
def test_a_far_value_that_repeats_is_doubted(read, numbers, doubted):
    values = read("x\n" + "\n".join(map(str, numbers)), load_own_values)
    assert ["`missing`" in doubt for doubt in values.doubts] == [True] * doubted
    assert not any("7777" in doubt.partition("line")[2] for doubt in values.doubts)


def test_names_that_differ_only_in_case_are_doubted(saved):
    notes = []
    load_values(saved("site,x\neast,1\nEAST,2\neast,4\n"), many_rows=True, note=notes.append)
    receipt, doubt = notes
    assert level_of(doubt) is Level.DOUBT and level_of(receipt) is not Level.DOUBT
    assert "line 3, column site: 'EAST' and 'east' differ only in case" in doubt


def test_where_and_rename(read):
    text = "site,Art,Lohn\nN,a,1\nS,b,2\nW,c,oops\nN,a,8\n"
    rename = {"Lohn": "pay", "Art": "kind"}
    for where in (["kind=a", "kind=b"], "kind!=c", {"kind": ["a", "b"]}):
        values = read(text, columns=["pay"], where=where, rename=rename)
        assert_numbers(values, [1, 2, 8])
        assert values.place(2, 0).endswith("line 5, column pay")
    assert_numbers(read(text, where=["Art=a", "Lohn!=1"]), [8])
    nobody = read(text, load_own_values, ["Lohn"], where="Art=A")
    assert not nobody.nodes and "only in case" in nobody.doubts[0]
    rows = {"ok": [True, False], "Lohn": [1, 2]}
    for source in (rows, pd.DataFrame(rows), "ok,Lohn\nTRUE,1\nFALSE,2\n"):
        own = read(source, load_own_values, ["pay"], where={"ok": True}, rename="Lohn=pay")
        assert_numbers(own, [1])
    assert_numbers(read("7;5\n8;6\n", load_own_values, ["wh"], rename="2=wh"), [5, 6])


@pytest.mark.parametrize(
    ("source", "reading"),
    [
        ("id,x\na,1", {"sheet": "Q1"}),
        (pd.DataFrame({"x": [1]}), {"header": 1}),
        ([1, 2], {"where": "x=1"}),
        ({"a": [1], "b": [2]}, {"rename": "x=y"}),
    ],
)
def test_a_flag_is_never_ignored(read, source, reading):
    with pytest.raises(InputError, match=f"`{next(iter(reading))}` does not apply"):
        read(source, **reading)


@pytest.mark.parametrize("many_rows", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "wait,10\nage,70",
        "age;70\nwait;10",
        "age = 70\nwait = 10",
        "age: 70 years\nwait: 10 min",
        "what,value\nAge,70\nbeds,3\nwait,10",
    ],
)
def test_labelled_rows_keep_their_labels(read, text, many_rows):
    values = read(text, load_own_values, ["wait", "age"], many_rows)
    assert values.numbers.tolist() == [[10, 70]]


def test_labelled_rows_with_no_columns_agreed(read):
    values = read("age,70\nwait,10", load_own_values, many_rows=False)
    assert values.restore(values.numbers[0]) == {"age": 70, "wait": 10}
    assert values.place(0, 1).endswith("line 2, column wait")
    with pytest.raises(InputError, match="no column wait"):
        read("age,70\nbeds,10", load_own_values, ["wait", "age"], False)


def test_a_lone_row_under_another_label_is_doubted(read):
    assert "`rename`" in read("age,70", load_own_values, ["wait"], False).doubts[0]
    assert not read("age,70", load_own_values, ["wait"], False, rename="age=wait").doubts


def test_a_vector_has_no_totals_and_no_far_values(read):
    values = read("1\n1\n2\n1\n1\n999\n1005", load_own_values, many_rows=False)
    assert values.numbers.shape == (1, 7) and not values.doubts


@pytest.mark.parametrize("row", ["N,absent,sick", "N,m,m", "N,n.v.,k.A."])
def test_a_partys_row_of_words_is_no_heading(read, row):
    with pytest.raises(InputError, match=r"line 2, column x: .*`missing`"):
        read(f"site,x,y\n{row}\nS,1,2\nW,3,5\n")


def test_a_date_beside_a_reading(read):
    values = read("20310501,61\n20310502,65\n", load_own_values, ["wh"])
    assert_numbers(values, [61, 65])
    assert "skipped date or time column 1" in values.receipt


@pytest.mark.parametrize("columns", [[], ["pay"]])
@pytest.mark.parametrize(
    "text",
    [
        "pay=77712",
        "pay77712",
        "pay: 77712,x",
        "pay=77712\n5",
        "Bo earns 77712,x\n1,2",
        "pay=77712,1\nx=5,2",
    ],
)
def test_a_value_in_a_heading_goes_nowhere(text, columns):
    notes = []
    with pytest.raises(InputError) as caught:
        load_own_values(text.encode(), columns=columns, note=notes.append)
    assert "777" not in " ".join([str(caught.value), *notes]) and not caught.value.__cause__


@pytest.mark.parametrize("heading", ["PM2.5", "00:00-00:30", "pay 2031", "cases per 100000", "q17"])
def test_headings_with_figures_are_still_headings(heading):
    assert load_own_values(f"{heading};y\n1;2".encode()).columns == [heading, "y"]


@pytest.mark.parametrize(
    ("text", "reading", "code"),
    [
        ("site,case number,x\na,3,1\nb,70,2\nc,12,4\n", {}, "possible ids"),
        ("site,x\na,1\nb,2\nc,4\nd,3\ne,-999\n", {}, "far value"),
        ("site,x\nOslo,1\noslo,2\nRome,4\n", {}, "case differs"),
        ("site,x\na,1\nb,2\nc,4\n", {"where": "site!=d"}, "where unmatched"),
        ("site,x\na,1\nb,2\nc,4\n", {"where": "site!=A"}, "where case differs"),
        ("site,x\na,10\nb,21\nc,34\nall,3\n", {}, "possible total"),
    ],
)
def test_each_doubt_has_its_own_code(saved, text, reading, code):
    values = load_values(saved(text), reading=Reading.of(**reading))
    assert [doubt.code for doubt in values.doubts] == [code]


@pytest.mark.parametrize(
    ("header", "columns", "rename", "is_doubted"),
    [
        ("731;642", [], {}, True),
        ("7.31;kwh", [], {}, True),
        ("2023;2024", [], {}, False),
        ("731;642", ["731", "642"], {}, False),
        ("731;642", [], {"731": "731", "642": "642"}, False),
    ],
)
def test_a_stated_header_of_numbers_is_read_with_a_warning(header, columns, rename, is_doubted):
    reading = Reading.of(header=1, rename=rename)
    values = load_own_values(f"{header}\n3;6".encode(), columns=columns, reading=reading)
    assert (list(values.columns), values.numbers.tolist()) == (header.split(";"), [[3, 6]])
    assert [doubt.code for doubt in values.doubts] == ["numbers as headings"] * is_doubted
    assert not any("31" in doubt for doubt in values.doubts)
