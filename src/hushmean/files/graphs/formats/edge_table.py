"""Graphs in tables: a link a row, or a node's position a row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from hushmean.errors import InputError, listing, printable
from hushmean.files.graphs.formats.matrix_table import bare_matrix, labelled_matrix
from hushmean.files.graphs.formats.raw_graph import RawGraph
from hushmean.files.graphs.formats.service import in_service, is_service_heading
from hushmean.files.tables.column_roles import ColumnRequest, row_counter
from hushmean.files.tables.numerals import is_numeric
from hushmean.files.tables.reading import Reading
from hushmean.files.tables.receipt import Receipt
from hushmean.files.tables.stages import shared_values
from hushmean.files.tables.table import Column, Table
from hushmean.topology.generators import within_radius
from hushmean.types import Indices, Note
from hushmean.values.headings import END_WORDS, words_in
from hushmean.values.names import Numbered, factorize, from_cell, spell_all
from hushmean.values.record import require_finite

_MOST_CANDIDATES = 12
_END_WORDS = (*END_WORDS, ("f", "t"), ("hv", "lv"))
_DEGREES = {"lat", "latitude", "lon", "lng", "long", "longitude"}


def table_graph(table: Table, nodes: Sequence[str] | None, note: Note) -> RawGraph:
    """The links in a table. `nodes`, where known, help to tell which columns hold their ends."""
    if len(table.columns) > 2 and _hides_header(table):
        table = _without_first_row(table)
    if not table.lines or (len(table.lines) == 1 and _hides_header(table)):
        raise InputError(f"{table.source} has no links")
    if len(table.columns) < 2:
        raise InputError(
            f"{table.source}, {table.line(0)}: expected a link's two ends, or a GraphML, GML, "
            "JSON, Matrix Market, Pajek or MATPOWER file"
        )
    pair = (0, 1) if len(table.columns) == 2 else end_columns(table.header or ())
    if not pair and (matrix := labelled_matrix(table) or bare_matrix(table, nodes, note)):
        return matrix
    remarks = []
    named = pair or _numbered_ends(table.header or ())
    pair = named or _guessed_ends(table, nodes)
    names, codes = _ends(table, *pair)
    if not named:
        _refuse_entries(table, names, nodes)
        if table.header or pair != (0, 1):
            remarks.append("to choose other columns, call them from and to")
    header = table.header or []
    if header and _starts_with_units(names, codes, nodes):
        remark = f"skipped {table.line(0)}, which has words where the others have nodes' numbers"
        return table_graph(_without_first_row(table), nodes, note).remarking(remark)
    if not header and len(codes) > 2 and _starts_with_header(names, codes, nodes):
        header = table.first_row()
        if not end_columns(header):
            remarks.append(
                f"took {table.line(0)} as a header, as no other link has its names "
                "(if it is a link, put the header from, to above it)"
            )
        if len(header) > 2 and any(map(is_service_heading, header)):
            return table_graph(_without_first_row(table), nodes, note).remarking(*remarks[-1:])
        names, codes = names[2:], codes[2:] - 2
        table = replace(table, header=header)
    tails, heads = codes[0::2], codes[1::2]
    if end_columns(header) == pair[::-1]:
        pair, tails, heads = pair[::-1], heads, tails
    origin = "columns " + " and ".join(printable(table.headings[i]) for i in pair)
    raw = RawGraph(table.source, names, tails, heads, origin=origin, ordered=True)
    marks = {}
    for i, (heading, column) in enumerate(zip(table.headings, table.columns, strict=True)):
        if i not in pair and is_service_heading(heading):
            cells, places = column.distinct(column)
            marks[heading] = cells, places[::2]
    return in_service(raw.remarking(*remarks), marks, table.headings)


def end_columns(header: Sequence[str]) -> tuple[int, int] | None:
    """The two columns whose headings say that they hold a link's ends.

    >>> end_columns(["km", "To Bus", "From Bus"])
    (2, 1)
    """
    spelt = [words_in(heading) for heading in header]
    # Of from_bus and from_bus_name, the shorter is the key.
    by_length = sorted(range(len(spelt)), key=lambda i: len(spelt[i]))
    for first, second in _END_WORDS:
        for tail in (i for i in by_length if first in spelt[i]):
            twin = [second if word == first else word for word in spelt[tail]]
            if twin in spelt and ((first, second) in END_WORDS or "bus" in twin):
                return tail, spelt.index(twin)
    return None


def position_graph(table: Table, radius: float, note: Note) -> RawGraph:
    """Link the nodes of an `id x y [z]` table that are at most `radius` apart."""
    headings = [heading.lower() for heading in table.headings]
    axes = [axis for axis in "xyz" if axis in headings]
    if len(axes) < 2:
        axes = []
        if _DEGREES & set(headings):
            note(f"{table.source}: degrees are taken as flat coordinates, and so is the radius")
    receipt = Receipt(table.source)
    places = shared_values(table, ColumnRequest(columns=axes), Reading(totals="keep"), receipt)
    require_finite(places, allow_empty=False)
    if isinstance(places.nodes, Numbered):
        note(f"{table.source} has no column of nodes, so its rows are nodes 0, 1, 2 and so on")
    for guess in receipt.guesses:
        note(f"{table.source}: {guess.text}")
    if len(places.columns) not in (2, 3):
        raise InputError(
            f"{table.source}: expected a node and 2 or 3 coordinates a row, got "
            f"{len(places.columns)} columns of numbers; call the coordinates x, y and z"
        )
    tails, heads = within_radius(places.nodes, places.numbers, radius).links()
    origin = f"positions, linked up to {radius:g} apart"
    return RawGraph(table.source, places.nodes, tails, heads, origin=origin)


def _hides_header(table: Table) -> bool:
    """Whether the first row says from and to, in a table where no numbers mark a header."""
    top = table.first_row() if table.header is None and table.lines else []
    pair = end_columns(top)
    if not pair or any(map(is_numeric, top)):
        return False
    below = {table.columns[i].cell(row) for i in pair for row in range(1, len(table.lines))[:100]}
    return not below & set(top)


def _without_first_row(table: Table) -> Table:
    """The row becomes the header, if there is none."""
    columns = [Column(column.cells()[1:]) for column in table.columns]
    header = table.header or table.first_row()
    return replace(table, header=header, columns=columns, lines=table.lines[1:])


def _refuse_entries(table: Table, names: list[str], nodes: Sequence[str] | None) -> None:
    """Nodes called 0 and 0.25 are the entries of a matrix that has lost or gained a row."""
    weights = [
        name for name in names[:50] if re.fullmatch(r"-?(0?[.,][0-9]+|[0-9.]+[eE]-[0-9]+)", name)
    ]
    if weights and weights[0] not in (nodes or ()):
        raise InputError(
            f"{table.source} has fractions where a link's ends should be, and is not a square "
            f"matrix, with {len(table.lines):,} rows of {len(table.columns):,}; if it lists links, "
            "call the columns of their ends from and to"
        )


def _ends(table: Table, tail: int, head: int) -> tuple[list[str], Indices]:
    cells, codes = table.columns[tail].distinct(table.columns[head])
    names = spell_all(cells, from_cell)
    if names != cells:
        names, merged = factorize(names)
        codes = merged[codes]
    if "" in names:
        row, side = divmod(int(np.argmax(codes == names.index(""))), 2)
        raise InputError(f"{table.place(row, (tail, head)[side])}: the link's end is empty")
    return names, codes


def _starts_with_header(names: list[str], codes: Indices, nodes: Sequence[str] | None) -> bool:
    """Whether the first link is a header: two words that appear in no other row."""
    if codes[1] != 1 or codes[2:].min() < 2 or any(name.isdigit() for name in names[:2]):
        return False
    if nodes is not None:
        return names[0] not in nodes and names[1] not in nodes
    # If the two names look like the other names, they are more likely a disconnected link.
    looks = [(len(name) > 1, name.islower(), name[-1].isdigit()) for name in names[:50]]
    words = [words_in(name) for name in names[:2]]
    titled = _differ_in_last(*words) or end_columns(names[:2]) is not None
    return titled or not set(looks[:2]) & set(looks[2:])


def _starts_with_units(names: list[str], codes: Indices, nodes: Sequence[str] | None) -> bool:
    count = int(codes[1]) + 1
    if len(codes) < 6 or any(map(is_numeric, names[:count])) or codes[2:].min() < count:
        return False
    return "".join(names[count:]).isdigit() and names[0] not in (nodes or ())


def _numbered_ends(header: Sequence[str]) -> tuple[int, int] | None:
    spelt = [words_in(heading) for heading in header]
    numbered = [
        (a, b)
        for a, b in permutations(range(min(len(spelt), _MOST_CANDIDATES)), 2)
        if _differ_in_last(spelt[a], spelt[b])
    ]
    return numbered[0] if len(numbered) == 1 else None


def _differ_in_last(first: list[str], second: list[str]) -> bool:
    """Headings such as node1 and node2, or site_a and site_b."""
    marks = (*first[-1:], *second[-1:])
    alike = first[:-1] == second[:-1] and len("".join(first[:-1])) > 2
    return alike and marks in (("0", "1"), ("1", "2"), ("a", "b"), ("i", "j"))


def _guessed_ends(table: Table, nodes: Sequence[str] | None) -> tuple[int, int]:
    """The two columns that hold nodes, or failing that, the two that share most names."""
    columns = range(min(len(table.columns), _MOST_CANDIDATES))
    able = [i for i in columns if table.holds_whole_numbers(i) and i != row_counter(table)]
    able = [i for i in able if not is_service_heading(table.headings[i])]
    if len(able) < 2 and table.header:
        first, second = (set(column.cells()) for column in table.columns[:2])
        if not first & second and not (nodes and first | second <= set(nodes)):
            raise _unclear_ends(table)
    if able == [0, 1] or len(able) < 2:
        return 0, 1
    names = {i: set(spell_all(table.columns[i].cells(), from_cell)) - {""} for i in able}
    known = set(nodes or ())
    if len(inside := [i for i in able if names[i] and names[i] <= known]) > 1:
        able = inside

    def likeness(pair: tuple[int, int]) -> tuple[bool, bool, float]:
        a, b = (names[i] for i in pair)
        # A column that numbers the rows shares names with the nodes by accident.
        counts = any(len(names[i]) == len(table.lines) > len(a & b) + 1 for i in pair)
        return a | b == known, bool(a & b) and not counts, len(a & b) / (len(a | b) or 1)

    pairs = list(combinations(able, 2))
    best = max(pairs, key=likeness)
    if table.header is None and pairs[0] == (0, 1):
        counted = any(Numbered(len(table.lines), s) == table.columns[0].cells() for s in (0, 1))
        # `u v weight` is the convention, and stands unless the evidence is against it.
        if best == (0, 1) or (
            likeness((0, 1))[0] >= likeness(best)[0] and likeness((0, 1))[2] and not counted
        ):
            return 0, 1
    if len(pairs) > 1 and not any(likeness(best)):
        if table.header is None:
            return pairs[0]
        raise _unclear_ends(table)
    return best


def _unclear_ends(table: Table) -> InputError:
    return InputError(
        f"{table.source}: cannot tell which of the columns {listing(table.headings)} hold "
        "the links' ends; call them from and to"
    )
