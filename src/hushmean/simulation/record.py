"""The onlooker of a simulation: it alone knows the true mean, and it steers nothing."""

import numpy as np

from hushmean.errors import InputError
from hushmean.simulation.run import TRANSCRIPT_LIMIT
from hushmean.types import Floats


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


class Onlooker:
    """Notes the paper's d after each round, from the columns' least and greatest states."""

    def __init__(self, mean: Floats) -> None:
        self._mean = mean
        self.errors: list[float] = []
        self._latest = np.zeros_like(mean)

    def observe(self, least: Floats, greatest: Floats) -> None:
        self._latest = np.maximum(greatest - self._mean, self._mean - least)
        self.errors.append(float(self._latest.max()))

    def within(self, tolerance: Floats) -> bool:
        return bool((self._latest <= tolerance).all())
