"""What a run gives a user, however the numbers were added."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hushmean.display import MOST_ROWS, Table, html_tables, rounded, with_interval
from hushmean.errors import MissingLibraryError
from hushmean.types import Floats

if TYPE_CHECKING:
    from hushmean.computations.statistics.results import Statistics


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The figures of one run. `Average` and `Joined` add how the run went.

    Attributes:
        mean: the mean, in the shape of one party's values.
        columns: a name for each number in `flat_mean`.
        tolerance: the most that the averaged numbers are off; 0 under `exact`.
        statistics: the statistics that were asked for, if any.
        margin: for a differentially private mean, the half-width of its 95% interval. Statistics
            have their own `intervals`.
        statement: what the run reveals for any data, in plain sentences. `explain` says more.
        exposure: the share of the parties' numbers that the run may show beyond its result. It is
            0 under `exact`, and None where no figure is proved.
        warnings: what may have been misread, and what is revealed beyond what a user would expect.
    """

    mean: Any
    columns: Sequence[str]
    tolerance: Floats
    statistics: "Statistics | None" = None
    margin: Floats | None = None
    statement: Sequence[str] = ()
    exposure: float | None = None
    warnings: list[str] = field(default_factory=list)
    _explain: Callable[[], Sequence[str]] = tuple
    _dominated: Sequence[tuple[int, str]] = ()  # findings.cells.Dominated: for reports to leave out
    _flat: Sequence[NDArray[Any]]
    _sum: Callable[[], Any]

    @cached_property
    def sum(self) -> Any:
        """The total, shaped like `mean`, and exact under `exact`. Integers stay integers.

        With weights it is the weighted sum. With statistics it is the sum over all rows shown, as
        floats, which are exact only for unweighted rows under `Exact(decimals=…)`.
        """
        return self._sum()

    @cached_property
    def flat_mean(self) -> Floats:
        """The mean as one number a column."""
        return np.concatenate(self._flat, dtype=np.float64)

    @property
    def interval(self) -> dict[str, list[float]]:
        """For a differentially private result, each mean's 95% interval as [low, high]."""
        if self.statistics is not None:
            return {c: list(ends) for c, ends in self.statistics.intervals.get("mean", {}).items()}
        if self.margin is None:
            return {}
        ends = np.transpose([self.flat_mean - self.margin, self.flat_mean + self.margin])
        return dict(zip(self.columns, ends.tolist(), strict=True))

    @property
    def stats(self) -> dict[str, dict[str, Any]]:
        """Each statistic asked for, as {column: value}, over all rows that are shown."""
        return {} if self.statistics is None else self.statistics.values

    @property
    def groups(self) -> list[dict[str, Any]]:
        """Each group's levels, as `by`, and its statistics if it is large enough to show them."""
        return [] if self.statistics is None else [g.to_dict() for g in self.statistics.groups]

    def explain(self) -> str:
        """The statement and what `--explain` adds to it, a paragraph a line."""
        return "\n".join([*self.statement, *self._explain()])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        found = {"mean": dict(zip(self.columns, self.flat_mean.tolist(), strict=True))}
        if self.statistics is not None:
            found |= self.statistics.to_dict()
        whole = found | self._facts() | {"exposure": self.exposure, "warnings": self.warnings}
        return whole | {"interval": interval} if (interval := self.interval) else whole

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each group and column, as `--out` saves it."""
        try:
            import pandas as pd
        except ModuleNotFoundError:
            raise MissingLibraryError(
                "to_frame needs pandas: run `pip install pandas`", name="pandas"
            ) from None
        return pd.DataFrame({heading: list(cells) for heading, cells in self._tidy().items()})

    def _tidy(self, *, with_total: bool = False) -> dict[str, Sequence[Any]]:
        """Each heading's cells, with None where there is no figure."""
        if self.statistics is not None:
            from hushmean.computations.statistics.tables import tidy_table

            return tidy_table(self.statistics, with_total=with_total)
        table: dict[str, Sequence[Any]] = {"column": self.columns, "mean": self.flat_mean.tolist()}
        if interval := self.interval:
            table["mean_low"], table["mean_high"] = map(list, zip(*interval.values(), strict=True))
        return table

    def _tables(self, most_means: int) -> Iterator[Table]:
        """The figures as text, to the digits that they back."""
        if self.statistics is not None:
            from hushmean.computations.statistics.tables import statistics_tables

            yield from statistics_tables(self.statistics)
            return
        count = len(self.columns)
        means = islice(chain.from_iterable(self._flat), most_means)
        within = np.broadcast_to(self.tolerance if self.margin is None else self.margin, count)
        spell = rounded if self.margin is None else _with_margin
        found = zip(self.columns[:most_means], means, within, strict=False)
        yield Table(["column", "mean"], [[c, spell(float(m), off)] for c, m, off in found])

    def _facts(self) -> dict[str, Any]:
        """How the run went, for `to_dict`."""
        return {}

    def _caption(self) -> str:
        return ""

    def _repr_with(self, facts: str) -> str:
        mean = repr(self.mean) if len(self.columns) <= 10 else f"<{len(self.columns):,} numbers>"
        warnings = f", warnings={self.warnings!r}" if self.warnings else ""
        exposure = "" if self.exposure is None else f", exposure={self.exposure:.2g}"
        return f"{type(self).__name__}(mean={mean}, {facts}{exposure}{warnings})"

    def _repr_html_(self) -> str:
        below = [" ".join(self.statement), *(f"Warning: {text}." for text in self.warnings)]
        return html_tables(self._caption(), self._tables(MOST_ROWS + 1), below)

    def __getstate__(self) -> dict[str, Any]:
        # The function behind `sum` cannot be pickled, and its value can.
        return vars(self) | {"_sum": partial(_same, self.sum)}


def _with_margin(value: float, half: float) -> str:
    return with_interval(value, value - half, value + half)


def _same(value: Any) -> Any:
    return value
