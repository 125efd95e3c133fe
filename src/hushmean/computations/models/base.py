"""What models, survival curves and Table 1 share: their rows, their steps and their results."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import is_
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushmean.computations.loop import Step, Total
from hushmean.computations.models.study.query import StudyQuery
from hushmean.computations.script import ALTERED, Script, counting, outcome_of, played
from hushmean.computations.statistics.decimals import share_precision
from hushmean.computations.statistics.grouping import NO_GROUP, groups_of
from hushmean.computations.statistics.results import Statistics
from hushmean.computations.statistics.rows import Rows, owners
from hushmean.computations.table import TableComputation
from hushmean.display import Table
from hushmean.errors import InputError, UnfinishedError
from hushmean.types import Flags, Floats, Indices, Note, ignore
from hushmean.values.record import Values

_MOST_OFFERED = 10**12
_MOST_REFINEMENTS = 6


@dataclass(frozen=True, eq=False, repr=False)
class StudyRows(Rows):
    """`offered` is parties × groups, with the rows that have gaps. `kept` lasts between steps."""

    offered: Indices
    kept: dict[str, Any] = field(default_factory=dict)


class Added(NamedTuple):
    """Sums, each of which rounding has moved by `error` at most."""

    sums: Floats
    error: float


class _Paused(NamedTuple):
    script: Script[Any]
    totals: tuple[Total, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyStatistics(Statistics):
    """A study's figures are in `values`, under `model`, `survival` or `table1`."""

    printed: Sequence[Table]
    records: Sequence[dict[str, Any]]
    title: str

    def headline(self) -> str:
        return self.title

    def own_tables(self) -> Sequence[Table]:
        return self.printed

    def own_frame(self) -> dict[str, Sequence[Any]]:
        headings = dict.fromkeys(key for record in self.records for key in record)
        return {key: [record.get(key) for record in self.records] for key in headings}


@dataclass(frozen=True, eq=False)
class StudyComputation(TableComputation):
    """A computation that is one `script`."""

    query: StudyQuery

    @abstractmethod
    def script(self) -> Script[Any]: ...

    @abstractmethod
    def described(self, outcome: Any, note: Note) -> StudyStatistics:
        """The figures, from what the script returned."""

    def next_step(self, totals: Sequence[Total]) -> Step | None:
        """Resume the script of the last call if possible, since replaying it is quadratic."""
        paused = self._paused.pop(len(totals) - 1, None)  # taken, so that no two runs share it
        try:
            if paused and all(map(is_, paused.totals, totals)):
                script, step = paused.script, paused.script.send(totals[-1])
            else:
                step = played(script := self.script(), totals)
        except (StopIteration, UnfinishedError):
            return None
        self._paused[len(totals)] = _Paused(script, tuple(totals))
        return step

    @cached_property
    def _paused(self) -> dict[int, _Paused]:
        """Scripts that wait for a total, by how many they have had."""
        return {}

    def encode(self, step: Step, data: Rows) -> Any:
        return step.plan(data)

    def statistics(self, totals: Sequence[Total], note: Note) -> Statistics:
        return self.described(outcome_of(self.script(), totals), note)

    def read(self, values: Values, note: Note = ignore) -> StudyRows:
        study, rows = self.query.study, super().read(values, note)
        if study.has_binary_outcome:
            self.require(
                values,
                study.outcome,
                lambda column: (column == 0) | (column == 1),
                "an event must be 0 or 1, or no or yes. For other codes, give the column two "
                "levels in the dictionary, the event second",
            )
        if study.time:
            self.require(values, study.time, lambda column: column >= 0, "a time is negative")
        group = groups_of(self.query.by, values)
        holder = (owners(values) * rows.groups + group)[group != NO_GROUP]
        offered = np.bincount(holder, minlength=rows.parties * rows.groups)
        return StudyRows(**vars(rows), offered=offered.reshape(rows.parties, -1))

    def require(
        self, values: Values, name: str, is_fine: Callable[[Floats], Flags], problem: str
    ) -> None:
        at = values.columns.index(self.query.columns[self.query.place(name)])
        column = values.numbers[:, at]
        if (wrong := ~is_fine(column) & ~np.isnan(column)).any():
            raise InputError.at(values.place(int(wrong.argmax()), at), problem)

    def committed(self, data: Rows) -> Iterable[NDArray[Any]]:
        assert isinstance(data, StudyRows)
        return [*super().committed(data), data.offered.ravel()]

    def result(self, key: str, figures: Any, **shown: Any) -> StudyStatistics:
        return StudyStatistics(
            {"mean": dict.fromkeys(self.query.measured) | shown.pop("means", {}), key: figures},
            {},
            totals_learned=self.query.totals_learned,
            shown=np.array(False),  # no cell's plain sums are shown
            **shown,
        )

    def count(self, name: str, counts: Callable[[Any], NDArray[Any]]) -> Script[Indices]:
        """Add whole numbers, which have the parties first. The total is flat."""
        return counting(self.exact((0, _MOST_OFFERED), decimals=0), f"({name})", counts)

    def add(self, name: str, numbers: Callable[[Any], Floats], bound: float) -> Script[Added]:
        """Add parties × numbers, none of which is larger than the public `bound`."""
        unit = math.ldexp(1.0, math.frexp(bound)[1])

        def plan(rows: Rows) -> Floats:
            shares = numbers(rows) / unit
            if not (np.abs(shares) <= 1).all():
                raise UnfinishedError(f"the earlier totals cannot be true of {name}: {ALTERED}")
            return shares

        total = yield Step(self.exact((-1.0, 1.0)), f"({name})", plan=plan)
        return Added(total.sum * unit, 10 * total.parties * share_precision(total.parties) * unit)

    def add_size(self, name: str, sizes: Callable[[Any], Floats], bound: float) -> Script[Added]:
        """Add one number a party, none negative, to full precision however loose the `bound`.

        A total above twice the bound says only that it is above. A party that is so far above
        sends its number's leading digits, since a public cap would show the others' sum.
        """
        for _ in range(_MOST_REFINEMENTS):

            def plan(rows: Rows, bound: float = bound) -> Floats:
                own = sizes(rows)
                return np.where(own > 2 * bound, 4 * bound * np.frexp(own)[0], own)[:, None]

            total = yield from self.add(name, plan, 4 * bound)
            if total.sums[0] > bound / 4096 or total.sums[0] < -total.error:
                break
            bound = float(total.sums[0]) + 2 * total.error
        return total


def shown_p(p: float | None) -> str:
    """
    >>> shown_p(0.04321), shown_p(3e-12), shown_p(0.0)
    ('0.043', '3.0e-12', '<1e-300')
    """
    if p is None:
        return "-"
    return f"{p:.3f}" if p >= 0.001 else f"{p:.1e}" if p >= 1e-300 else "<1e-300"
