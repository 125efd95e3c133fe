"""What all computations over a pooled table share."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hushmean.computations.loop import Computation, Total
from hushmean.computations.result import Result
from hushmean.computations.statistics.query import Query
from hushmean.computations.statistics.results import Statistics
from hushmean.computations.statistics.rows import Rows, read_rows
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.exact import Exact
from hushmean.types import Note, ignore
from hushmean.values.record import Values, by_column


@dataclass(frozen=True, eq=False)
class TableComputation(Computation[Rows]):
    """Answers a `query` about the rows of all parties. `question.COMPUTATIONS` lists the kinds.

    Attributes:
        asked: the protocol as the user gave it.
        most_links: the most links that a party has, which limits the precision of consensus.
    """

    stats: ClassVar[tuple[str, ...]] = ()
    """The names for `--stat` that this kind brings."""
    options: ClassVar[tuple[str, ...]] = ("several_sums",)
    """This kind's names in the table of conflicts."""

    query: Query
    asked: Protocol
    most_links: int

    @classmethod
    def suits(cls, query: Query, asked: Protocol) -> bool:
        return bool(set(cls.stats) & set(query.stats))

    @abstractmethod
    def statistics(self, totals: Sequence[Total], note: Note) -> Statistics:
        """The figures, which always include the mean."""

    @property
    def protocol(self) -> Protocol:
        """The protocol by which a roster works out its rounds and figures."""
        return self.exact((0.0, 1.0))

    def exact(self, ends: Any, decimals: int | None = None) -> Exact:
        """A step's protocol, which resists as many colluders as the user asked for."""
        return Exact(range=ends, decimals=decimals, resist=self.asked.colluders or None)

    @property
    def decimals(self) -> int | None:
        """The places to which `exact` was asked to round the values."""
        return self.asked.decimals if isinstance(self.asked, Exact) else None

    def read(self, values: Values, note: Note = ignore) -> Rows:
        return read_rows(self.query, values, self.decimals, note)

    def for_ranges(self, values: Values, columns: Collection[int]) -> Values:
        """The values from which a simulation may take the ranges of these `columns`."""
        return values

    def committed(self, data: Rows) -> Iterable[NDArray[Any]]:
        return (np.ravel(part) for panel in data.panels for part in panel)

    def finish(self, totals: Sequence[Total], data: Rows, note: Note) -> Result:
        found, columns = self.statistics(totals, note), self.query.measured
        if self.query.estimates_quantiles and self.asked.mechanism is None:
            note(
                "the median and quantiles come from bins, so they are sure only to a bin's width. "
                f"{flag('--quantile 0.5')} finds the median by search, whatever the range"
            )
        # The weights have no mean, and without them the caller's shape no longer fits.
        restore = data.restore if self.query.weights is None else by_column(columns)
        mean = np.array([found.values["mean"][name] for name in columns], np.float64)
        sums = np.array([found.sums.get(name) for name in columns], np.float64)
        return Result(
            mean=restore(mean.copy()),
            columns=columns,
            tolerance=totals[-1].tolerance,
            statistics=found,
            warnings=list(found.warnings),
            _flat=[mean],
            _sum=lambda: restore(sums),
        )
