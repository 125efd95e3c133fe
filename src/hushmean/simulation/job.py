"""A user's values, graph and protocol, read and checked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hushmean.computations.conforming import Expected
from hushmean.computations.loop import Computation, Step
from hushmean.computations.mean import Mean
from hushmean.computations.question import Question
from hushmean.computations.request import Request
from hushmean.computations.statistics.decimals import fitted
from hushmean.computations.statistics.query import BINNED, DEFAULT_BINS, Query, require_target
from hushmean.computations.statistics.rows import (
    owners,
    require_weights,
)
from hushmean.errors import InputError, listing
from hushmean.files.clipping import clipped
from hushmean.files.graphs.channels import load_network
from hushmean.files.tables.column_roles import NoNumbersError
from hushmean.files.tables.reading import GUESS, Reading
from hushmean.files.values import load_values
from hushmean.messages import Finding, doubt, flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.simulation.engines.ratio import require_ratio_consensus
from hushmean.topology.channels import Channels
from hushmean.topology.connectivity import require_enough
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Note
from hushmean.values.names import find_column
from hushmean.values.record import TALLY, Values


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """A `question` with all parties' `data`, read from the `values`, and their links.

    Attributes:
        stated: whether every column's range is public, and none was taken from the data.
    """

    question: Question
    computation: Computation[Any]
    data: Any
    values: Values
    graph: Graph
    channels: Channels | None
    stated: bool

    @cached_property
    def first_step(self) -> Step:
        step = self.computation.next_step([])
        assert step is not None
        return step

    @cached_property
    def numbers(self) -> Floats:
        """What the nodes add in the first step, as nodes × numbers."""
        return np.asarray(self.computation.encode(self.first_step, self.data))

    @property
    def bounds(self) -> Bounds:
        return Bounds.of(self.numbers, self.first_step.protocol.range)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How to read a simulation's input, and on what links it runs. See `hushmean.average`."""

    id_column: str | None = None
    reading: Reading = GUESS
    live: bool = False
    directed: bool = False
    loss: float | None = None


def prepare(
    source: Any, graph: Any, protocol: Protocol, request: Request, setup: Setup, note: Note
) -> Job:
    if request.target is not None:  # before a column of that name is looked for
        require_target(request.stats, request.target)
    request.require_agreement(protocol)
    if request.pools_rows and protocol.mechanism:
        setup = replace(setup, reading=replace(setup.reading, private=True))
    if request.bins is not None and not BINNED & set(request.stats):
        note("only histogram, median and quantiles use bins")
    try:
        values = _load(source, request, setup, note)
    except NoNumbersError:
        if not request.tallies:
            raise
        values = _load(source, replace(request, columns=(TALLY,)), setup, note)
    if TALLY in request.columns or values.columns == [TALLY]:
        request = replace(request, ranges={**request.ranges, TALLY: (0, 1)})
    elif request.tallies and not request.columns:
        note(
            f"{listing(values.columns)} are summarised too, so a gap in one of them leaves its row "
            f"out. To count rows alone, give {flag(f'--column {TALLY!r}', f'columns=[{TALLY!r}]')}"
        )
    require_enough(len(values.parties))
    network, channels = load_network(
        graph, values.parties, note, directed=setup.directed, loss=setup.loss
    )
    if channels is not None:
        require_ratio_consensus(protocol, live=setup.live)
    unstated = _unstated(values, protocol, request)
    if unstated and protocol.mechanism:
        raise InputError(
            f"{flag('--dp-epsilon')} needs a stated range for {listing(unstated)}, since one taken "
            f"from the data would give values away: give {flag('--range LO HI')}, or "
            f"{flag('--column-range COL=LO:HI')}"
        )
    if setup.reading.clip:
        if len(unstated) == len(values.columns) - (request.weights is not None):
            raise InputError(f"{flag('--clip')} needs a range: give {flag('--range LO HI')}")
        values = clipped(values, _column_bounds(values, protocol, request, False), note)
    computation: Computation[Any]
    if request.pools_rows:
        # Live nodes get no query whose ranges come from the data, so its bins stay the data's.
        rounded = setup.live and not unstated
        question, values = _table_question(values, protocol, request, unstated, rounded)
        table = question.table_computation(int(network.degrees.max()))
        assert table is not None
        computation, data = table, table.read(values, note)
        doubts = [*data.doubts, *_unstated_levels(protocol, request, note)]
        values = replace(values, doubts=[*values.doubts, *doubts])
    else:
        if request.ranges or (setup.live and unstated):
            bounds = _column_bounds(values, protocol, request, setup.live)
            protocol = replace(protocol, range=(bounds.low, bounds.high))
        Bounds.of(values.numbers, protocol.range).require_inside(values.numbers, values.place)
        question = Question(protocol=protocol, dictionary=request.dictionary)
        computation = Mean(protocol)
    return Job(
        question=question,
        computation=computation,
        data=data if request.pools_rows else values,
        values=values,
        graph=network,
        channels=channels,
        stated=not unstated,
    )


