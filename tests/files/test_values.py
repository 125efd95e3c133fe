"""Values given as Python objects, and one party's own."""

import subprocess
import sys
import tracemalloc
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes

from hushmean.errors import InputError
from hushmean.files.values import load_own_values, load_values


def mean(source, **options):
    values = load_values(source, **options)
    return values.restore(values.numbers.mean(axis=0))


def npy(array):
    np.save(stream := BytesIO(), array)
    return stream.getvalue()


@given(array_shapes(max_dims=4, max_side=3))
def test_arrays_keep_their_shape(saved, shape):
    array = np.arange(np.prod(shape)).reshape(shape)
    for source in (array, array.tolist(), dict(enumerate(array)), saved(npy(array), "t.npy")):
        assert np.shape(mean(source)) == shape[1:]
        np.testing.assert_allclose(mean(source), array.mean(axis=0))


def test_mappings_of_arrays_keep_their_shape_whatever_their_order():
    result = mean(
        {
            "a": {"layer": {"w": np.ones((2, 3)), "b": 1}, "steps": [2]},
            "b": {"steps": [4], "layer": {"b": 2, "w": np.zeros((2, 3))}},
        }
    )
    np.testing.assert_equal(result, {"layer": {"w": np.full((2, 3), 0.5), "b": 1.5}, "steps": [3]})
    assert type(result["layer"]["b"]) is float


def test_a_million_columns_cost_nothing():
    array = np.zeros((3, 10**6))
    tracemalloc.start()
    values = load_values(array)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 4
    assert values.place(2, 999_999) == "values, node 2, column 999999"


def test_pandas():
    frame = pd.DataFrame({"bus": [7, 8, 9], "x": [1.0, 2, 6], 2024: [1, 1, 4], "note": list("pqr")})
    expected = pd.Series([3.0, 2.0], index=["x", 2024])
    for source in (frame, frame.set_index("bus"), frame.set_index("note").drop(columns="bus")):
        pd.testing.assert_series_equal(mean(source), expected)
    assert load_values(frame).nodes == load_values(frame.set_index("bus")).nodes == ["7", "8", "9"]
    assert load_values(frame[[2024, "x"]].iloc[1:]).nodes == ["1", "2"]
    assert mean(frame.set_index("bus")["x"]) == 3


def test_parties_with_many_rows_or_none():
    values = load_values(
        {
            "none": pd.DataFrame(),
            "a": pd.DataFrame({"x": [1, 2], "y": [3, None]}),
            "b": {"y": [6], "x": [5]},
            "empty": np.empty((0, 2)),
        },
        many_rows=True,
        allow_empty=True,
    )
    assert (values.nodes, values.parties) == (["a", "a", "b"], ["none", "a", "b", "empty"])
    np.testing.assert_array_equal(values.numbers, [[1, 3], [2, np.nan], [5, 6]])
    assert values.place(2, 1) == "values, node b, row 0, column y"
    assert mean({"a": [1, 2], "b": [], "c": 6}, many_rows=True) == 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({7: 1, "7.0": 2}, "node 7 is repeated"),
        ({"a": 1, "b": None}, "node b: the value is empty or NaN"),
        ({"a": 1, "b": "777"}, "node b: expected real numbers, got text"),
        ({"a": [1], "b": [1, 2]}, r"node b: expected shape \(1,\)"),
        ({"a": {"x": 1}, "b": {"y": 1}}, "node b: expected x"),
        ([[1, 2], [3, np.inf]], "node 1, column 1: the value is infinite"),
        ([[1, 2], [777]], "rows of equal length"),
        (np.ma.array([1, 777], mask=[0, 1]), "node 1: the value is empty"),
        (pd.DataFrame({"x": [1, "777x", 3]}, index=list("abc")), "row 1, column x"),
        (pd.Series([1, None], dtype="Int64"), "node 1: the value is empty"),
        ([1j, 2], "complex"),
        ([10**777, 1], "too large"),
        (np.empty((3, 0)), "no numbers"),
        ({}, "no nodes"),
        (777, "one entry for each node"),
    ],
)
def test_bad_objects(source, message):
    with pytest.raises(InputError, match=message) as caught:
        load_values(source)
    assert "777" not in str(caught.value)


def test_unsafe_npy_files(saved):
    with pytest.raises(InputError, match="pickled"):
        load_values(saved(npy(np.array([{}, {}]))))
    huge = npy(np.zeros(3)).replace(b"(3,), }" + b" " * 12, b"(3000000000000,), }")
    with pytest.raises(InputError, match="declares more data"):
        load_values(saved(huge))


