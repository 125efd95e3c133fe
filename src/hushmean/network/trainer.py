"""One party's side of a private training: each batch goes into one sum, and no other."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushmean.computations.loop import Computation, Step, Total
from hushmean.computations.result import Result
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError
from hushmean.findings.training import stale_weights
from hushmean.network.arrangement import Arrangement, Entry
from hushmean.network.contribution import Contribution
from hushmean.network.core.exchange.row import Row, Segment
from hushmean.network.core.totals import Opened
from hushmean.network.result import Joined
from hushmean.network.series import Series
from hushmean.network.steppers import Stepper
from hushmean.roster.terms import Terms
from hushmean.training.batch import poisson_sample
from hushmean.training.gaussian import Gaussian, GaussianShares
from hushmean.training.gradients import shapes_of
from hushmean.training.private import require_step_left
from hushmean.types import Indices, Note
from hushmean.values.containers import Build, Leaf, label
from hushmean.values.shapes import Structure


class Clipped(NamedTuple):
    """A party's `row` of whole numbers, and what puts a total back into its container."""

    row: Row
    arrangement: Arrangement
    structure: Structure
    build: Build


class GradientSum(Computation[Clipped]):
    """One step: the noisy sum of all parties' clipped gradients."""

    def __init__(self, terms: Terms) -> None:
        gaussian = terms.protocol.mechanism
        assert isinstance(gaussian, Gaussian)
        self.gaussian, self._terms = gaussian, terms

    def contribution(self, leaves: Sequence[Leaf], build: Build) -> Contribution:
        """`leaves` hold a batch's clipped sum, in units."""
        entries = [Entry(label(leaf.keys), leaf.array.shape) for leaf in leaves]
        arrangement = Arrangement(self._terms, entries, weighted=False)
        (block,) = arrangement.blocks
        arrays = [leaves[at].array.reshape(-1) for at in block.places]
        row = Row(arrangement.layout, [Segment(arrays, block.protocol)], once=True)
        structure = Structure({leaf.keys: leaf.array.shape for leaf in leaves})
        data = Clipped(row, arrangement, structure, build)
        return Contribution(self, data, row.layout, row.size, structure.columns)

    def next_step(self, totals: Sequence[Total]) -> Step | None:
        return None if totals else Step(self._terms.protocol, last=True)

    def encode(self, step: Step, data: Clipped) -> Row:
        return data.row

    def committed(self, data: Clipped) -> Iterable[NDArray[Any]]:
        return ()  # a restart draws a new batch

    def finish(self, totals: Sequence[Total], data: Clipped, note: Note) -> Result:
        # The result must not keep `data.row`, which has no noise.
        (total,), (_, arrangement, structure, build) = totals, data
        unit, parties, shapes = self.gaussian.unit, total.parties, structure.shapes.values()
        sums = arrangement.split(np.empty(arrangement.size))
        arrangement.spread((units * unit for units in total.sums()), sums, in_range=False)
        means = [entry / parties for entry in sums]

        def shaped(flat: Sequence[NDArray[Any]]) -> Any:
            return build(entry.reshape(shape) for entry, shape in zip(flat, shapes, strict=True))

        return Result(
            mean=shaped(means),
            columns=structure.columns,
            tolerance=total.tolerance,
            margin=GaussianShares(parties).margin() * unit / parties,
            _flat=means,
            _sum=lambda: shaped(sums),
        )


class Trainer(Stepper):
    """No message quotes a batch's size, which is secret."""

    def __init__(self, session: Series, on_stop: Callable[[], None]) -> None:
        super().__init__(session, on_stop)
        self._sum = GradientSum(session.terms)
        self._training = self._sum.gaussian.training
        self._drawn: tuple[int, Indices] | None = None
        self._unseen = 0  # the first step whose sum the caller has not had
        self._stale: list[str] = []

    def sample(self, rows: int) -> Indices:
        """A batch stands until it is summed: choosing among several would change a row's chance."""
        require_step_left(self._training, max(self.step, self.session.custody.ledger.entry.sums))
        self._warn_of_gap(self.step)
        if self._drawn is None:
            self._drawn = rows, poisson_sample(rows, self._training.sample_rate)
        elif rows != self._drawn[0]:
            raise InputError(
                "this step's batch was drawn from another number of rows: sum its gradients first"
            )
        elif not len(self._drawn[1]):  # a loop that skips empty batches would never end
            raise InputError(
                "this step's batch is drawn already. Give every batch to `sum_gradients`, even an "
                "empty one, as arrays with no rows"
            )
        return self._drawn[1].copy()

    def sum_gradients(self, gradients: Any, weight: object) -> Joined:
        require_compatible(training=True, weight=weight is not None)
        self._begin_step()
        return self._take_step(self._clipped(gradients))[1]

    def _clipped(self, gradients: Any) -> Contribution:
        """Use up the batch, unless the gradients are refused."""
        if self._drawn is None:
            raise InputError(
                "each sum needs a batch of its own: call `sample` first, and give the gradients "
                "of those rows"
            )
        found = self._sum.gaussian.clip(gradients, len(self._drawn[1]))
        own = self._sum.contribution(found.leaves, found.build)
        self._drawn = None
        if found.not_finite:
            self._remark("some rows' gradients are not finite, and count as zero")
        return own

    def _shaped_like(self, like: Any, weight: float | None) -> Contribution:
        return self._sum.contribution(*shapes_of(like))

    def _result(
        self, opened: Opened, own: Contribution, totals: list[Total], warnings: list[str]
    ) -> Joined:
        """With the ε so far, and a warning if the caller has not had every earlier sum."""
        result = super()._result(opened, own, totals, warnings)
        assert result.step is not None
        self._warn_of_gap(result.step)
        self._unseen, stale, self._stale = max(self._unseen, result.step + 1), self._stale, []
        spent = float(self.session.custody.ledger.entry.epsilon)
        return replace(result, epsilon=spent, warnings=[*result.warnings, *stale])

    def _warn_of_gap(self, step: int) -> None:
        if (first := self._unseen) < step:
            self._unseen = step
            self._stale.append(found := stale_weights(first, step - 1))
            self._party.alarm(found)
