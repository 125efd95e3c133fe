"""Private values, from a file or from Python, as rows × columns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from hushmean.errors import InputError, counted, listing
from hushmean.files import arrays
from hushmean.files.arrays import array_values, entry_values, select, with_missing
from hushmean.files.datasets import dataset_format, dataset_table
from hushmean.files.graphs.formats.signatures import GRAPHML, MATPOWER, identify
from hushmean.files.scaling import require_units, scaled
from hushmean.files.storage.binary import NPY_MAGIC, read_array
from hushmean.files.storage.text import decode, read_bytes, shown
from hushmean.files.tables.column_roles import ColumnRequest
from hushmean.files.tables.data_frames import as_frame, frame_table, index_counts_rows
from hushmean.files.tables.numerals import is_number
from hushmean.files.tables.reader import values_table
from hushmean.files.tables.reading import GUESS, IN_MEMORY, Reading
from hushmean.files.tables.receipt import Receipt
from hushmean.files.tables.selection import require_applicable, without_totals
from hushmean.files.tables.stages import own_values, shared_values
from hushmean.files.tables.table import Table
from hushmean.files.tables.total_rows import find_labels
from hushmean.messages import flag
from hushmean.types import Note, ignore
from hushmean.values.containers import as_floats, holds_integers, is_model
from hushmean.values.headings import NODE_WORDS
from hushmean.values.names import Numbered, distinct_names, folded, node_name, spell_all
from hushmean.values.pandas_types import is_any_frame, is_arrow_frame, is_series
from hushmean.values.record import OWN_NAME, Values, by_column, require_finite

OBJECT, BYTES = "values", "the input"
"""What messages call values that came as a Python object, and as the bytes of a file."""
NO_ROW = "no row"
"""The code of the error for a party's table that has no row of values."""

By: TypeAlias = Sequence[str] | Mapping[str, Sequence[str]]
"""The columns that group the rows, perhaps each with its stated levels."""


def load_values(
    source: Any,
    *,
    id_column: str | None = None,
    columns: Sequence[str] = (),
    many_rows: bool = False,
    allow_empty: bool = False,
    note: Note = ignore,
    reading: Reading = GUESS,
    by: By = (),
    wanted: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
) -> Values:
    """Every node's values, from a path, an array (nodes first), a mapping or a data frame.

    With `many_rows` a node may have any number of rows, and a mapping's entries are tables.
    With `allow_empty` an empty cell is NaN and not an error. The columns in `by` are read as
    text, into `levels`. Those `wanted` are read even if they look like ids or dates. A column
    that names another unit than its agreed one in `units` is refused. `reading.clip` is left to
    the caller, who knows the ranges.

    >>> values = load_values({"a": [1, 2], 7.0: [3, 4]})
    >>> values.nodes, values.columns, values.restore(values.numbers.mean(axis=0))
    (['a', '7'], [0, 1], array([2., 3.]))
    """
    request = _request(id_column, columns, by, wanted, many_rows)
    name = OBJECT
    if isinstance(source, str | os.PathLike):
        name, data = shown(source), read_bytes(source)
        if not data.startswith(NPY_MAGIC):
            with Receipt(name, note) as receipt:
                table, request = _file_table(data, request, reading, receipt)
                values = shared_values(table, request, reading, receipt)
            return require_finite(_converted(values, reading, units, name, note), allow_empty)
        source = read_array(data, name)
    if is_any_frame(source):
        values = _frame_values(source, request, reading, note)
    elif id_column is not None:
        raise InputError(f"{name} is not a table, so it has no column of nodes to choose")
    else:
        values = _object_values(source, name, request, reading, note)
        arrays.require_ungrouped([name for name in request.by if name not in values.levels], name)
    return require_finite(_converted(values, reading, units, name, note), allow_empty)


