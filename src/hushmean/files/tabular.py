"""From a table to values: which column names the nodes, and which hold their numbers."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hushmean.errors import InputError, listing, printable
from hushmean.files.layout import NODE_WORDS, words_in
from hushmean.files.names import Numbered
from hushmean.files.record import LONE_COLUMN, OWN_NAME, Values, by_column
from hushmean.files.table import Table
from hushmean.types import Floats, Note

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"}


def table_values(
    table: Table,
    id_column: str | None,
    columns: Sequence[str],
    many_rows: bool,
    note: Note,
    index: list[str] | None = None,
) -> Values:
    """The values of all nodes. A data frame's `index` names them, where it has one."""
    if not table.lines:
        raise InputError(f"{table.source} has no rows of values")
    chosen = [table.find(name) for name in columns]
    counter = _row_counter(table) if index is None else None
    if id_column is not None:
        key: int | None = table.find(id_column)
    else:
        key = None if index is not None else _node_column(table, chosen, counter, note)
    if key in chosen:
        raise InputError(
            f"{table.source}: column {printable(table.headings[key])} cannot hold both "
            "the nodes' names and their values"
        )
    chosen = chosen or _numeric_columns(table, {key, counter}, note)
    numbers = _without_total(table, table.numbers(chosen), note)
    nodes: Sequence[str]
    if key is None and index is None:
        nodes = parties = Numbered(len(numbers))
    else:
        nodes = (table.names(key) if key is not None else index or [])[: len(numbers)]
        parties = _parties(table, nodes, many_rows)  # type: ignore[assignment]
    return _values(table, nodes, parties, chosen, numbers)


def own_table_values(table: Table, columns: Sequence[str], note: Note) -> Values:
    """One party's rows. `columns` are chosen from a header, or else name the columns there are."""
    if columns and table.header is not None:
        chosen = [table.find(name) for name in columns]
    elif not table.lines:
        chosen = list(range(len(table.columns)))
    else:
        chosen = _numeric_columns(table, {_row_counter(table)}, note)
    numbers = _without_total(table, table.numbers(chosen), note)
    return _values(table, [OWN_NAME] * len(numbers), [OWN_NAME], chosen, numbers)


def _values(
    table: Table, nodes: Sequence[str], parties: Sequence[str], chosen: list[int], numbers: Floats
) -> Values:
    lone = table.header is None and len(chosen) == 1
    names = [LONE_COLUMN] if lone else [table.headings[column] for column in chosen]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table.source}: column {listing(repeated)} is repeated")
    # The place outlives the cells, which can be many times the size of the numbers.
    frame = Table(table.source, table.headings, (), table.lines, table.separator)
    return Values(
        nodes, parties, names, numbers, lambda r, c: frame.place(r, chosen[c]), by_column(names)
    )


def _row_counter(table: Table) -> int | None:
    """The unnamed first column in which pandas and R number the rows that they save."""
    if table.header and table.header[0] in ("", "Unnamed: 0") and len(table.columns) > 1:
        return 0 if table.holds_numbers(0) and table.holds_whole_numbers(0) else None
    return None


def _node_column(table: Table, chosen: list[int], counter: int | None, note: Note) -> int | None:
    free = [i for i in range(len(table.columns)) if i not in chosen and i != counter]
    if len(table.columns) == 1:
        free = []
    spelt = {i: words_in(table.headings[i]) for i in free}
    titled = [i for i in free if spelt[i] and set(spelt[i]) <= set(NODE_WORDS)]
    if (
        free
        and (free[0] in titled or not table.holds_numbers(free[0]))
        and not titled[:1] > free[:1]
    ):
        return free[0]
    if titled:
        # "name" is as often a description that stands beside the real key.
        best = min(titled, key=lambda i: min(map(NODE_WORDS.index, spelt[i])))
        if spelt[best] != ["name"] or not table.holds_whole_numbers(free[0]):
            if len(titled) > 1 or not table.holds_numbers(free[0]):
                note(_taken(table, best))
            return best
    first_is_free = bool(free) and free[0] == 0
    if first_is_free and table.holds_whole_numbers(0) and not _is_measure(table):
        if table.header and table.holds_numbers(0):
            note(_taken(table, 0))
        return 0
    text = (i for i in free if not table.holds_numbers(i) and all(table.columns[i].cells()))
    if (found := next(text, counter)) is not None:
        note(_taken(table, found))
        return found
    if first_is_free and table.holds_whole_numbers(0):
        return 0
    note(f"{table.source} has no column of nodes, so its rows are nodes 0, 1, 2 and so on")
    return None


def _is_measure(table: Table) -> bool:
    """Whether the first column must be the values, because no other holds numbers."""
    return not any(map(table.holds_numbers, range(1, len(table.columns))))


def _taken(table: Table, column: int) -> str:
    heading = printable(table.headings[column])
    return f"{table.source}: took column {heading} as the nodes' names; --id chooses another"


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
