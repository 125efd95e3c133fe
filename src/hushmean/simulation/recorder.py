"""The recorder of a simulation: it alone knows the true mean, and it steers nothing."""

import numpy as np

from hushmean.errors import InputError
from hushmean.simulation.run import TRANSCRIPT_LIMIT
from hushmean.types import Floats

_BATCH = 8192


def true_mean(values: Floats) -> Floats:
    """Each column's mean, with a second pass that takes out the first one's rounding."""
    rough = values.mean(axis=0)
    mean: Floats = rough + (values - rough).mean(axis=0)
    return mean


def require_transcript_fits(rounds: int, cells: int) -> None:
    if rounds * cells > TRANSCRIPT_LIMIT:
        raise InputError(
            f"a transcript of {rounds:,} rounds of {cells:,} numbers is past the limit of "
            f"{TRANSCRIPT_LIMIT:,} numbers. Record at most {TRANSCRIPT_LIMIT // cells:,} rounds"
        )


class ErrorRecorder:
    """Notes the paper's d after each round, from the columns' least and greatest states."""

    def __init__(self, mean: Floats) -> None:
        self._mean = mean
        self._errors: list[Floats] = []
        self._unread: list[Floats] = []
        self._latest = np.zeros_like(mean)

    def observe(self, least: Floats, greatest: Floats) -> None:
        # On a small graph NumPy's cost per call would rival the round's, so work in batches.
        self._unread += least, greatest
        if len(self._unread) * len(least) >= _BATCH:
            self._catch_up()

    def errors(self) -> Floats:
        self._catch_up()
        return np.concatenate(self._errors)

    def within(self, tolerance: Floats) -> bool:
        self._catch_up()
        return bool((self._latest <= tolerance).all())

    def _catch_up(self) -> None:
        if self._unread:
            extremes = np.concatenate(self._unread).reshape(-1, 2, len(self._mean))
            apart = np.abs(extremes - self._mean).max(axis=1)
            self._errors.append(apart.max(axis=1))
            self._unread, self._latest = [], apart[-1]
