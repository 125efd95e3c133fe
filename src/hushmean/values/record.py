"""The type that every source of values is read into."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hushmean.errors import InputError
from hushmean.types import Floats

LONE_COLUMN = "value"
TALLY = "(rows)"
"""A column that is 1 in every row of any table, for counting rows that need hold no number."""
OWN_NAME = "this party"


@dataclass(frozen=True, eq=False, repr=False)
class Values:
    """Private numbers as rows × columns, where row `r` belongs to `nodes[r]`.

    `parties` lists each node once, even one with no rows. `place(row, column)` says where a
    number came from, for a message. `restore(flat)` gives one result a column back in the shape
    that the caller's own values had. `levels` holds each row's text in the columns that group the
    rows, under the names that asked for them, with "" for a gap. `receipt` says how a table
    was read, and `doubts` what may be wrong with it. `row_labels` are those of a vector's entries.
    """

    nodes: Sequence[str]
    parties: Sequence[str]
    columns: Sequence[str]
    numbers: Floats
    place: Callable[[int, int], str]
    restore: Callable[[Floats], Any]
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    receipt: str = ""
    doubts: Sequence[str] = ()
    row_labels: Sequence[str] = ()

    def __repr__(self) -> str:
        # The numbers stay out, so that no log or traceback can show them.
        return (
            f"Values({len(self.parties)} parties, {len(self.nodes)} rows, "
            f"{len(self.columns)} columns)"
        )


def by_column(columns: Sequence[str]) -> Callable[[Floats], Any]:
    """The `restore` of a table: a float for one column, and a dict for several."""

    def restore(flat: Floats) -> float | dict[str, float]:
        result = dict(zip(columns, np.ravel(flat).tolist(), strict=True))
        return result[columns[0]] if len(columns) == 1 else result

    return restore


def require_finite(values: Values, allow_empty: bool) -> Values:
    """Refuse the first value that is infinite or, unless that is allowed, missing."""
    fine = ~np.isinf(values.numbers) if allow_empty else np.isfinite(values.numbers)
    if not fine.all():
        row, column = map(int, np.unravel_index(fine.argmin(), fine.shape))
        fault = "infinite" if np.isinf(values.numbers[row, column]) else "empty or NaN"
        raise InputError(f"{values.place(row, column)}: the value is {fault}")
    return values
