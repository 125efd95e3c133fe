"""What a real party holds when a run is over."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hushmean.errors import listing
from hushmean.network.contribution import Contribution
from hushmean.network.core.roll_call import graph_among
from hushmean.network.roster.figures import Mixing, needed_rounds, stated_bounds
from hushmean.network.roster.terms import Terms
from hushmean.protocol.base import GPAC
from hushmean.protocol.exact import Exact
from hushmean.types import Floats, Note
from hushmean.values.record import by_column

if TYPE_CHECKING:
    from hushmean.statistics.results import Statistics


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """The averaged row as the protocol leaves it, and what it cost this process.

    `members` are an int's bits. `began` and `ended` are the times, by `time.time`, at which the
    members were agreed and the mean was on disk; both are 0 if an earlier process did that.
    """

    average: Floats
    members: int
    mixing: Mixing
    bytes_sent: int = 0
    began: float = 0.0
    ended: float = 0.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Joined:
    """One party's result.

    Attributes:
        mean: the members' mean, in the shape of this party's own values.
        members: the parties whose values are in it.
        absent: the parties that the roll call left out.
        converged: False only if the roster fixes fewer rounds than the tolerance needs.
        columns, flat_mean: the mean as one number a column.
        tolerance: the most that the averaged numbers are off; 0 under `exact`.
        statistics: those that the roster asks for, if any.
        margin: under `dp_epsilon`, the half-width of each mean's 95% interval. Statistics have
            their own `intervals`.
        warnings: what the terms, or this run beside earlier ones, give away.
    """

    mean: Any
    rounds: int
    members: list[str]
    absent: list[str]
    run: str
    converged: bool
    columns: Sequence[str]
    flat_mean: Floats
    tolerance: Floats
    statistics: "Statistics | None" = None
    margin: Floats | None = None
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """What `hushmean node --json` prints."""
        return {
            "mean": dict(zip(self.columns, self.flat_mean.tolist(), strict=True)),
            **({} if self.statistics is None else self.statistics.to_dict()),
            "rounds": self.rounds,
            "members": self.members,
            "absent": self.absent,
            "run": self.run,
            "converged": self.converged,
            "warnings": self.warnings,
            **({"interval": interval} if (interval := self.interval) else {}),
        }

    @property
    def interval(self) -> dict[str, list[float]]:
        """For a private result, each column's [low, high]: the mean's 95% interval."""
        if self.statistics is not None:
            return {c: list(ends) for c, ends in self.statistics.intervals.get("mean", {}).items()}
        if self.margin is None:
            return {}
        ends = np.transpose([self.flat_mean - self.margin, self.flat_mean + self.margin])
        return dict(zip(self.columns, ends.tolist(), strict=True))

    def __repr__(self) -> str:
        count = len(self.flat_mean)
        mean = repr(self.mean) if count <= 10 else f"<{count:,} numbers>"
        return f"Joined(mean={mean}, rounds={self.rounds}, members=[{listing(self.members)}])"

    def _repr_html_(self) -> str:
        from hushmean.display import MOST_ROWS, html_table

        rows = zip(self.columns[: MOST_ROWS + 1], self.flat_mean.tolist(), strict=False)
        footer = f"{self.rounds:,} rounds among {listing(self.members)}"
        footer += f", without {listing(self.absent)}" * bool(self.absent)
        footer += ", not converged" * (not self.converged)
        if self.margin is not None:
            footer += f", each within ±{self.margin.max():.3g} at least 95% of the time"
        return html_table(f"Run {self.run}", rows, ["column", "mean"], footer)


def joined(
    terms: Terms,
    own: Contribution,
    run: str,
    outcome: Outcome,
    note: Note,
    warnings: Sequence[str] = (),
) -> Joined:
    graph, protocol = graph_among(terms, outcome.members), terms.averaging
    columns, mean = terms.columns or own.values.columns, own.in_own_order(outcome.average)
    tolerance, converged, statistics = np.zeros(1), True, None
    if isinstance(protocol, GPAC):
        calibration = protocol.calibrate(stated_bounds(protocol), int(graph.degrees.max()))
        tolerance = calibration.tolerance
        if protocol.rounds is not None and outcome.mixing.spectrum is not None:
            converged = bool((tolerance >= calibration.least_tolerance).all()) and (
                needed_rounds(replace(protocol, rounds=None), graph, outcome.mixing.spectrum)
                <= protocol.rounds
            )
    if not converged:
        note("the roster fixes too few rounds to be sure of the tolerance: the mean may be far off")
    margin = None
    if isinstance(protocol, Exact) and terms.pooling is None:
        margin = protocol.margin(stated_bounds(protocol), graph.node_count, len(mean))
    if terms.pooling is not None:
        statistics = terms.pooling.results(mean, graph.node_count, note)
        columns = terms.pooling.query.measured
        mean = np.array(list(statistics.values["mean"].values()))
    same_columns = len(columns) == len(own.values.columns)  # the weights have no mean
    absent = [name for name in terms.names if name not in graph.position]
    if absent:
        note(f"the roll call left out {listing(absent)}")
    return Joined(
        mean=(own.values.restore if same_columns else by_column(columns))(mean.copy()),
        rounds=outcome.mixing.rounds,
        members=list(graph.names),
        absent=absent,
        run=run,
        converged=converged,
        columns=columns,
        flat_mean=mean,
        tolerance=tolerance,
        statistics=statistics,
        margin=None if margin is None else np.broadcast_to(margin, mean.shape),
        warnings=list(warnings),
    )
