"""The Polars path must be invisible: the same results, notes and errors."""

from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushmean.errors import InputError
from hushmean.files.graphs.reader import load_graph
from hushmean.files.tables import polars_reader, reader
from hushmean.files.values import load_values

CLEAN = st.sampled_from(["1", "2", "3", "40", "+5", ".5", "6.", "1e3", "0.1", "a", "b", '"c"'])
DIRTY = st.sampled_from(
    [
        *("", " ", " 1", "2 ", "007", "1.0", "1.234", "1,5", "nan", "inf", "1e999", "# x", "#1"),
        *('"', '""', '"1,234"', '"a" ', 'a"b', "Total", "é", "e\u0301", "\xa0", "'=a", "id", "x"),
    ]
)


def outcome(path, threshold):
    found = []
    with patch.object(reader, "COLUMNAR_FROM", threshold):
        try:
            values = load_values(path, many_rows=True, note=found.append)
            found += list(values.nodes), values.columns, values.numbers.tolist()
            found.append(values.place(len(values.nodes) - 1, 0))
        except InputError as error:
            found.append(str(error))
        try:
            graph = load_graph(path, note=found.append)
            found += graph.names, graph.pairs()
        except InputError as error:
            found.append(str(error))
    return found


@settings(max_examples=200)
@given(st.data(), st.sampled_from(",;\t "), st.integers(1, 3), st.booleans())
def test_both_paths_agree(saved, data, separator, width, headed):
    row = st.lists(CLEAN, min_size=width, max_size=width)
    rows = data.draw(st.lists(row, min_size=1, max_size=6))
    for dirt in data.draw(st.lists(st.lists(DIRTY, max_size=2), max_size=2)):
        at = data.draw(st.integers(0, width - 1))
        data.draw(st.sampled_from(rows))[at : at + 1] = dirt
    rows = [["id", "x", "y"][:width]] * headed + rows
    path = saved("".join(separator.join(row) + "\n" for row in rows))
    assert outcome(path, 0) == outcome(path, 10**9)


@pytest.mark.parametrize(
    "text",
    [
        "from,to\n3,1\n1,2\n",
        "A title\n\nfrom;to\nc;a\na;b\n",
        "3 1\n1 2",
        '"id","x"\n"a",1\n"b",2\n',
    ],
)
def test_clean_files_do_take_the_fast_path(saved, text):
    path = saved(text)
    with patch.object(reader, "_body", side_effect=AssertionError("read in Python")):
        fast = outcome(path, 0)
    assert fast == outcome(path, 10**9)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_every_float_is_read_exactly(numbers):
    layout = reader.Layout([], None, 1, 1)
    (column,), _ = polars_reader.read_columns("\n".join(map(repr, numbers)), ",", layout)
    assert column.plain().tolist() == numbers


@pytest.mark.parametrize("name", ["x^", "xڀ"])
def test_a_table_that_starts_like_a_packed_file(saved, name):
    path = saved(f"id,x\n{name},1\nb,2\n")
    assert outcome(path, 0) == outcome(path, 10**9)
    assert [name, "b"] in outcome(path, 0)