def load_own_values(
    source: Any,
    *,
    columns: Sequence[str] = (),
    many_rows: bool = False,
    allow_empty: bool = False,
    note: Note = ignore,
    reading: Reading = GUESS,
    by: By = (),
    in_order: bool = False,
    units: Mapping[str, str] | None = None,
) -> Values:
    """One party's own data, which has no column of nodes and, unless `many_rows`, one row.

    `source` is a path, a file's bytes, a number, an array, a mapping of arrays or a data frame.
    `columns` choose among named columns, and give names, in order, to unnamed ones.
    With `in_order` and no `columns`, a file of labelled rows is a vector.

    >>> load_own_values(b"12.5").numbers
    array([[12.5]])
    """
    request, name = _request(None, columns, by, (), many_rows), OBJECT
    if isinstance(source, str | os.PathLike):
        name, source = shown(source), _read_own(source)
    elif isinstance(source, bytes):
        name = BYTES
    if isinstance(source, bytes) and source.startswith(NPY_MAGIC):
        source = read_array(source, name)
    if isinstance(source, bytes):
        with Receipt(name, note) as receipt:
            table, request = _file_table(source, request, reading, receipt, own=True)
            values, named = own_values(table, request, reading, receipt, in_order)
        if not (named or many_rows) and len(values.nodes) > 1 and len(values.columns) == 1:
            values = _as_vector(values)
    elif many_rows or is_any_frame(source):
        named = is_any_frame(source) or isinstance(source, Mapping)
        values = arrays.party_rows(
            _series_without_totals(source, reading, note), request, reading, name, note
        )
    else:
        arrays.require_ungrouped(request.by, name)
        named = is_series(source) or isinstance(source, Mapping)
        values = with_missing(entry_values([source], [OWN_NAME], name), reading, name)
        values = select(values, request.columns, name) if named else values
    if request.columns and not named:
        values = _renamed(values, request.columns, name, isinstance(source, bytes))
    if not many_rows and len(values.nodes) != 1:
        problem = f"expected one row of values, got {len(values.nodes):,}"
        error = InputError.at(name, problem, code="" if values.nodes else NO_ROW)
        raise error.with_advice(_advice_on_rows()) if values.nodes else error
    return require_finite(_converted(values, reading, units, name, note), allow_empty)


def _advice_on_rows() -> str:
    by = flag("--by COL=A,B,…", python="by={COL: [A, B, …]}")
    return (
        f"To add up a grid row by row, the roster needs {by} for the rows' labels, "
        f"{flag('--column')} for each column, {flag('--stat sum')} and {flag('--min-count 1')}. "
        f"To pool rows of records, it needs {flag('--stat')}"
    )


def _request(
    id_column: str | None, columns: Sequence[str], by: By, wanted: Sequence[str], many_rows: bool
) -> ColumnRequest:
    levels = by if isinstance(by, Mapping) else {}
    names = list(by) if isinstance(by, Mapping) else _as_list(by)
    return ColumnRequest(id_column, _as_list(columns), names, wanted, many_rows, levels)


def _converted(
    values: Values, reading: Reading, units: Mapping[str, str] | None, name: str, note: Note
) -> Values:
    values = scaled(values, reading.scale, note)
    require_units(values.units, units or {}, name)
    return values


def _as_list(columns: Sequence[str]) -> Sequence[str]:
    return [columns] if isinstance(columns, str) else columns


def _read_own(path: str | os.PathLike[str]) -> bytes:
    if not os.path.lexists(path) and is_number(os.fspath(path)):
        # The usual "no such file" would repeat what is probably the private value itself.
        raise InputError("expected the path of a file of values, got a number")
    return read_bytes(path)


def _file_table(
    data: bytes, request: ColumnRequest, reading: Reading, receipt: Receipt, own: bool = False
) -> tuple[Table, ColumnRequest]:
    """A network's file has no values, except for a grid case, which has its buses' loads."""
    source, note = receipt.source, receipt.note
    if (dataset := dataset_format(data)) is not None:
        require_applicable(reading, f"{source}, {dataset.name}", *IN_MEMORY)
        return dataset_table(data, dataset, source), request
    kind = identify(data, source, as_values=True)
    if kind is None:
        return values_table(data, reading, request.names, receipt, own=own), request
    if kind != MATPOWER:
        raise InputError(
            f"{source} is {'an XML file' if kind == GRAPHML else kind}, from which hushmean reads "
            f"no values; save them as CSV, .xlsx or .npy. A graph goes after {flag('--graph')}"
        )
    from hushmean.files.graphs.formats.matpower import LOAD, bus_table

    old_names = {new: old for old, new in reading.rename}
    asked = [old_names.get(name, name) for name in request.columns]
    table = bus_table(decode(data, source, note), source, asked, note)
    require_applicable(reading, source, "missing", "where", "rename", "totals", "recode")
    load = {folded(old): new for old, new in reading.rename}.get(folded(LOAD), LOAD)
    return table, request._replace(columns=request.columns or [load])