def _load(source: Any, request: Request, setup: Setup, note: Note) -> Values:
    columns = list(dict.fromkeys([*request.columns, *request.roles])) if request.columns else []
    expected = Expected(request.dictionary, columns, request.grouping.by, request.coded)
    wanted = [*request.roles, *request.ranges, *expected.banded]
    values = load_values(
        source,
        id_column=setup.id_column,
        columns=expected.numbers,
        many_rows=request.pools_rows,
        allow_empty=request.pools_rows,
        note=note,
        reading=setup.reading,
        wanted=[n for n in wanted if n not in request.coded],
        by=expected.levels,
        units=expected.units,
    )
    return expected.conformed(values, note, setup.reading.clip)


def _table_question(
    values: Values, protocol: Protocol, request: Request, unstated: Sequence[str], rounded: bool
) -> tuple[Question, Values]:
    """The question, and the values as far as they may set its ranges."""
    query = _query(values, protocol, request, rounded)
    ranged = {find_column(values.columns, name, "the values") for name in request.ranges}
    from_data = [*unstated, *([] if query.weights is None else [query.weights])]
    if columns := set(map(values.columns.index, from_data)) - ranged:
        table = Question(protocol=protocol, query=query).table_computation(0)
        assert table is not None
        values = table.for_ranges(values, columns)
        query = _query(values, protocol, request, rounded)
    query = fitted(query, protocol, len(values.parties))
    return Question(protocol=protocol, query=query, dictionary=query.dictionary), values


def _unstated(values: Values, protocol: Protocol, request: Request) -> Sequence[str]:
    """The columns whose range comes from the data, but for the weights."""
    columns = values.columns
    if protocol.range is None and not request.ranges and request.weights is None:
        return columns
    own = {find_column(columns, name, "the values") for name in request.ranges}
    lacking = set() if protocol.range is not None else set(range(len(columns)))
    if request.weights is not None:
        own.add(find_column(columns, request.weights, "the values"))
    return [columns[at] for at in sorted(lacking - own)]


def _unstated_levels(protocol: Protocol, request: Request, note: Note) -> list[Finding]:
    names = [name for name, levels in request.grouping.by if not levels]
    if not names or not protocol.mechanism:
        return []
    found = doubt(
        "levels from data",
        f"the levels of {listing(names)} are taken from the data, and ε does not cover which of "
        f"them occur: state them, as in {flag('--by COL=A,B', python='by={COL: [A, B]}')}",
    )
    note(found)
    return [found]


def _rounded_out(seen: Bounds) -> Bounds:
    """Round ranges that reach past the data's ends, for a roster that every party reads.

    >>> wide = _rounded_out(Bounds.stated((12.4, 87.9)))
    >>> wide.low.tolist(), wide.high.tolist()
    ([0.0], [100.0])
    """
    least = np.maximum(seen.width / 2, 8 * np.spacing(np.maximum(-seen.low, seen.high)))
    power = 10.0 ** np.floor(np.log10(least))
    step = power * np.array([1, 2, 5, 10])[np.searchsorted([1, 2, 5], least / power)]
    margin = step / 1000
    low, high = np.ceil((seen.low - margin) / step) - 1, np.floor((seen.high + margin) / step) + 1
    return Bounds(np.minimum(low * step, seen.low), np.maximum(high * step, seen.high))


def _column_bounds(values: Values, protocol: Protocol, request: Request, rounded: bool) -> Bounds:
    """Each column's own range if it has one, else the protocol's, else the data's.

    The protocol's range is that of the values, so it does not bind the weights.
    """
    numbers = values.numbers
    if len(empty := np.flatnonzero(np.isnan(numbers).all(axis=0))):
        raise InputError(f"no party has a value in column {values.columns[int(empty[0])]}")
    seen = Bounds(np.nanmin(numbers, axis=0), np.nanmax(numbers, axis=0)).opened()
    if rounded:
        seen = _rounded_out(seen)
    low, high = seen.low.copy(), seen.high.copy()
    if protocol.range is not None:
        stated = Bounds.stated(protocol.range)
        stated.require_inside(numbers[:0], values.place)  # one range, or one for each column
        low[:], high[:] = stated.low, stated.high
    if request.weights is not None:
        at = find_column(values.columns, request.weights, "the values")
        low[at], high[at] = 0.0, seen.high[at]
    for name, ends in request.ranges.items():
        at, own = find_column(values.columns, name, "the values"), Bounds.stated(ends)
        low[at], high[at] = own.low[0], own.high[0]
    return Bounds(low, high)


def _query(values: Values, protocol: Protocol, request: Request, rounded: bool) -> Query:
    weights, target = (
        None if name is None else values.columns[find_column(values.columns, name, "the values")]
        for name in (request.weights, request.target)
    )
    require_weights(values, weights)
    bounds = _column_bounds(values, protocol, request, rounded)
    rows = int(np.bincount(owners(values)).max())
    grouping = request.grouping.with_levels_of(values)
    return replace(request, weights=weights, target=target, grouping=grouping).query(
        values.columns,
        zip(bounds.low.tolist(), bounds.high.tolist(), strict=True),
        protocol,
        unstated=tuple(_unstated(values, protocol, request)),
        bins=DEFAULT_BINS if request.bins is None else request.bins,
        max_rows=1 << rows.bit_length() if rounded else rows,
    )
