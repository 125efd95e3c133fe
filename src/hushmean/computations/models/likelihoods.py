"""One party's share of a model's loss and of its derivatives.

A loss is the negative log-likelihood less that of a perfect fit, so it is never negative. All of
this is private, so it may use BLAS and libm: only the totals reach the next step's plan.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from hushmean.computations.models.design import Site, weighted_products
from hushmean.types import Floats

_LARGEST_EXPONENT = 300.0  # a loss this far out is refused anyway, and must only stay finite
_MOST_INTERCEPT_STEPS = 200


class Likelihood(ABC):
    """`design` is terms × rows. Call `move` first: the other methods are for that point."""

    def __init__(self, site: Site, design: Floats) -> None:
        self.design, self.outcome, self.offset = design, site.outcome, site.offset
        self.site, self._point = site, b""

    def move(self, point: Floats) -> "Likelihood":
        if point.tobytes() != self._point:
            self._point = point.tobytes()
            self.loss = self._evaluate(point @ self.design + self.offset)
        return self

    @abstractmethod
    def _evaluate(self, predictor: Floats) -> float:
        """The loss. What the derivatives need is kept."""

    @abstractmethod
    def derivatives(self) -> tuple[Floats, Floats]:
        """The score, and the loss's Hessian."""

    @abstractmethod
    def score_products(self) -> Floats:
        """Σ u u′ over the rows' scores u: the middle of a robust covariance."""


class Generalised(Likelihood):
    """Under a site effect, the party fits its own intercept at every point, and never sends it."""

    residuals: Floats
    weights: Floats

    def _evaluate(self, predictor: Floats) -> float:
        if self.site.query.study.site_effect:
            predictor += self._own_intercept(predictor)
        return self._fit(predictor)

    @abstractmethod
    def _own_intercept(self, predictor: Floats) -> float: ...

    @abstractmethod
    def _fit(self, predictor: Floats) -> float:
        """The loss. It sets `residuals` and `weights`."""

    def _centred(self) -> Floats:
        if not self.site.query.study.site_effect:
            return self.design
        centre = self.design @ self.weights / (self.weights.sum() or 1.0)
        return self.design - centre[:, None]

    def derivatives(self) -> tuple[Floats, Floats]:
        design = self._centred()
        return design @ self.residuals, weighted_products(design, self.weights)

    def score_products(self) -> Floats:
        return weighted_products(self._centred(), self.residuals**2)


class Linear(Generalised):
    def _own_intercept(self, predictor: Floats) -> float:
        return float((self.outcome - predictor).mean())

    def _fit(self, predictor: Floats) -> float:
        self.residuals, self.weights = self.outcome - predictor, np.ones(len(predictor))
        return float((self.residuals**2).sum() / 2)


class Logistic(Generalised):
    def _own_intercept(self, predictor: Floats) -> float:
        """Newton's method, which falls back on bisection where it would leave the bracket."""
        events = float(self.outcome.sum())
        odds = math.log(events / (len(predictor) - events))
        low, high = odds - float(predictor.max()), odds - float(predictor.min())
        guess = odds - float(predictor.mean())
        for _ in range(_MOST_INTERCEPT_STEPS):
            self._fit(predictor + guess)
            step = float(self.residuals.sum()) / (float(self.weights.sum()) or 1e-300)
            if abs(step) < 1e-8:
                return guess + step
            low, high = (guess, high) if step > 0 else (low, guess)
            guess = guess + step if low < guess + step < high else (low + high) / 2
        return guess

    @cached_property
    def _sign(self) -> Floats:
        return 2 * self.outcome - 1

    def _fit(self, predictor: Floats) -> float:
        odds_against = np.exp(np.minimum(-self._sign * predictor, _LARGEST_EXPONENT))
        chance = 1 / (1 + odds_against)
        missed = odds_against * chance
        self.residuals, self.weights = self._sign * missed, missed * chance
        return float(np.log1p(odds_against).sum())


