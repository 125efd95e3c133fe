"""Discrete Laplace noise that the members make between them, so that nobody knows it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from hushmean.protocol.noise.discrete import Dice, polya
from hushmean.protocol.noise.draws import Draws
from hushmean.types import Floats, Words

CONFIDENCE = 0.95
LARGEST_SCALE = 2.0**44
"""In grid steps. Up to here the sampler stays within 64 bits, and the tails within a float64."""

_TAIL_BITS = 100
_FINE = 1024.0  # steps in a standard deviation, past which the noise's shape no longer changes


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """Any `honest` shares add up to z with chance in proportion to exp(−|z|/scale).

    The scale is `numerator`/`denominator` grid steps, with one entry or one a column.
    `numbers` is how many numbers the scale was chosen to cover.
    """

    numerator: Words
    denominator: Words
    members: int
    honest: int
    numbers: int

    @classmethod
    def at_least(cls, scale: Floats, members: int, honest: int, numbers: int) -> Self:
        """Round a scale up to a fraction, past what a few float64 operations may have lost."""
        denominator = 2.0 ** (32 - np.frexp(scale)[1]).clip(0, 62)
        numerator = np.floor(scale * denominator * (1 + 2.0**-48)) + 1
        whole = numerator.astype(np.uint64), denominator.astype(np.uint64)
        return cls(*whole, members, honest, numbers)

    @property
    def scale(self) -> Floats:
        return self.numerator / self.denominator

    @property
    def shape(self) -> float:
        """The total's variance over that of a trusted curator's noise."""
        return self.members / self.honest

    @property
    def deviation(self) -> Floats:
        """The total's standard deviation, in steps."""
        return math.sqrt(self.shape) * _spread(self.scale)

    @property
    def reach(self) -> Floats:
        """Steps that the total of all shares passes with a chance under 2⁻¹⁰⁰.

        The total is X − Y, and E exp(X / 2·scale) ≤ 2^shape: Markov's inequality does the rest.
        """
        return np.ceil(2 * math.log(2) * (self.shape + 1 + _TAIL_BITS) * self.scale)

    def column(self, at: int) -> Self:
        """The noise of one column alone."""
        part = slice(at, at + 1) if len(self.numerator) > 1 else slice(None)
        return replace(self, numerator=self.numerator[part], denominator=self.denominator[part])

    def draw(self, draws: Draws, start: int, stop: int) -> Words:
        """A share for each row of `draws`, modulo 2⁶⁴, for the columns from `start` to `stop`.

        `draws` must be secret, be as wide as the stretch, and serve no other stretch or purpose.
        """
        shape = draws.words(0).shape
        if shape[1] != stop - start or not 0 <= start <= stop <= self.numbers:
            raise ValueError(
                f"noise for {self.numbers} numbers was asked for {start} to {stop}, "
                f"from draws {shape[1]} wide"
            )
        numerator, denominator = (
            np.broadcast_to(each[start:stop] if len(each) > 1 else each, shape).ravel()
            for each in (self.numerator, self.denominator)
        )
        up, down = (
            polya(Dice(draws).branch(side), numerator, denominator, self.honest) for side in (0, 1)
        )
        return (up - down).reshape(shape)

    def margin(self, confidence: float = CONFIDENCE, terms: int = 1) -> Floats:
        """Steps within which a column's total noise stays, or the sum of `terms` such totals."""
        shape = self.shape * terms
        scales, where = np.unique(self.scale, return_inverse=True)
        tabled = np.minimum(scales, max(_FINE / math.sqrt(2 * shape), 4.0))
        steps = np.array([_quantile(scale, shape, confidence) for scale in tabled.tolist()], float)
        wide = scales > tabled
        steps[wide] = np.ceil((steps[wide] + 1) * _spread(scales[wide]) / _spread(tabled[wide]))
        return steps[where]


def _spread(scale: Floats) -> Floats:
    """The discrete Laplace law's standard deviation, √(2q)/(1 − q) for q = exp(−1/scale)."""
    return math.sqrt(2) * np.exp(-0.5 / scale) / -np.expm1(-1 / scale)


@lru_cache(maxsize=1024)
def _quantile(scale: float, shape: float, confidence: float) -> int:
    """The least a with P(|X − Y| ≤ a) ≥ confidence, by inverting the characteristic function."""
    deviation = float(_spread(np.array(scale)))
    size = 1 << int(64 * (1 + deviation * math.sqrt(shape))).bit_length()
    angles = np.linspace(0, np.pi, size // 2 + 1)
    chances = np.fft.irfft((1 + deviation**2 * (1 - np.cos(angles))) ** -shape)
    return int(np.searchsorted(2 * np.cumsum(chances[: size // 2]) - chances[0], confidence))
