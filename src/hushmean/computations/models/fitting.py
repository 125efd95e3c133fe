"""Newton's method over sums. Every party solves for itself, and takes no coefficient on trust.

A point's loss is added first, and its derivatives only once the loss has fallen as a true one
must. The terms are whitened, so that no row is longer than 1, which bounds every sum.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hushmean.computations.models import algebra
from hushmean.computations.models.base import Added, StudyComputation, StudyRows
from hushmean.computations.models.design import Site, is_informative, sites_of
from hushmean.computations.models.guards import Counted, Guards, refusal
from hushmean.computations.models.likelihoods import (
    LIKELIHOODS,
    Likelihood,
    Silent,
    perfect_poisson_loss,
)
from hushmean.computations.models.study.query import MOST_FITTING_STEPS
from hushmean.computations.script import ALTERED, Script
from hushmean.computations.statistics.decimals import ULPS
from hushmean.errors import UnfinishedError
from hushmean.types import Floats

LARGEST_OFFSET = 50
_EXP_OF_LARGEST_OFFSET = 2.0**73
_MOST_HALVINGS = 12
_CONVERGED = 1e-13  # the squared length of the last step, in standard errors
_EXACT = 1e-11  # residuals below this part of the outcome's size are only rounding
_LOG_2 = 0.6931471805599453


class Fit(NamedTuple):
    """`point` and `covariance` are those of the terms as mapped by `whitening`.

    `perfect` is the negative log-likelihood from which a Poisson `loss` is measured.
    """

    counted: Counted
    whitening: Floats
    point: Floats
    covariance: Floats
    loss: float
    perfect: float
    steps: int


@dataclass(frozen=True, eq=False)
class Newton:
    table: StudyComputation
    counted: Counted
    whitening: Floats

    @property
    def family(self) -> str:
        return self.table.query.study.model

    def script(self) -> Script[Fit]:
        study = self.table.query.study
        point, outcomes = yield from self._start()
        loss = yield from self._loss(point, self._loosest)
        decrements: list[float] = []
        while True:
            size = float(loss.sums[0])
            self._require_imperfect(size)
            added = yield from self._derivatives(point, size, outcomes)
            score, hessian = added.sums[: len(point)], algebra.symmetric(added.sums[len(point) :])
            try:
                inverse = algebra.inverse(hessian, added.error)
            except algebra.SingularError:
                raise _failure(decrements) from None
            step = algebra.times(inverse, score)
            decrements.append(decrement := algebra.dot(score, step))
            variance = 2 * size / self.counted.rows if self.family == "linear" else 1.0
            noise = added.error * added.error * math.fsum(np.abs(inverse).ravel().tolist())
            if decrement <= _CONVERGED * variance + noise / 16 + self._blur * self._blur:
                break
            if len(decrements) == MOST_FITTING_STEPS or _is_separated(decrements):
                raise _failure(decrements)
            try:
                point, loss = yield from self._descend(point, loss, step, decrement)
            except UnfinishedError:
                # Separation can lead so far out that floats no longer hold the loss.
                if any(_falls_steadily(decrements[:end], 4, 1.1) for end in range(len(decrements))):
                    raise _separation() from None
                raise
        if study.robust:
            middle = yield from self._score_products(point)
            inverse = algebra.product(algebra.product(inverse, middle), inverse)
        perfect = 0.0
        if self.family == "poisson":
            perfect = yield from self._size("the counts' own likelihood", _perfect_loss)
        steps = len(decrements)
        return Fit(self.counted, self.whitening, point + step, inverse, size, perfect, steps)

    @property
    def _outcome_size(self) -> float:
        """The largest outcome of a linear model. Other models' residuals lose no digits to it."""
        low, high = self.table.query.range_of(self.table.query.study.outcome)
        return max(-low, high) if self.family == "linear" else 0.0

    @property
    def _blur(self) -> float:
        """How far floats may move the residuals, as one vector."""
        return ULPS * self._outcome_size * math.sqrt(self.counted.rows)

    @property
    def _loosest(self) -> float:
        """A bound on any first sum. `add_size` narrows it, at the cost of a step or two."""
        query = self.table.query
        ends = (end for name in query.study.named for end in query.range_of(name))
        largest = max(1.0, *map(abs, ends))
        return 1024 * self.counted.rows * largest * largest

    def _size(self, name: str, size: Callable[[Site], Any], bound: float = 0) -> Script[float]:
        sizes = Guards(self.table).each_site(size)
        return float((yield from self.table.add_size(name, sizes, bound or self._loosest)).sums[0])

    def _start(self) -> Script[tuple[Floats, float]]:
        """The intercept's own fit, and the sum of the outcomes where a bound needs it."""
        study, (rows, _, events, _) = self.table.query.study, self.counted
        point, outcomes = np.zeros(len(self.whitening)), float(events)
        if self.family == "poisson":
            outcomes = yield from self._size("the counts", lambda site: site.outcome.sum())
        if self.family == "linear":
            return point, outcomes
        guards = Guards(self.table)
        if not study.has_intercept:
            if study.offset:
                yield from guards.no_heavy_row(_expected_within_site, outcomes)
            return point, outcomes
        exposure = float(rows)
        if study.offset:
            exposure = yield from self._size(
                "the exposure",
                lambda site: np.exp(site.offset).sum(),
                rows * _EXP_OF_LARGEST_OFFSET,
            )
            yield from guards.no_heavy_row(lambda site: np.exp(site.offset), exposure)
        if self.family == "logistic":
            exposure *= (rows - events) / rows
        if not (outcomes > 0 and exposure > 0):
            raise _untrue("the outcomes")
        point[0] = algebra.log(outcomes / exposure) / self.whitening[0, 0]
        return point, outcomes

    def _at(
        self, point: Floats, numbers: Callable[[Likelihood], Any]
    ) -> Callable[[StudyRows], Floats]:
        def likelihood(site: Site) -> Likelihood:
            kind = LIKELIHOODS[self.family] if is_informative(site) else Silent
            return kind(site, site.whitened(self.whitening))

        def plan(rows: StudyRows) -> Floats:
            if (key := self.whitening.tobytes().hex()) not in rows.kept:
                rows.kept[key] = list(map(likelihood, sites_of(self.table.query, rows)))
            return np.array([numbers(own.move(point)) for own in rows.kept[key]])

        return plan

    def _loss(self, point: Floats, bound: float) -> Script[Added]:
        return self.table.add_size("the loss", self._at(point, lambda own: own.loss), bound)

    def _derivatives(self, point: Floats, loss: float, outcomes: float) -> Script[Added]:
        def numbers(own: Likelihood) -> Floats:
            score, hessian = own.derivatives()
            return np.concatenate([score / unit, algebra.triangle(hessian)])

        # A Poisson model's fitted counts add up to at most twice the loss and the true counts.
        unit = math.sqrt(2 * loss) if self.family == "linear" else 1.0
        bounds = {
            "linear": 1.0,
            "logistic": math.sqrt(self.counted.rows),
            "poisson": 2 * loss + 3 * outcomes,
            "cox": 2 * outcomes,
        }
        plan, bound = self._at(point, numbers), 2 * bounds[self.family]
        added = yield from self.table.add("the score and the Hessian", plan, bound)
        added.sums[: len(point)] *= unit
        return added

    def _descend(
        self, point: Floats, loss: Added, step: Floats, decrement: float
    ) -> Script[tuple[Floats, Added]]:
        """Halve the step until the loss falls. A convex loss never falls below its tangent."""
        before = float(loss.sums[0])
        for _ in range(_MOST_HALVINGS):
            trial = yield from self._loss(point + step, before)
            after, slack = float(trial.sums[0]), loss.error + trial.error + 1e-9 * before
            slack += 2 * self._blur * math.sqrt(2 * before)
            if after < max(before - decrement, 0) - slack:
                raise _untrue("the loss")
            if after <= before + slack:
                return point + step, trial
            step, decrement = step / 2, decrement / 2
        raise _untrue("the loss")

    def _require_imperfect(self, loss: float) -> None:
        if self.family == "logistic" and loss < _LOG_2:  # so every row is on its right side
            raise _separation()
        least = _EXACT * self._outcome_size
        if self.family == "poisson" and self.table.query.study.robust:
            least = 1e-6  # robust errors come from the residuals alone
        if least and loss <= self.counted.rows * least * least:
            raise refusal("the terms give the outcome exactly, so there is no error to estimate")

    def _score_products(self, point: Floats) -> Script[Floats]:
        """The sum of the scores' products. Its trace bounds every entry, so it is added first."""
        trace = self._at(point, lambda own: np.trace(own.score_products()))
        size = yield from self.table.add_size(
            "the scores' squares", trace, self._loosest * self.counted.rows
        )
        products = self._at(point, lambda own: algebra.triangle(own.score_products()))
        added = yield from self.table.add("the scores' products", products, 2 * float(size.sums[0]))
        return algebra.symmetric(added.sums)


