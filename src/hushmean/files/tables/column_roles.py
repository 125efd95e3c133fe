"""From a table to values: which column names the nodes, and which hold their numbers."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from hushmean.errors import InputError, listing, printable
from hushmean.files.tables.header import NODE_WORDS, YEAR, words_in
from hushmean.files.tables.numerals import is_date, is_empty, is_numeric
from hushmean.files.tables.table import Column, Table
from hushmean.types import Floats, Note
from hushmean.values.names import Numbered
from hushmean.values.record import LONE_COLUMN, OWN_NAME, Values, by_column

_SERIAL_WORDS = {"id", "no", "nr", "num", "number", "code", "key", "index", "i"}
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"}


def table_values(
    table: Table,
    id_column: str | None,
    columns: Sequence[str],
    many_rows: bool,
    note: Note,
    index: list[str] | None = None,
    by: Sequence[str] = (),
) -> Values:
    """The values of all nodes. A data frame's `index` names them, where it has one."""
    if not _with_lone_header(table).lines:
        raise InputError(f"{table.source} has no rows of values")
    chosen = [table.find(name) for name in columns]
    groups = [table.find(name) for name in by]
    counter = row_counter(table) if index is None else None
    if id_column is not None:
        key: int | None = table.find(id_column)
    else:
        taken = chosen + groups
        key = None if index is not None else _node_column(table, taken, counter, many_rows, note)
    if key in chosen:
        raise InputError(
            f"{table.source}: column {printable(table.headings[key])} cannot hold both "
            "the nodes' names and their values"
        )
    chosen = chosen or _numeric_columns(table, {key, counter, *groups}, note)
    if table.header is None and all(YEAR.fullmatch(table.columns[i].cell(0)) for i in chosen):
        note(
            f"{table.source}: took {table.line(0)} as a node's values; "
            "if it is a header of years, call the first column node"
        )
    numbers = _without_total(table, table.numbers(chosen), note)
    nodes: Sequence[str]
    parties: Sequence[str]
    if key is None and index is None:
        nodes = parties = Numbered(len(numbers))
    else:
        nodes = (table.names(key) if key is not None else index or [])[: len(numbers)]
        parties = _parties(table, nodes, many_rows)
    return _values(table, nodes, parties, chosen, numbers, by)


def own_table_values(
    table: Table, columns: Sequence[str], note: Note, by: Sequence[str] = ()
) -> Values:
    """One party's rows. `columns` are chosen from a header, or else name the columns there are."""
    table = _with_lone_header(table)
    groups = [table.find(name) for name in by]
    if columns and table.header is not None:
        chosen = [table.find(name) for name in columns]
    elif not table.lines:
        chosen = [i for i in range(len(table.columns)) if i not in groups]
    else:
        chosen = _numeric_columns(table, {row_counter(table), *groups}, note)
    numbers = _without_total(table, table.numbers(chosen), note)
    if (
        len(table.columns) == 1
        and table.lines
        and table.lines[-1] - table.lines[0] >= len(table.lines)
    ):
        note(f"{table.source}: skipped blank lines between the values")
    return _values(table, [OWN_NAME] * len(numbers), [OWN_NAME], chosen, numbers, by)


def _values(
    table: Table,
    nodes: Sequence[str],
    parties: Sequence[str],
    chosen: list[int],
    numbers: Floats,
    by: Sequence[str],
) -> Values:
    lone = table.header is None and len(chosen) == 1
    names = [LONE_COLUMN] if lone else [table.headings[column] for column in chosen]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table.source}: column {listing(repeated)} is repeated")
    # The place outlives the cells, which can be many times the size of the numbers.
    frame = Table(table.source, table.headings, (), table.lines, table.separator)
    levels = {name: table.levels(table.find(name))[: len(numbers)] for name in by}
    return Values(
        nodes,
        parties,
        names,
        numbers,
        lambda r, c: frame.place(r, chosen[c]),
        by_column(names),
        levels,
    )


def row_counter(table: Table) -> int | None:
    """The unnamed first column in which pandas and R number the rows that they save."""
    if table.header and table.header[0] in ("", "Unnamed: 0") and len(table.columns) > 1:
        return 0 if table.holds_numbers(0) and table.holds_whole_numbers(0) else None
    return None