def _frame_values(frame: Any, request: ColumnRequest, reading: Reading, note: Note) -> Values:
    require_applicable(reading, "a data frame", *IN_MEMORY)
    table = frame_table(frame, OBJECT)
    if is_arrow_frame(frame):
        with Receipt(OBJECT, note) as receipt:
            return shared_values(table, request, reading, receipt)
    indexed = not index_counts_rows(frame)
    if request.id_column is not None and request.id_column == frame.index.name:
        request = request._replace(id_column=None)
    if not indexed and request.id_column is None and table.columns:
        # As read_csv leaves it, a frame has its nodes in a column and not in its index.
        titled = any(heading.lower() in NODE_WORDS for heading in table.headings)
        indexed = not titled and table.holds_numbers(0)
    if indexed and table.index is None:
        table = replace(table, index=spell_all(frame.index.tolist()))
    with Receipt(OBJECT, note) as receipt:
        values = shared_values(table, request, reading, receipt, indexed)
    return as_frame(values, frame)


def _series_without_totals(source: Any, reading: Reading, note: Note) -> Any:
    """A Series without its entry called Total. Anything else stays as it is."""
    if not is_series(source) or source.dtype.kind not in "iuf" or source.index.dtype.kind != "O":
        return source
    table = frame_table(source.to_frame(), OBJECT)
    if not find_labels(table):
        return source
    with Receipt(OBJECT, note) as receipt:
        rows = without_totals(
            table, Reading(totals=reading.totals, private=reading.private), receipt
        )
    if receipt.guesses or receipt.doubts:
        receipt.issue()
    return source.iloc[list(rows)]


def _object_values(
    source: Any, name: str, request: ColumnRequest, reading: Reading, note: Note
) -> Values:
    columns, many_rows = request.columns, request.many_rows

    def chosen(values: Values) -> Values:
        return select(with_missing(values, reading, name), columns, name)

    source = _series_without_totals(source, reading, note)
    if is_series(source) and source.dtype.kind in "biuf" and len(source):
        labels = source.index.tolist()
        nodes = spell_all(labels) if many_rows else distinct_names(labels, name)
        values = array_values(source, nodes, name)
        if isinstance(source.name, str):
            values = replace(values, columns=[node_name(source.name)])
        return chosen(replace(values, parties=list(dict.fromkeys(nodes))))
    parties: Sequence[str]
    if is_series(source) or isinstance(source, Mapping):
        parties = distinct_names(source.keys(), name)
        entries = [entry for _, entry in source.items()]
    elif isinstance(source, list | tuple) and any(
        is_model(entry) or is_any_frame(entry) for entry in source[:1]
    ):
        parties, entries = Numbered(len(source)), list(source)
    else:
        array = as_floats(source, name)
        if not array.ndim or not len(array):
            raise InputError.at(name, f"expected one entry for each node, got shape {array.shape}")
        return chosen(
            array_values(source if holds_integers(source) else array, Numbered(len(array)), name)
        )
    if not entries:
        raise InputError.at(name, "there are no nodes")
    if many_rows:
        return arrays.pooled_values(entries, parties, request, reading, name, note)
    return chosen(entry_values(entries, parties, name))


def _as_vector(values: Values) -> Values:
    """A bare column of numbers is one vector, as `numpy.savetxt` writes it."""
    vector = array_values(values.numbers.T, [OWN_NAME], OBJECT)
    return replace(
        vector,
        place=lambda _, column: values.place(column, 0),
        receipt=values.receipt,
        doubts=values.doubts,
        row_labels=values.row_labels,
        units=dict.fromkeys(vector.columns, unit)
        if (unit := "".join(values.units.values()))
        else {},
    )


def _renamed(values: Values, columns: Sequence[str], name: str, from_table: bool) -> Values:
    if not values.nodes:
        empty = np.empty((0, len(columns)))
        return replace(values, columns=columns, numbers=empty, restore=by_column(columns))
    if len(columns) != len(values.columns):
        expected = f"{counted(len(columns), 'column')} ({listing(columns, len(columns))})"
        error = InputError.at(name, f"expected {expected}, got {len(values.columns):,}")
        advice = f"{flag('--rename 2=NAME')} names a column by its position"
        raise error.with_advice(advice) if from_table else error
    restore = by_column(columns) if from_table else values.restore
    pairs = zip(values.columns, columns, strict=True)
    units = {new: values.units[old] for old, new in pairs if old in values.units}
    return replace(values, columns=columns, restore=restore, units=units)