def _expected_within_site(site: Site) -> Floats:
    """The site's outcomes, shared among its rows by their offsets alone."""
    exposures = np.exp(site.offset)
    expected: Floats = exposures * (site.outcome.sum() / exposures.sum())
    return expected


def _perfect_loss(site: Site) -> float:
    return perfect_poisson_loss(site.outcome)


def _falls_steadily(decrements: Sequence[float], steps: int, least: float) -> bool:
    """Near a finite optimum the decrement is squared at each step. Under separation it is not."""
    last = decrements[-steps - 1 :]
    return len(last) > steps and all(least * b <= a <= 4 * b for a, b in pairwise(last))


def _is_separated(decrements: Sequence[float]) -> bool:
    return decrements[-1] < 0.01 and _falls_steadily(decrements, 4, 2)


def _failure(decrements: Sequence[float]) -> UnfinishedError:
    if not decrements:
        return refusal(
            "its columns are collinear among the rows that carry weight, such as those at risk "
            "at an event. Use fewer terms"
        )
    if _falls_steadily(decrements, 3, 1.1):
        return _separation()
    return refusal(
        f"it did not converge in {len(decrements)} steps, and more steps could give rows away. "
        "Use fewer terms, and check the files for extreme values"
    )


def _separation() -> UnfinishedError:
    return refusal(
        "of separation: the terms predict the outcome of some rows perfectly, or nearly so, and a "
        "coefficient grows without end. Take out the term that determines the outcome"
    )


def _untrue(what: str) -> UnfinishedError:
    return refusal(f"the total of {what} did not behave as a true one must: {ALTERED}")