def test_values_do_not_show_themselves():
    assert "777" not in repr(load_values([777, 1, 2]))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (12.5, 12.5),
        (b" 1.234\r\n", 1.234),
        ("12.5".encode("utf-16"), 12.5),
        (b"load\n12,5\n", 12.5),
        (b"My data\nExported today\n\ndose\n1 200\n", 1200),
        (b"town,load\nOslo,12.5\n", 12.5),
        (b"x,y\n1,200\n", {"x": 1, "y": 200}),
        (b"x y\n1 200\n", {"x": 1, "y": 200}),
        (b"1, 200", {"1": 1, "2": 200}),
        (b"1\n2\n3\n", np.array([1.0, 2, 3])),
        (npy(np.eye(2)), np.eye(2)),
        ({"w": np.eye(2), "b": 1}, {"w": np.eye(2), "b": 1}),
    ],
)
def test_own_values(source, expected):
    values = load_own_values(source)
    (row,) = values.numbers
    np.testing.assert_equal(values.restore(row), expected)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (b"1,777", "line 1: ambiguous"),
        (b"777,5", "line 1: ambiguous"),
        (b"1 777", "line 1: ambiguous"),
        (b"x\n1,777", "line 2, column x: ambiguous"),
        (b"x,y\n1,about 777", "column y: the cell is not a number"),
        (b"x,y\n777,", "column y: the value is empty"),
        (b"x\n777\n2", "expected one row of values, got 2"),
        (b"777x", "no column of numbers"),
        (b"nan", "empty or NaN"),
        ("777", "expected the path"),
    ],
)
def test_bad_own_values(source, message):
    with pytest.raises(InputError, match=message) as caught:
        load_own_values(source)
    assert "777" not in str(caught.value)


def test_own_columns_choose_by_name_or_else_give_names():
    for source in (b"id,y,x\n9,2,1", b"1;2", [1, 2], {"y": 2, "x": 1, "z": 9}):
        values = load_own_values(source, columns=["x", "y"])
        assert (values.columns, values.numbers.tolist()) == (["x", "y"], [[1, 2]])
    with pytest.raises(InputError, match="expected 2 columns"):
        load_own_values(5, columns=["x", "y"])


def test_a_party_may_have_no_rows():
    for source in (b"x,y\n", pd.DataFrame(columns=["x", "y"]), {"x": [], "y": []}, []):
        assert load_own_values(source, columns=["x", "y"], many_rows=True).numbers.shape == (0, 2)


def test_a_real_node_loads_nothing_heavy():
    script = (
        "import sys, hushmean.files.values as v, hushmean.files.graphs.reader as g\n"
        "v.load_own_values(b'x,y\\n' + b'1.000001,2.000001\\n' * 120_000, many_rows=True)\n"
        "g.load_graph(None, nodes='abcdefghij')\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "networkx", "polars", "pandas", "charset_normalizer"} & set(loaded)


def test_a_quoted_single_column():
    values = load_own_values(b'Report\n""\n"dose"\n"1,5"\n2\n', columns=["dose"], many_rows=True)
    assert values.numbers.tolist() == [[1.5], [2]]


def test_levels_come_alike_from_files_frames_and_mappings(tmp_path):
    rows = {"level": [1, 2.0, None], "sex": [" F", "M", "F"], "pay": [10, 20, 30]}
    levels = {"Level": ["1", "2", ""], "sex": ["F", "M", "F"]}
    path = tmp_path / "pay.csv"
    path.write_text("level,sex,pay\n1, F,10\n2.0,M,20\n,F,30\n")
    for source in (path, pd.DataFrame(rows), rows):
        values = load_own_values(source, many_rows=True, by=list(levels))
        assert (values.levels, values.columns) == (levels, ["pay"])
    pooled = load_values({"a": rows, "b": [], "c": rows}, many_rows=True, by=list(levels))
    assert pooled.levels["sex"] == ["F", "M", "F"] * 2
    path.write_text("sex,firm,pay\nF,a,1\nM,a,2\nF,b,3\n")
    assert load_values(path, many_rows=True, by=["sex"]).parties == ["a", "b"]
    with pytest.raises(InputError, match="no column sex to group by"):
        load_values([1, 2, 3], many_rows=True, by=["sex"])
