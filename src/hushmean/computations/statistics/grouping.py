"""The columns that group the rows, their levels, and the thresholds under which none is shown."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from hushmean.errors import InputError, Place, listing, printable
from hushmean.keywords import several
from hushmean.messages import flag
from hushmean.types import Indices
from hushmean.values.names import node_name
from hushmean.values.record import Values

Levels: TypeAlias = tuple[tuple[str, tuple[str, ...]], ...]
By: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[Any] | None]

DEFAULT_MIN_COUNT = 5
DEFAULT_MIN_PARTIES = 3
MOST_GROUPS = 10_000
NO_GROUP = -1
_UNKNOWN = -2


class Grouping(NamedTuple):
    """What a user asked of groups and gaps. A column `by` may still lack its levels."""

    by: Levels = ()
    gaps: str = "rows"
    min_count: int = 1
    min_parties: int = 1

    @classmethod
    def of(
        cls,
        by: By | None = (),
        gaps: str | None = None,
        min_count: int | None = None,
        min_parties: int | None = None,
    ) -> Self:
        """The thresholds have their defaults under `by`, and are otherwise 1.

        >>> Grouping.of({"floor": [1, 2.0]})
        Grouping(by=(('floor', ('1', '2')),), gaps='rows', min_count=5, min_parties=3)
        """
        pairs = list(by.items()) if isinstance(by, Mapping) else [(n, None) for n in several(by)]
        if any(isinstance(levels, str) for _, levels in pairs):
            raise InputError("by needs a list of levels for each column, such as ['F', 'M']")
        named = tuple(
            (node_name(name), () if levels is None else tuple(map(node_name, levels)))
            for name, levels in pairs
        )
        rows, parties = (DEFAULT_MIN_COUNT, DEFAULT_MIN_PARTIES) if named else (1, 1)
        return cls(
            named,
            "rows" if gaps is None else gaps,
            rows if min_count is None else np.asarray(min_count).tolist(),
            parties if min_parties is None else np.asarray(min_parties).tolist(),
        )

    @property
    def columns(self) -> list[str]:
        return [name for name, _ in self.by]

    @property
    def grouped(self) -> bool:
        return self._replace(gaps="rows") != UNGROUPED

    def with_levels_of(self, values: Values) -> Self:
        """Levels that were not stated are those of the data, as only a simulation may have it."""
        by = tuple((name, levels or _seen(name, values.levels[name])) for name, levels in self.by)
        return self._replace(by=by)


UNGROUPED = Grouping()


def _seen(name: str, cells: Sequence[str]) -> tuple[str, ...]:
    """In the order that people sort them, L2 before L10. Case makes no new level."""

    def order(level: str) -> list[Any]:
        parts = re.split(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)", level.casefold())
        return [float(part) if at % 2 else part for at, part in enumerate(parts)]

    spelt = {level.casefold(): level for level in reversed(dict.fromkeys(cells)) if level}
    if not spelt:
        raise InputError(f"no row has a level in the column {printable(name)}")
    return tuple(sorted(spelt.values(), key=order))


def require_levels(by: Levels, measured: Sequence[str]) -> None:
    names = [name.casefold() for name, _ in by]
    if len(set(names)) < len(names) or not all(names):
        raise InputError(f"{flag('--by')} must name each of its columns once")
    for name, levels in by:
        shown = printable(name)
        if name in measured:
            raise InputError(f"the column {shown} cannot both group the rows and be summarised")
        if not levels:
            remedy = flag(f"--by {shown}=A,B,…", python=f"by={{{shown!r}: [A, B, …]}}")
            raise InputError(f"real parties must agree on the levels beforehand: give {remedy}")
        if len({level.casefold() for level in levels}) < len(levels) or not all(levels):
            raise InputError(f"each level of {shown} needs a name of its own: {listing(levels)}")
    if (count := math.prod(len(levels) for _, levels in by)) > MOST_GROUPS:
        columns = listing(name for name, _ in by)
        raise InputError(
            f"{flag(f'--by {columns}', python=f'grouping by {columns}')} makes {count:,} groups, "
            "past the limit of "
            f"{MOST_GROUPS:,}: group by fewer columns, or by ones with fewer levels"
        )


def groups_of(by: Levels, values: Values) -> Indices:
    """Each row's group, or `NO_GROUP` if it lacks a level. Levels match whatever their case."""
    group, lacking = np.zeros(len(values.numbers), np.int64), np.zeros(len(values.numbers), bool)
    for name, levels in by:
        known = {level.casefold(): at for at, level in enumerate(levels)} | {"": NO_GROUP}
        cells = values.levels[name]
        code = {cell: known.get(cell.casefold(), _UNKNOWN) for cell in set(cells)}
        found = np.fromiter(map(code.__getitem__, cells), np.int64, len(cells))
        if len(unknown := np.flatnonzero(found == _UNKNOWN)):
            more = f", nor is that of {len(unknown) - 1:,} more" if len(unknown) > 1 else ""
            where = flag(f"--where {printable(name)}!=LEVEL")
            quote = ""
            if any("," in cell for cell in cells if code[cell] == _UNKNOWN):
                example = flag(f"--by '{printable(name)}=\"A, B\",C'", python='["A, B", "C"]')
                quote = f". A level that holds a comma goes in double quotes, as in {example}"
            # The cell's own text stays out, since it tells of a person.
            raise InputError.at(
                row_place(values, int(unknown[0])),
                f"its {printable(name)} is none of the "
                f"agreed levels ({listing(map(quoted, levels), most=20)})"
                f"{more}. Correct the cell, agree on more levels, or use {where}{quote}",
            )
        group, lacking = group * len(levels) + found, lacking | (found == NO_GROUP)
    return np.where(lacking, NO_GROUP, group)


def quoted(level: str) -> str:
    """A level as it stands in a list, where a comma of its own must not look like a separator."""
    return f'"{level}"' if "," in level else level


def row_place(values: Values, row: int) -> str:
    return Place.of(values.place(row, 0)).at("")


def label(group: Mapping[str, str]) -> str:
    """A group in a message.

    >>> label({"level": "L2", "gender": "F"})
    'level=L2, gender=F'
    """
    return listing(f"{name}={level}" for name, level in group.items())
