"""A party's own data as the one row of numbers that it puts into the average."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hushmean.errors import InputError
from hushmean.files.values import load_own_values
from hushmean.network.core.task import Layout
from hushmean.network.roster.figures import stated_bounds
from hushmean.network.roster.terms import MOST_NUMBERS, Terms
from hushmean.types import Floats, Indices, Note
from hushmean.values.names import Numbered
from hushmean.values.record import LONE_COLUMN, Values
from hushmean.values.shapes import Structure


@dataclass(frozen=True, eq=False, repr=False)
class Contribution:
    """`numbers` is 1 × length. Its entry i is the values' column `order[i]`, if there is one."""

    values: Values
    numbers: Floats
    layout: Layout
    order: Indices | None = None

    def in_own_order(self, mean: Floats) -> Floats:
        if self.order is None:
            return mean
        restored = np.empty_like(mean)
        restored[self.order] = mean
        return restored


def contribute(terms: Terms, source: Any, note: Note) -> Contribution:
    """Read a party's values and hold them to the roster, before anything is sent."""
    pooled = terms.pooling is not None
    values = load_own_values(
        source, columns=terms.columns, many_rows=pooled, allow_empty=pooled, note=note
    )
    if terms.columns:
        layout = Layout.of([(name, ()) for name in terms.columns])
        if terms.pooling is not None:
            shares = terms.pooling.shares(replace(values, columns=terms.columns), note)
            return Contribution(values, shares, layout)
    count, bounds = len(values.columns), stated_bounds(terms.protocol)
    if count != (terms.length or count):
        raise InputError(f"the roster asks for {terms.length:,} numbers, got {count:,}")
    if count > MOST_NUMBERS:
        raise InputError(f"a party may hold at most {MOST_NUMBERS:,} numbers, got {count:,}")
    bounds.require_inside(values.numbers, values.place)
    if terms.columns:
        return Contribution(values, values.numbers, layout)
    parts = _parts(values)
    # Names are matched whatever their order, unless the roster's ranges go by position.
    ordered = sorted(parts, key=lambda part: part.name) if len(bounds.low) == 1 else parts
    layout = Layout.of([(part.name, part.shape) for part in ordered])
    if ordered == parts:
        return Contribution(values, values.numbers, layout)
    order = np.concatenate([np.arange(part.start, part.stop) for part in ordered])
    return Contribution(values, values.numbers[:, order], layout, order)


def column_names(terms: Terms, own: Contribution) -> Sequence[str]:
    """What the ledger knows a run's columns by. Arrays go by all their names and shapes."""
    columns = terms.columns or own.values.columns
    if not isinstance(columns, Structure | Numbered):
        return columns
    return [own.layout.text if len(columns) == 1 else own.layout.digest.hex()]


class _Part(NamedTuple):
    name: str
    shape: tuple[int, ...]
    start: int
    stop: int


def _parts(values: Values) -> list[_Part]:
    columns, count = values.columns, len(values.columns)
    if isinstance(columns, Structure):
        return [
            _Part(".".join(map(str, keys)), columns.shapes[keys], *columns.starts[at : at + 2])
            for at, keys in enumerate(columns.keys)
        ]
    if isinstance(columns, Numbered):
        shaped = values.restore(values.numbers[0])
        shape = shaped.shape if isinstance(shaped, np.ndarray) else (count,)
        return [_Part("an array", shape, 0, count) if count > 1 else _Part(LONE_COLUMN, (), 0, 1)]
    return [_Part(name, (), at, at + 1) for at, name in enumerate(columns)]
