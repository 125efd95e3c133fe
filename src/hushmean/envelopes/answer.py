"""From a party's file to its envelope's numbers, which are exact integers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushmean.computations.statistics.rows import Rows, read_rows
from hushmean.envelopes.crypto.rules import Number
from hushmean.envelopes.layout import Cell, Count, Layout
from hushmean.errors import InputError, counted, listing
from hushmean.files.asked import load_as_asked
from hushmean.files.clipping import clipped
from hushmean.files.tables.reading import Reading
from hushmean.messages import doubt, flag
from hushmean.roster.figures import stated_bounds
from hushmean.roster.survey import Measure, SurveyTerms
from hushmean.types import Floats, Indices, Note
from hushmean.values.names import Numbered
from hushmean.values.record import Values


class Answer(NamedTuple):
    """`summary` says what was read, without any value, since a terminal may be logged."""

    numbers: list[int]
    summary: str
    receipt: str

    def __repr__(self) -> str:
        return f"Answer({self.summary})"


def read_answer(layout: Layout, source: Any, reading: Reading, note: Note) -> Answer:
    terms = layout.terms
    values, bounds = load_as_asked(terms, source, reading, note), stated_bounds(terms.protocol)
    if (count := len(values.columns)) != len(terms.measures):
        raise InputError(
            f"the survey asks for {counted(len(terms.measures), 'number')}, and the values hold "
            f"{count:,}"
        )
    if reading.clip:
        values = clipped(values, bounds, note)
    _note_what_is_not_compared(terms, values, note)
    if (query := terms.query) is None:
        bounds.require_inside(values.numbers, values.place)
        steps, moved = _in_steps(values.numbers, terms.measures)
        numbers, held = steps[0].tolist(), counted(count, "number")
    else:
        rows = read_rows(query, replace(values, columns=terms.columns), None, note)
        if not rows.held.any():
            raise InputError(
                "no row counts, and an envelope with no rows would fill the quorum while hiding "
                "nobody. Check the file and its flags, or send no envelope"
            )
        (numbers, moved), held = _of_table(layout, rows), counted(len(values.numbers), "row")
    if moved:
        note(f"rounded {counted(moved, 'value')} to the roster's decimals")
    return Answer(numbers, f"{held} in range, read as {listing(values.columns)}", values.receipt)


def _note_what_is_not_compared(terms: SurveyTerms, values: Values, note: Note) -> None:
    """Live parties compare their names and units with each other. Parties by file cannot."""
    names = terms.columns or values.columns
    own = zip(names, values.columns, strict=True) if values.units else ()
    if open_units := [n for n, c in own if c in values.units and not terms.dictionary[n].unit]:
        text = f"the roster gives no unit for {listing(open_units)}, and these values have one"
        note(doubt("units not compared", text, "Check that all parties use the same"))
    if not terms.columns and len(names) > 1 and not isinstance(names, Numbered):
        text = "the roster does not name its numbers, so these are added in the order given"
        remedy = f"Check that all parties use the same order, or agree on {flag('--column')}"
        note(doubt("names not compared", text, remedy))


def _in_steps(numbers: Floats, measures: Sequence[Measure]) -> tuple[Indices, int]:
    """The values in units of their last decimal, and how many had to be rounded."""
    scaled = numbers * [float(10**measure.decimals) for measure in measures]
    steps = np.rint(scaled)
    return steps.astype(np.int64), int((np.abs(steps - scaled) > 2 * np.spacing(abs(scaled))).sum())


def _of_table(layout: Layout, rows: Rows) -> tuple[list[int], int]:
    terms, query = layout.terms, layout.terms.query
    assert query is not None
    numbers, moved, marked = [0] * layout.rules.places, 0, False
    for at, panel in enumerate(rows.panels):
        table, names = panel.numbers, query.panels[at].measured
        if query.weights is not None:
            table, names = np.c_[table, panel.weights], (*names, query.weights)
        order = np.argsort(panel.group, kind="stable")
        steps, rounded = _in_steps(table[order], [terms.measure_of[name] for name in names])
        moved += rounded
        groups = np.split(steps, np.searchsorted(panel.group[order], np.arange(1, rows.groups)))
        for cell, own in zip(layout.cells[at :: len(rows.panels)], groups, strict=True):
            for number, value in _of_cell(layout, cell, own):
                numbers[number.place] = int(value)
            columns = zip(cell.columns, own.T, strict=False)
            marked = marked or any(np.isin(x, column.marks).any() for column, x in columns)
    if layout.marked is not None:
        numbers[layout.marked.place] = int(marked)
    return numbers[1:], moved


def _of_cell(layout: Layout, cell: Cell, steps: Indices) -> Iterator[tuple[Number, Any]]:
    """`steps` has the cell's rows, with any weights last. Python's integers never overflow."""

    def counts(count: Count, rows: int) -> Iterator[tuple[Number, int]]:
        yield count.rows, rows
        for capped, (cap, _) in zip(count.capped, layout.tests, strict=True):
            yield capped, min(rows, cap)

    exact: NDArray[Any] = steps.T.astype(object)
    weights = exact[-1] if len(exact) > len(cell.columns) else np.ones(len(steps), object)
    yield from counts(cell.count, len(steps))
    yield cell.weight, weights.sum()
    for column, x, whole in zip(cell.columns, steps.T, exact, strict=False):
        yield column.sum, (weights * whole).sum()
        if column.squares is not None:
            yield column.squares, (weights * whole * whole).sum()
        for count, mark in zip(column.matter, column.marks, strict=False):
            yield from counts(count, int((x != mark).sum()))
        if column.bins:
            bins = np.zeros(len(column.bins), object)
            np.add.at(bins, np.searchsorted(column.measure.edges[1:-1], x, side="right"), weights)
            yield from zip(column.bins, bins, strict=True)
        if column.under_cuts:
            under = np.searchsorted(np.sort(x), column.measure.cuts)
            yield from zip(column.under_cuts, under, strict=True)
    pairs = combinations(exact[: len(cell.columns)], 2)
    for product, (first, second) in zip(cell.products, pairs, strict=False):
        yield product, (weights * first * second).sum()