def _node_column(
    table: Table, chosen: list[int], counter: int | None, many_rows: bool, note: Note
) -> int | None:
    """The likeliest column of nodes. Any choice but the obvious one is announced."""
    free = [i for i in range(len(table.columns)) if i not in chosen and i != counter]
    candidates = _candidates(table, free, counter, many_rows) if len(table.columns) > 1 else ()
    key = next(iter(candidates), None)
    if key is None:
        note(f"{table.source} has no column of nodes, so its rows are nodes 0, 1, 2 and so on")
    elif key or (table.header and not _is_titled(table, 0) and table.holds_numbers(0)):
        heading = printable(table.headings[key])
        note(f"{table.source}: took column {heading} as the nodes' names; --id chooses another")
    return key


def _candidates(
    table: Table, free: list[int], counter: int | None, many_rows: bool
) -> Iterator[int]:
    """Columns that could name the nodes, likeliest first."""
    first = free[:1]
    # Among many rows an "id" is a row's own, and "name" is often a description beside the key.
    weak = {"name", "id"} if many_rows else {"name"}
    yield from (i for i in free if _is_titled(table, i) and table.headings[i].lower() not in weak)
    numbered = [i for i in first if table.holds_numbers(i) and table.holds_whole_numbers(i)]
    if not many_rows or table.header is None:
        yield from (i for i in numbered if table.header is None or _is_serial(table, i))
    texts = [i for i in free if not table.holds_numbers(i)]
    for i in texts:
        cells = table.columns[i].cells()
        usable = i in first or (all(cells) and (many_rows or len(set(cells)) == len(cells)))
        if usable and not is_date(cells[0]):
            yield i
    yield from (i for i in free if _is_titled(table, i))
    if counter is not None:
        yield counter
    if len(table.columns) - len(texts) > 1:
        yield from (i for i in numbered if i == 0)
    yield from (i for i in texts if i in first)


def _is_titled(table: Table, column: int) -> bool:
    words = set(words_in(table.headings[column]))
    return bool(words & set(NODE_WORDS)) and words <= {*NODE_WORDS, *_SERIAL_WORDS}


def _is_serial(table: Table, column: int) -> bool:
    """A column such as meter_no, or one that counts 1, 2, 3."""
    if _SERIAL_WORDS.intersection(words_in(table.headings[column])[-1:]):
        return True
    names = table.names(column)
    return any(Numbered(len(names), start) == names for start in (0, 1))


def _with_lone_header(table: Table) -> Table:
    """One row of words and nothing else is a header, though no numbers below it say so."""
    if table.header is None and len(table.lines) == 1:
        cells = [column.cell(0) for column in table.columns]
        if all(
            cell[:1].isalpha() and not is_empty(cell) and not is_numeric(cell) for cell in cells
        ):
            return Table(table.source, cells, [Column([])] * len(cells), (), table.separator)
    return table


def _numeric_columns(table: Table, taken: set[int | None], note: Note) -> list[int]:
    others = [i for i in range(len(table.columns)) if i not in taken]
    numeric = [i for i in others if table.holds_numbers(i)]
    if not numeric:
        where = f" (see {table.place(0, others[-1])})" if others else ""
        raise InputError(f"{table.source} has no column of numbers{where}")
    if skipped := sorted(set(others) - set(numeric)):
        names = listing(table.headings[i] for i in skipped)
        note(f"{table.source}: skipped text column{'s' * (len(skipped) > 1)} {names}")
    return numeric


def _without_total(table: Table, numbers: Floats, note: Note) -> Floats:
    """Drop a last row that adds up the others, which would pass for one more node."""
    if len(numbers) < 2 or table.columns[0].cell(-1).lower().rstrip(":") not in _TOTALS:
        return numbers
    with np.errstate(all="ignore"):
        sums = np.nansum(numbers[:-1], axis=0)
        agrees = np.isclose(numbers[-1], sums, rtol=1e-3) | np.isnan(numbers[-1])
    where = f"{table.source}, {table.line(-1)}"
    if not agrees.all():
        raise InputError(
            f"{where}: this looks like a row of totals, yet is not the sum of the others. "
            "Delete it or, if it is a node, move it up"
        )
    note(f"{where}: skipped the row of totals")
    return numbers[:-1]


def _parties(table: Table, nodes: Sequence[str], many_rows: bool) -> Sequence[str]:
    if len(set(nodes)) == len(nodes):
        return nodes
    if not many_rows:
        first: dict[str, int] = {}
        for row, name in enumerate(nodes):
            if first.setdefault(name, row) != row:
                raise InputError(
                    f"{table.source}, {table.line(row)}: node {printable(name)} is repeated from "
                    f"{table.line(first[name])}. Give each node one row, choose the nodes' "
                    "column with --id, or pool many rows with --stat"
                )
    return list(dict.fromkeys(nodes))
