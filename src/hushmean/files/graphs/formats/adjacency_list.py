"""Adjacency lists: a row for each node, with its neighbours after it.

Such rows can pass for links with weights, so they are taken only on evidence: a colon, a heading
or a suffix that says so, or neighbours that all have rows of their own.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from hushmean.errors import InputError
from hushmean.files.graphs.formats.edge_table import end_columns
from hushmean.files.graphs.formats.raw_graph import RawGraph
from hushmean.files.graphs.formats.service import by_attributes, is_service_heading
from hushmean.files.graphs.formats.signatures import suffix_of
from hushmean.files.tables.delimited import Row, find_separator, split_rows
from hushmean.files.tables.numerals import is_numeric
from hushmean.files.tables.table import Table
from hushmean.types import Note
from hushmean.values.headings import NODE_WORDS
from hushmean.values.names import from_cell, spell_all

_ORIGIN = "an adjacency list"
_SUFFIXES = (".adjlist", ".adj")
_COLON = re.compile(r'("[^"]*"|[^:,;\t{]+):(?:\s+|$)(.*)')
_HEADING = re.compile(r"neighbou?r(?:s|_?list|_?ids)|adjacen(?:t|cy)(?:.?(?:nodes|list))?", re.I)
_MOST_TITLES = 5
_SAMPLE_ROWS = 1000


def text_lists(text: str, source: str, nodes: Sequence[str] | None, note: Note) -> RawGraph | None:
    """The adjacency list in `text`, or None if it is some other table."""
    sample = list(islice(_uncommented(split_rows(text, None, source)), 50))
    if 3 * sum(bool(_COLON.fullmatch(row.cells[0])) for row in sample) > 2 * len(sample):
        rows = []
        for line, (cell,) in _uncommented(split_rows(text, None, source)):
            found = _COLON.fullmatch(cell)
            rows.append(Row(line, [found[1].strip("\"' "), found[2]] if found else [cell]))
        return _stated(rows, source)
    return _lists(split_rows(text, find_separator(text), source), source, nodes, note)


def table_lists(table: Table, nodes: Sequence[str] | None, note: Note) -> RawGraph | None:
    """The adjacency list in a sheet or a data frame, or None."""
    header = table.header or []
    if end_columns(header) or (len(table.columns) < 3 and not _list_columns(header)):
        return None
    cells = zip(*(column.cells() for column in table.columns), strict=True)
    rows = [Row(line, list(row)) for line, row in zip(table.lines, cells, strict=True)]
    top = [Row(0, header)] if header and not all(map(str.isdigit, header)) else []
    return _lists([*top, *rows], table.source, nodes, note)


def mapping_graph(lists: Mapping[Any, Any], source: str) -> RawGraph:
    """From each node to its neighbours, or to a mapping from them to the links' attributes."""
    ends: list[object] = []
    attributes = []
    for node, neighbours in lists.items():
        if isinstance(neighbours, str | bytes) or not isinstance(neighbours, Iterable):
            raise InputError(f"{source}: expected a list of neighbours for each node")
        for neighbour in neighbours:
            if neighbour is None or isinstance(neighbour, list | dict):
                raise InputError(f"{source}: expected text or a number as a neighbour's name")
            ends += node, neighbour
            found = neighbours[neighbour] if isinstance(neighbours, Mapping) else None
            attributes.append(found if isinstance(found, Mapping) else {})
    return by_attributes(_graph(list(lists), ends, source), attributes)


def _lists(
    rows: Iterable[Row], source: str, nodes: Sequence[str] | None, note: Note
) -> RawGraph | None:
    stated = suffix_of(source) in _SUFFIXES
    kept: list[Row] = []
    seen: set[str] = set()
    columns = None
    for line, cells in _uncommented(rows):
        if len(kept) < _MOST_TITLES and not stated:
            if end_columns(cells):
                return None
            if columns := _list_columns(cells):
                stated, kept = True, []
                continue
        if columns:
            node, neighbours = (cells[span] for span in columns)
            if not any(node):
                raise InputError(f"{source}, line {line}: the node's name is empty")
            cells = node + neighbours
        # A list of links shows within a few rows. Stop then, or a large table is read twice.
        if not stated and (
            not cells[0] or cells[0] in seen or (len(kept) == _SAMPLE_ROWS and _are_links(kept))
        ):
            return None
        seen.add(cells[0])
        kept.append(Row(line, spell_all(filter(None, cells), from_cell)))
    if stated:
        return _stated(kept, source)
    kept, titles = _without_titles(kept)
    widths = {len(row.cells) for row in kept}
    if len(kept) < 3 or (max(widths) < 3 and 1 not in widths) or max(widths) < 2:
        return None
    heads = {row.cells[0] for row in kept}
    arrows = {(cells[0], other) for _, cells in kept for other in cells[1:]}
    further = {other for _, cells in kept for other in cells[2:]}
    closed = all(other in heads for _, other in arrows)
    simple = all(len(set(cells)) == len(cells) for _, cells in kept)
    named = not titles and not any(map(is_numeric, heads))
    ragged = len(widths) > 1
    if closed and all((other, node) in arrows for node, other in arrows):
        return _rows_graph(kept, titles, source, guessed=True)
    known = closed or (nodes is not None and heads | {b for _, b in arrows} == set(nodes))
    if known and simple and (ragged or (closed and named)) and (further or closed):
        return _rows_graph(kept, titles, source, guessed=True)
    if (closed and simple and not titles) or (ragged and further & {c[:2][-1] for _, c in kept}):
        note(
            f"{source}: took each row as one link; if a row lists all of a node's neighbours, "
            "end the file's name in .adjlist"
        )
    return None