class Poisson(Generalised):
    def _own_intercept(self, predictor: Floats) -> float:
        top = float(predictor.max())
        return math.log(self.outcome.sum() / np.exp(predictor - top).sum()) - top

    @cached_property
    def _logs(self) -> Floats:
        return np.log(np.where(self.outcome > 0, self.outcome, 1.0))

    def _fit(self, predictor: Floats) -> float:
        predictor = np.minimum(predictor, _LARGEST_EXPONENT)
        self.weights = np.exp(predictor)
        self.residuals = self.outcome - self.weights
        excess = predictor - self._logs  # in this form, large counts cancel no digits
        losses = self.outcome * (np.expm1(excess) - excess)
        return max(float(np.where(self.outcome > 0, losses, self.weights).sum()), 0.0)


def perfect_poisson_loss(counts: Floats) -> float:
    """The negative log-likelihood of a model that predicts every count."""
    values, times = np.unique(counts[counts > 0], return_counts=True)
    losses = [math.lgamma(y + 1) + y - y * math.log(y) for y in values.tolist()]
    return float(np.dot(losses, times))


class Cox(Likelihood):
    """The partial likelihood of one site as a stratum, with Efron's ties.

    Rows lie from the latest time to the earliest, so a risk set is a prefix. Of d tied events, the
    l-th sees a risk set from which l/d of each of them has been taken.
    """

    def __init__(self, site: Site, design: Floats) -> None:
        time = site[site.query.study.time]
        order = np.argsort(-time, kind="stable")
        super().__init__(site, design[:, order])
        self.offset, earlier = self.offset[order], -time[order]
        self._events = np.flatnonzero(site.outcome[order])
        at = earlier[self._events]
        self._last_at_risk = np.searchsorted(earlier, at, side="right") - 1
        self._first_seen = np.searchsorted(at, earlier)  # of the events at a row's time or before
        _, self._starts, self._tie, sizes = np.unique(at, True, True, True)
        self._ties = sizes[self._tie]
        self._taken = (np.arange(len(at)) - self._starts[self._tie]) / self._ties

    def _over_ties(self, of_events: Floats) -> Floats:
        """For each event, the sum over the events at its time."""
        return np.add.reduceat(of_events, self._starts, axis=-1)[..., self._tie]

    def _over_risk_sets(self, of_rows: Floats) -> Floats:
        """For each event, the sum over its risk set."""
        tied = self._over_ties(of_rows[..., self._events])
        return np.cumsum(of_rows, axis=-1)[..., self._last_at_risk] - self._taken * tied

    def _while_at_risk(self, of_events: Floats) -> Floats:
        """For each row, the sum over the events at which it is at risk, by its share in each."""
        of_events = of_events / self._totals
        since = np.cumsum(of_events[..., ::-1], axis=-1)[..., ::-1]
        sums = np.concatenate([since, np.zeros_like(since[..., :1])], -1)[..., self._first_seen]
        sums[..., self._events] -= self._over_ties(of_events * self._taken)
        return sums * self._risks

    def _evaluate(self, predictor: Floats) -> float:
        predictor = np.maximum(predictor - predictor.max(), -2 * _LARGEST_EXPONENT)
        self._risks: Floats = np.exp(predictor)
        self._totals = self._over_risk_sets(self._risks)
        return max(float((np.log(self._totals) - predictor[self._events]).sum()), 0.0)

    def _means_and_weights(self) -> tuple[Floats, Floats]:
        means = self._over_risk_sets(self.design * self._risks) / self._totals
        return means, self._while_at_risk(np.ones(len(self._events)))

    def derivatives(self) -> tuple[Floats, Floats]:
        means, weights = self._means_and_weights()
        score = (self.design[:, self._events] - means).sum(axis=1)
        return score, weighted_products(self.design, weights) - means @ means.T

    def score_products(self) -> Floats:
        means, weights = self._means_and_weights()
        scores = self._while_at_risk(means) - self.design * weights
        scores[:, self._events] += (
            self.design[:, self._events] - self._over_ties(means) / self._ties
        )
        return scores @ scores.T


class Silent(Likelihood):
    """A party whose rows tell nothing about the coefficients."""

    def _evaluate(self, predictor: Floats) -> float:
        return 0.0

    def derivatives(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.design)), self.score_products()

    def score_products(self) -> Floats:
        return np.zeros((len(self.design), len(self.design)))


LIKELIHOODS: dict[str, type[Likelihood]] = {
    "linear": Linear,
    "logistic": Logistic,
    "poisson": Poisson,
    "cox": Cox,
}
