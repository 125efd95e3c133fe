"""Private values, from a file or from Python, as rows × columns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hushmean.errors import InputError, listing
from hushmean.files.arrays import (
    array_values,
    entry_values,
    party_rows,
    pooled_values,
    require_ungrouped,
    select,
)
from hushmean.files.graphs.as_values import grid_case
from hushmean.files.storage.binary import NPY_MAGIC, read_array
from hushmean.files.storage.text import read_bytes, shown
from hushmean.files.tables.column_roles import own_table_values, table_values
from hushmean.files.tables.data_frames import as_series, frame_table, index_names
from hushmean.files.tables.header import NODE_WORDS
from hushmean.files.tables.numerals import is_number
from hushmean.files.tables.reader import read_table
from hushmean.files.tables.reading import GUESS, Reading
from hushmean.types import Note, ignore
from hushmean.values.containers import as_floats, is_model
from hushmean.values.names import Numbered, distinct_names, node_name, spell_all
from hushmean.values.pandas_types import is_frame, is_series
from hushmean.values.record import OWN_NAME, Values, by_column, require_finite

_IN_MEMORY = "values"


def load_values(
    source: Any,
    *,
    id_column: str | None = None,
    columns: Sequence[str] = (),
    many_rows: bool = False,
    allow_empty: bool = False,
    note: Note = ignore,
    reading: Reading = GUESS,
    by: Sequence[str] = (),
    wanted: Sequence[str] = (),
) -> Values:
    """Every node's values, from a path, an array (nodes first), a mapping or a pandas object.

    With `many_rows` a node may have any number of rows, and a mapping's entries are tables.
    With `allow_empty` an empty cell is NaN and not an error. The columns in `by` are read as
    text, into `levels`.

    >>> values = load_values({"a": [1, 2], 7.0: [3, 4]})
    >>> values.nodes, values.columns, values.restore(values.numbers.mean(axis=0))
    (['a', '7'], [0, 1], array([2., 3.]))
    """
    columns, by, name = _as_list(columns), _as_list(by), _IN_MEMORY
    if isinstance(source, str | os.PathLike):
        name, data = shown(source), read_bytes(source)
        if not data.startswith(NPY_MAGIC):
            case = grid_case(data, name, columns, note)
            table, columns = case or (read_table(data, name, note), columns)
            values = table_values(table, id_column, columns, many_rows, note, by=by)
            return require_finite(values, allow_empty)
        source = read_array(data, name)
    if is_frame(source):
        values = _frame_values(source, id_column, columns, many_rows, note, by)
    elif id_column is not None:
        raise InputError(f"{name} is not a table, so it has no column of nodes to choose")
    else:
        values = _object_values(source, name, columns, many_rows, note, by)
        require_ungrouped([name for name in by if name not in values.levels], name)
    return require_finite(values, allow_empty)


def load_own_values(
    source: Any,
    *,
    columns: Sequence[str] = (),
    many_rows: bool = False,
    allow_empty: bool = False,
    note: Note = ignore,
    reading: Reading = GUESS,
    by: Sequence[str] = (),
) -> Values:
    """One party's own data, which has no column of nodes and, unless `many_rows`, one row.

    `source` is a path, a file's bytes, a number, an array, a mapping of arrays or a data frame.
    `columns` choose among named columns, and give names, in order, to unnamed ones.

    >>> load_own_values(b"12.5").numbers
    array([[12.5]])
    """
    columns, by, name = _as_list(columns), _as_list(by), _IN_MEMORY
    if isinstance(source, str | os.PathLike):
        name, source = shown(source), _read_own(source)
    elif isinstance(source, bytes):
        name = "the input"
    if isinstance(source, bytes) and source.startswith(NPY_MAGIC):
        source = read_array(source, name)
    if isinstance(source, bytes):
        case = grid_case(source, name, columns, note)
        table, columns = case or (read_table(source, name, note, own=True), columns)
        values, named = own_table_values(table, columns, note, by), table.header is not None
        if not (named or many_rows) and len(values.nodes) > 1 and len(values.columns) == 1:
            values = _as_vector(values)
    elif many_rows or is_frame(source):
        named = is_frame(source) or isinstance(source, Mapping)
        values = party_rows(source, columns, name, note, by)
    else:
        require_ungrouped(by, name)
        named = is_series(source) or isinstance(source, Mapping)
        values = entry_values([source], [OWN_NAME], name)
        values = select(values, columns, name) if named else values
    if columns and not named:
        values = _renamed(values, columns, name, isinstance(source, bytes))
    if not many_rows and len(values.nodes) != 1:
        raise InputError(f"{name}: expected one row of values, got {len(values.nodes):,}")
    return require_finite(values, allow_empty)


def _as_list(columns: Sequence[str]) -> Sequence[str]:
    return [columns] if isinstance(columns, str) else columns


def _read_own(path: str | os.PathLike[str]) -> bytes:
    if is_number(os.fspath(path)) and not os.path.lexists(path):
        # The usual "no such file" would repeat what is probably the private value itself.
        raise InputError("expected the path of a file of values, got a number")
    return read_bytes(path)


def _frame_values(
    frame: Any,
    id_column: str | None,
    columns: Sequence[str],
    many_rows: bool,
    note: Note,
    by: Sequence[str],
) -> Values:
    table, index = frame_table(frame, _IN_MEMORY), index_names(frame)
    if id_column is not None and id_column == frame.index.name:
        id_column = None
    if index is None and id_column is None and table.columns:
        # As read_csv leaves it, a frame has its nodes in a column and not in its index.
        titled = any(heading.lower() in NODE_WORDS for heading in table.headings)
        if not titled and table.holds_numbers(0):
            index = spell_all(frame.index.tolist())
    values = table_values(table, id_column, columns, many_rows, note, index, by)
    return replace(values, restore=as_series(frame, values.columns))


def _object_values(
    source: Any, name: str, columns: Sequence[str], many_rows: bool, note: Note, by: Sequence[str]
) -> Values:
    if is_series(source) and source.dtype.kind in "biuf" and len(source):
        labels = source.index.tolist()
        nodes = spell_all(labels) if many_rows else distinct_names(labels, name)
        values = array_values(as_floats(source, name), nodes, name)
        if isinstance(source.name, str):
            values = replace(values, columns=[node_name(source.name)])
        return select(replace(values, parties=list(dict.fromkeys(nodes))), columns, name)
    parties: Sequence[str]
    if is_series(source) or isinstance(source, Mapping):
        parties = distinct_names(source.keys(), name)
        entries = [entry for _, entry in source.items()]
    elif isinstance(source, list | tuple) and any(
        is_model(entry) or is_frame(entry) for entry in source[:1]
    ):
        parties, entries = Numbered(len(source)), list(source)
    else:
        array = as_floats(source, name)
        if not array.ndim or not len(array):
            raise InputError(f"{name}: expected one entry for each node, got shape {array.shape}")
        return select(array_values(array, Numbered(len(array)), name), columns, name)
    if not entries:
        raise InputError(f"{name}: there are no nodes")
    if many_rows:
        return pooled_values(entries, parties, columns, name, note, by)
    return select(entry_values(entries, parties, name), columns, name)


def _as_vector(values: Values) -> Values:
    """A bare column of numbers is one vector, as `numpy.savetxt` writes it."""
    vector = array_values(values.numbers.T, [OWN_NAME], _IN_MEMORY)
    return replace(vector, place=lambda _, column: values.place(column, 0))


def _renamed(values: Values, columns: Sequence[str], name: str, from_table: bool) -> Values:
    if not values.nodes:
        empty = np.empty((0, len(columns)))
        return replace(values, columns=columns, numbers=empty, restore=by_column(columns))
    if len(columns) != len(values.columns):
        raise InputError(
            f"{name}: expected {len(columns):,} column{'s' * (len(columns) > 1)} "
            f"({listing(columns, len(columns))}), got {len(values.columns):,}"
        )
    restore = by_column(columns) if from_table else values.restore
    return replace(values, columns=columns, restore=restore)