def _uncommented(rows: Iterable[Row]) -> Iterable[Row]:
    return (row for row in rows if not row.cells[0].startswith(("#", "%")))


def _list_columns(header: list[str]) -> tuple[slice, slice] | None:
    """Where a header puts the node and its neighbours, which may run on past the last heading."""
    lists = [i for i, cell in enumerate(header) if _HEADING.fullmatch(cell)]
    others = [i for i, cell in enumerate(header) if i not in lists and (cell or not i)]
    if len(lists) != 1 or not others or any(map(is_service_heading, header)):
        return None
    at, node = lists[0], min(others, key=lambda i: header[i].lower() not in NODE_WORDS)
    return slice(node, node + 1), slice(at, at + 1 if any(header[at + 1 :]) else None)


def _are_links(rows: list[Row]) -> bool:
    """Pairs, or rows of one length that end in one weight more often than a node could be named."""
    rows = rows[_MOST_TITLES:]
    width = len(rows[0].cells)
    if any(len(row.cells) != width for row in rows):
        return False
    last = Counter(row.cells[-1] for row in rows)
    return width == 2 or max(last.values()) >= width or all("." in cell for cell in last)


def _without_titles(rows: list[Row], stated: bool = False) -> tuple[list[Row], list[Row]]:
    """The rows, and those above and below them that share next to no name with the others."""
    uses = Counter(name for row in rows for name in set(row.cells))

    def is_title(row: Row) -> bool:
        first = row.cells[0]
        unlinked = stated and len(row.cells) == 1 and " " not in first
        if uses[first] > 1 or is_numeric(first) or unlinked:
            return False
        return 2 * sum(uses[name] > 1 for name in row.cells) < len(row.cells)

    first, last = 0, len(rows)
    while first < min(last, _MOST_TITLES) and is_title(rows[first]):
        first += 1
    while last > max(first, len(rows) - _MOST_TITLES) and is_title(rows[last - 1]):
        last -= 1
    return rows[first:last], rows[:first] + rows[last:]


def _stated(rows: list[Row], source: str) -> RawGraph:
    """Rows that are known to be lists, where one cell may hold several neighbours."""
    heads = {from_cell(row.cells[0]) for row in rows}

    def split(cell: str) -> list[str]:
        cell = cell.strip("[]{}(),; ")
        whole = from_cell(cell.strip("\"'")) in heads
        parts = [cell] if whole else re.split("[,;|]" if re.search("[,;|]", cell) else r"\s", cell)
        return [name for part in parts if (name := from_cell(part.strip().strip("\"'")))]

    lists = [
        Row(line, [from_cell(node), *(name for cell in cells for name in split(cell))])
        for line, (node, *cells) in rows
    ]
    kept, titles = _without_titles(lists, stated=True)
    if len(titles) >= len(kept):
        kept, titles = lists, []
    return _rows_graph(kept, titles, source, guessed=False)


def _rows_graph(rows: list[Row], titles: list[Row], source: str, guessed: bool) -> RawGraph:
    ends = [end for _, (node, *others) in rows for other in others for end in (node, other)]
    raw = _graph([row.cells[0] for row in rows], ends, source)
    remarks = [f"skipped line {row.line}" for row in titles if row.line]
    if guessed:
        remarks.append("if each row is one link, head its columns from and to")
    return raw.remarking(*remarks)


def _graph(heads: Sequence[object], ends: Sequence[object], source: str) -> RawGraph:
    if not ends:
        raise InputError(f"{source} has no links")
    names = list(dict.fromkeys(spell_all([*heads, *ends])))
    raw = RawGraph.from_ids(source, names, [], ends, False)
    return replace(raw, origin=_ORIGIN, from_both_ends=True, ordered=True)
