"""The rival protocols that the paper cites, each written as a noise schedule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hushmean.checks import require_number, require_whole
from hushmean.errors import InputError
from hushmean.protocol.base import GPAC
from hushmean.protocol.noise.laws import Laplace
from hushmean.protocol.secrets import Secrets, Term
from hushmean.topology.graph import Graph
from hushmean.types import Indices


@dataclass(frozen=True, kw_only=True)
class DP(GPAC):
    """Nozari, Tallapragada and Cortés's differentially private consensus (arXiv 1512.09039).

    A node sends its state plus Laplace noise η(k) = ϱᵏν(k), moves `pace` of the way toward its
    neighbours, and keeps `gain` · η(k) in its state. What it keeps is never taken back, so the
    nodes agree on a noisy mean by design. `rho=0` perturbs each value once.
    """

    name = "dp"
    keeps_mean = False

    noise: Any = "laplace"
    gain: float = 1.0
    pace: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("gain", self.gain, "between 0 and 2", lambda gain: 0 < gain < 2)
        require_number("pace", self.pace, "above 0 and at most 1", lambda pace: 0 < pace <= 1)
        if self.law != Laplace():
            raise InputError(f"dp's guarantee needs laplace noise, got {self.law.name}")
        if self.gain != 1 and self.decay <= abs(self.gain - 1):
            raise InputError(
                f"rho must be above |gain − 1| = {abs(self.gain - 1):g}, got {self.decay:g}"
            )

    @classmethod
    def huang(cls, gain: float = 0.8, **settings: Any) -> Self:
        """Huang, Mitra and Dullerud's scheme: state ← (1 − gain) · state + gain · W x⁺."""
        return cls(gain=gain, pace=gain, **settings)

    @property
    def step(self) -> float:
        return self.pace

    def schedule(self, secrets: Secrets) -> Iterator[Term]:
        before = secrets.noise(0)
        yield before
        for k in range(1, secrets.last_audible(self.decay) + 1):
            now = secrets.noise(k, self.decay**k)
            yield now - (1 - self.gain) * before
            before = now
        if self.gain != 1:
            yield -(1 - self.gain) * before

    def differential_privacy(self, change: float, sigma: float) -> float:
        """The ε of differential privacy for one value changed by `change`, all messages heard.

        The same messages need η(k) shifted by change · (1 − gain)ᵏ, against a Laplace scale of
        ϱᵏσ/√2. The costs add up to √2 · change/σ · ϱ/(ϱ − |1 − gain|).

        >>> round(DP().differential_privacy(change=1, sigma=2**0.5), 9)
        1.0
        """
        rounds = 1 if self.gain == 1 else self.decay / (self.decay - abs(1 - self.gain))
        return math.sqrt(2) * change / sigma * rounds

    def exposed(self, graph: Graph) -> Indices:
        return np.empty(0, np.int64)


@dataclass(frozen=True, kw_only=True)
class Offset(GPAC):
    """Manitara and Hadjicostis's protocol: `offsets` random offsets, then their sum taken back."""

    name = "offset"

    offsets: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("offsets", self.offsets, 1, 100)

    def schedule(self, secrets: Secrets) -> Iterator[Term]:
        total = np.zeros(())
        for k in range(self.offsets):
            total = total + secrets.noise(k)
            yield secrets.noise(k)
        yield -total
