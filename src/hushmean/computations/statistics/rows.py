"""A table's rows, checked against a query and dealt to its groups and panels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushmean.computations.statistics.grouping import NO_GROUP, groups_of, row_place
from hushmean.computations.statistics.query import Query
from hushmean.errors import InputError, counted, listing, printable
from hushmean.messages import Finding, doubt, flag
from hushmean.protocol.bounds import Bounds
from hushmean.types import Floats, Indices, Note
from hushmean.values.record import Values

MOST_CELLS = 2**28
_MANY_LOST = 0.1


class Panel(NamedTuple):
    """The rows that count in one of `Query.panels`: their measured columns, and whose they are."""

    numbers: Floats
    weights: Floats
    party: Indices
    group: Indices

    @classmethod
    def empty(cls, query: Query) -> "Panel":
        nobody = np.empty(0, np.int64)
        return cls(np.empty((0, len(query.measured))), np.empty(0), nobody, nobody)


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """The rows of so many `parties`. `doubts` are for their owner.

    `restore` gives one figure a column back in the shape of the caller's own table.
    """

    panels: list[Panel]
    parties: int
    groups: int
    doubts: list[Finding]
    restore: Callable[[Floats], Any]

    def holders(self, panel: Panel) -> tuple[Indices, int]:
        """For each row a number that stands for its party and its group, and how many there are."""
        return panel.party * self.groups + panel.group, self.parties * self.groups

    @property
    def held(self) -> Indices:
        """Parties × groups × panels: how many rows there are. One of weight 0 hides nobody."""
        counts = []
        for panel in self.panels:
            holder, holders = self.holders(panel)
            counts.append(np.bincount(holder[panel.weights > 0], minlength=holders))
        return np.stack(counts, axis=1).reshape(self.parties, self.groups, -1)


def read_rows(query: Query, values: Values, decimals: int | None, note: Note) -> Rows:
    """NaN stands for an empty cell. Values are rounded to any `decimals`."""
    parties = len(values.parties)
    if parties * query.length > MOST_CELLS:
        raise InputError(
            f"{parties:,} parties with {query.length:,} sums each are past the limit of "
            f"{MOST_CELLS:,} numbers: use fewer columns, bins or groups"
        )
    position = {name: i for i, name in enumerate(values.columns)}
    if missing := [name for name in query.columns if name not in position]:
        raise InputError(f"the values have no column {listing(missing)}")
    order = [position[name] for name in query.columns]
    require_weights(values, query.weights)
    low, high = np.array(query.ranges, float).T
    Bounds(low, high).require_inside(
        values.numbers[:, order], lambda row, at: values.place(row, order[at])
    )
    party, group = owners(values), groups_of(query.by, values)
    usable = counted_cells(query, values, group)
    _note_gaps(query, values, group, note)
    _require_few_enough(query, values, party[usable.any(axis=1)])

    measured = values.numbers[:, [position[name] for name in query.measured]]
    table = _rounded(query, np.where(usable, measured, np.nan), decimals, note)
    weights = np.ones(len(table))
    if query.weights is not None:
        weights = values.numbers[:, position[query.weights]]
    parts = np.split(table, len(query.panels), axis=1)
    panels = [
        Panel(part[kept], weights[kept], party[kept], group[kept])
        for part, kept in zip(parts, usable.T, strict=True)
    ]
    doubts = [*_costly_gaps(query, values, party, usable), *_odd_weights(query, panels)]
    for each in doubts:
        note(each)
    return Rows(panels, parties, query.group_count, doubts, values.restore)


def counted_cells(query: Query, values: Values, group: Indices) -> NDArray[np.bool_]:
    """Rows × panels: whether the row has all that the panel needs."""
    position = {name: i for i, name in enumerate(values.columns)}
    filled = ~np.isnan(values.numbers)
    whole = [filled[:, [position[name] for name in p.columns]].all(axis=1) for p in query.panels]
    usable: NDArray[np.bool_] = np.stack(whole, axis=1) & (group != NO_GROUP)[:, None]
    return usable


def _note_gaps(query: Query, values: Values, group: Indices, note: Note) -> None:
    if len(lacking := np.flatnonzero(group == NO_GROUP)):
        note(
            f"left out {counted(len(lacking), 'row')} with no {' or no '.join(dict(query.by))}; "
            f"the first is at {row_place(values, int(lacking[0]))}"
        )
    asked = set(query.columns)
    empty = np.isnan(values.numbers) & [name in asked for name in values.columns]
    empty[lacking] = False
    if count := int(empty.any(axis=1).sum()):
        row, column = divmod(int(empty.argmax()), empty.shape[1])
        whence = "every statistic" if query.gaps == "rows" else "that column's statistics"
        note(
            f"left out {counted(count, 'row')} with an empty cell, from {whence}; "
            f"the first is at {values.place(row, column)}"
        )


def _require_few_enough(query: Query, values: Values, party: Indices) -> None:
    held = np.bincount(party, minlength=1)
    if held.max() > query.max_rows:
        alone = len(values.parties) == 1
        who = "this party" if alone else printable(values.parties[int(held.argmax())])
        raise InputError(
            f"{who} has more rows than the limit of {query.max_rows:,}: all parties need a roster "
            f"with a higher {flag('--max-rows')}"
        )


def _rounded(query: Query, table: Floats, decimals: int | None, note: Note) -> Floats:
    if decimals is None:
        return table
    rounded = table.round(decimals)
    if count := int((np.abs(rounded - table) > np.spacing(np.abs(table))).sum()):
        note(f"rounded {counted(count, 'value')} to {decimals} decimals")
    if ((rounded < query.bounds.low) | (rounded > query.bounds.high)).any():
        raise InputError(
            f"rounding to {decimals} decimals takes a value out of its range: "
            "give a range whose ends have no more decimals"
        )
    return rounded


def _costly_gaps(
    query: Query, values: Values, party: Indices, usable: NDArray[np.bool_]
) -> Iterator[Finding]:
    """A warning if gaps take many rows, or all of a party's, from columns in which they have
    values.
    """
    if query.gaps != "rows":
        return
    asked = set(query.measured)
    names = [name for name in values.columns if name in asked]
    empty = np.isnan(values.numbers[:, [name in asked for name in values.columns]])
    lost = empty.any(axis=1) & ~empty.all(axis=1)
    gone = np.setdiff1d(party[lost], party[usable[:, 0]])
    if not len(gone) and lost.sum() <= _MANY_LOST * len(empty):
        return
    gaps = empty[lost].sum(axis=0)
    worst = [names[at] for at in np.argsort(-gaps, kind="stable") if gaps[at]]
    whose = listing((values.parties[at] for at in gone), len(gone))
    remedy = f"{flag('--column')} leaves other columns' gaps out of it"
    if not query.pairs_columns:
        remedy = f"{flag('--gaps columns')} counts each column by itself, and {remedy}"
    emptied = f", and leave no row of {whose}" if len(gone) else ""
    yield doubt(
        "costly gaps",
        f"gaps in {listing(worst, most=3)} cost {lost.sum():,} of "
        f"{counted(len(empty), 'row')} in every column{emptied}",
        remedy,
    )


def _odd_weights(query: Query, panels: list[Panel]) -> Iterator[Finding]:
    if query.weights is not None and any((panel.weights % 1).any() for panel in panels):
        yield from no_counts(query)


def no_counts(query: Query) -> list[Finding]:
    """The warning for weights that are not whole numbers, if a figure takes them for counts."""
    if not {"variance", "std", "regression"} & set(query.stats):
        return []
    return [
        doubt(
            "fractional weights",
            f"the weights in {printable(str(query.weights))} are not counts, since not all are "
            "whole numbers. A variance, std or standard error takes the total weight for the "
            "number of rows, and may be far off: scale survey weights to add up to that number",
        )
    ]


def owners(values: Values) -> Indices:
    """For each row, its party's place in `values.parties`."""
    place = {name: i for i, name in enumerate(values.parties)}
    return np.fromiter(map(place.__getitem__, values.nodes), np.int64, len(values.numbers))


def require_weights(values: Values, weights: str | None) -> None:
    if weights is not None and weights in values.columns:
        column = values.columns.index(weights)
        if len(negative := np.flatnonzero(values.numbers[:, column] < 0)):
            raise InputError.at(values.place(int(negative[0]), column), "a weight is negative")
