"""The noise that makes a result differentially private."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

from hushmean.protocol.noise.draws import Draws
from hushmean.protocol.noise.shared import SharedNoise
from hushmean.types import Floats, Words

MOST_DELTA = 0.001
"""The most δ that a budget allows in all. A larger δ can let rows out at an ε of 0."""


class NoiseShares(Protocol):
    """Noise that is the sum of the members' shares. Sizes are in grid steps."""

    @property
    def deviation(self) -> Floats:
        """The total's standard deviation."""

    @property
    def reach(self) -> Floats:
        """What the total passes with a chance under 2⁻¹⁰⁰."""

    def draw(self, draws: Draws, start: int, stop: int) -> Words:
        """A share for each row of the secret `draws`, modulo 2⁶⁴, for a stretch of columns."""

    def margin(self, confidence: float = ..., terms: int = ...) -> Floats:
        """What the total stays within, or the sum of `terms` such totals."""


@dataclass(frozen=True)
class Mechanism(ABC):
    """Noise that the members make between them. It spends `epsilon` on the sums that it covers."""

    epsilon: float

    @abstractmethod
    def scale(self, steps: Floats, numbers: int) -> Floats:
        """The noise's size in grid steps, for ranges so many `steps` wide."""

    @abstractmethod
    def noise(self, steps: Floats, numbers: int, members: int, honest: int) -> NoiseShares:
        """The noise from which each member draws its share. Any `honest` shares are enough."""


@dataclass(frozen=True)
class Laplace(Mechanism):
    """Discrete Laplace noise.

    Attributes:
        sensitivity: for each number, how far one row can move it, times the count of numbers that
            a row moves. With None the noise hides a whole party, which can move every number
            across its range.
    """

    sensitivity: Floats | None = field(default=None, compare=False, repr=False)

    def share(self, sums: int) -> Self:
        """The mechanism for one of several sums that divide this ε equally."""
        return replace(self, epsilon=self.epsilon / sums)

    def for_rows(self, sensitivity: Floats) -> Self:
        return replace(self, sensitivity=sensitivity)

    def scale(self, steps: Floats, numbers: int) -> Floats:
        return (steps * numbers if self.sensitivity is None else self.sensitivity) / self.epsilon

    def noise(self, steps: Floats, numbers: int, members: int, honest: int) -> SharedNoise:
        return SharedNoise.at_least(self.scale(steps, numbers), members, honest, numbers)
