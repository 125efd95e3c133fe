"""Normal draws that every machine makes alike, to the last bit.

IEEE 754 fixes the results of +, ×, / and √, and leaves those of log and cos to each library.
"""

import math
from dataclasses import dataclass

import numpy as np

from hushmean.protocol.noise.draws import Draws
from hushmean.protocol.noise.laws import Normal, unit_interval
from hushmean.types import Floats

_LOG_2 = 0.6931471805599453
_ATANH = [1 / (2 * k + 1) for k in range(12)]
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(12)]


def _odd_series(x: Floats, coefficients: list[float]) -> Floats:
    square, total = x * x, np.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total *= square
        total += coefficient
    return total * x


def _log(x: Floats) -> Floats:
    fraction, power = np.frexp(x)
    low = fraction < math.sqrt(0.5)  # which keeps the series short, and exact near x = 1
    fraction = np.ldexp(fraction, low)
    return 2 * _odd_series((fraction - 1) / (fraction + 1), _ATANH) + (power - low) * _LOG_2


@dataclass(frozen=True)
class PortableNormal(Normal):
    """`Normal`'s draws from the same words, but for the last few bits."""

    def standard(self, draws: Draws, stream: int) -> Floats:
        radius: Floats = np.sqrt(-2 * _log(unit_interval(draws.words(stream))))
        return radius * _odd_series(math.pi * (0.5 - unit_interval(draws.words(stream + 1))), _SINE)
