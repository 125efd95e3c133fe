"""Noise laws: how to draw them on the binary grid, and how often they can be guessed."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hushmean.protocol.noise.draws import LANES, Draws
from hushmean.types import Floats, Words

ROOT_3 = math.sqrt(3)
_CELLS_PER_SIGMA = 2.0**24


def unit_interval(words: Words) -> Floats:
    """Uniform numbers strictly between 0 and 1."""
    numbers = (words >> np.uint64(12)).view(np.int64).astype(np.float64)
    numbers += 0.5
    numbers *= 2.0**-52
    return numbers


def uniform_reach(sigma: Floats, grid: Floats) -> Floats:
    """How many grid steps uniform noise reaches to either side."""
    return np.floor(ROOT_3 * sigma / grid)


class Noise(ABC):
    """A law with mean 0 and standard deviation 1, which a protocol scales by σ."""

    name: ClassVar[str]

    @abstractmethod
    def standard(self, draws: Draws, stream: int) -> Floats:
        """Draws at σ = 1, from `stream` and, if need be, the next."""

    @abstractmethod
    def disclosure(self, epsilon: float, sigma: float = 1.0) -> float:
        """The paper's δ: the most probability that any window of ±ε holds."""

    def best_guess(self, epsilon: float, sigma: float = 1.0) -> float:
        """The centre of that window."""
        return 0.0

    def draw(self, draws: Draws, round_: int, sigma: Floats, grid: Floats) -> Floats:
        """Noise that lies on the grid and can reach every point of it.

        A float pushed through a quantile function skips grid points in the tails, and each gap
        rules out values. So the law picks a small cell, and a further word the point inside.
        """
        stream = LANES * round_
        cell = np.maximum(grid, np.ldexp(1 / _CELLS_PER_SIGMA, np.frexp(sigma)[1]) * (sigma > 0))
        points = (cell / grid).astype(np.uint64)
        inside = (draws.words(stream + 2) & (points - np.uint64(1))).view(np.int64)
        noise: Floats = np.rint(self.standard(draws, stream) * (sigma / cell))
        noise *= cell
        noise += (inside - (points // 2).astype(np.int64)) * grid
        return noise


@dataclass(frozen=True)
class Uniform(Noise):
    """Uniform on ±√3σ, with δ = min(1, ε/(√3σ)).

    >>> round(Uniform().disclosure(0.2), 5)
    0.11547
    """

    name = "uniform"

    def standard(self, draws: Draws, stream: int) -> Floats:
        return ROOT_3 * (2 * unit_interval(draws.words(stream)) - 1)

    def disclosure(self, epsilon: float, sigma: float = 1.0) -> float:
        return min(1.0, epsilon / (ROOT_3 * sigma))

    def draw(self, draws: Draws, round_: int, sigma: Floats, grid: Floats) -> Floats:
        reach = uniform_reach(sigma, grid)
        # The grid has under 2⁴⁶ points in reach, so the remainder is even to one part in 2¹⁸.
        steps = draws.words(LANES * round_) % (2 * reach + 1).astype(np.uint64)
        noise: Floats = (steps.view(np.int64) - reach) * grid
        return noise


@dataclass(frozen=True)
class Normal(Noise):
    """δ = erf(ε/(σ√2))."""

    name = "normal"

    def standard(self, draws: Draws, stream: int) -> Floats:
        radius: Floats = np.sqrt(-2 * np.log(unit_interval(draws.words(stream))))
        return radius * np.cos(math.pi * unit_interval(draws.words(stream + 1)))

    def disclosure(self, epsilon: float, sigma: float = 1.0) -> float:
        return math.erf(epsilon / (sigma * math.sqrt(2)))


@dataclass(frozen=True)
class Laplace(Noise):
    """δ = 1 − exp(−√2 ε/σ)."""

    name = "laplace"

    def standard(self, draws: Draws, stream: int) -> Floats:
        words = draws.words(stream)
        size = np.log(unit_interval(words)) / math.sqrt(2)
        return np.where(words & np.uint64(1), size, -size)

    def disclosure(self, epsilon: float, sigma: float = 1.0) -> float:
        return -math.expm1(-math.sqrt(2) * epsilon / sigma)
