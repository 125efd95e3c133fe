"""What a node alone knows: its noise and the masks on its links."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from hushmean.protocol.calibration import Calibration
from hushmean.protocol.noise.draws import Draws
from hushmean.protocol.noise.laws import Noise, Normal
from hushmean.types import Floats, Indices


class Fade(NamedTuple):
    """θ(k) = now · ν(k) − before · ν(k − 1), not yet drawn, so that a kernel can draw it."""

    round: int
    now: float
    before: float


Term: TypeAlias = Floats | Fade
"""One round's θ, for some rows and columns."""


def link_mask(draws: Draws, calibration: Calibration, law: Normal | None = None) -> Indices:
    """Fᵢⱼ(zᵢⱼ) − Fⱼᵢ(zⱼᵢ) from a link's own draws, in grid steps, so that sums of them are exact.

    The end that comes first in the graph adds it, and the other subtracts it.
    """
    mask = (law or Normal()).draw(draws, 0, calibration.mask_scale, calibration.grid)
    return (mask / calibration.grid).astype(np.int64)


class Secrets:
    """The randomness of one node, or of all nodes as rows. A noise schedule is built from it.

    `mask` is the paper's Sᵢ, the sum of a node's link masks; over all nodes it adds up to 0.
    """

    def __init__(
        self, law: Noise, calibration: Calibration, draws: Draws, mask_steps: Indices | int = 0
    ) -> None:
        self.law = law
        self.calibration = calibration
        self.draws = draws
        self.mask: Floats = mask_steps * calibration.grid
        self._latest: dict[tuple[int, float], Floats] = {}

    def noise(self, round_: int, scale: float = 1.0) -> Floats:
        """scale · ν(round), on the grid. The same arguments give the same numbers."""
        if (round_, scale) not in self._latest:
            sigma, grid = scale * self.calibration.sigma, self.calibration.grid
            noise = self.law.draw(self.draws, round_, sigma, grid)
            noise.flags.writeable = False
            self._latest = {(round_, scale): noise}
        return self._latest[round_, scale]

    def last_audible(self, rho: float) -> int:
        """The last round k in which ϱᵏσ is not lost under the grid."""
        steps = float((self.calibration.sigma / self.calibration.grid).max())
        return int(math.log(steps) / -math.log(rho)) if rho > 0 and steps > 1 else 0

    def fade(self, rho: float, first: int = 1) -> Iterator[Fade]:
        """θ(k) = ϱᵏν(k) − ϱᵏ⁻¹ν(k − 1) from round `first`, until all of it is taken back."""
        last = max(self.last_audible(rho), first - 1)
        for k in range(first, last + 2):
            yield Fade(k, rho**k if k <= last else 0.0, rho ** (k - 1))

    def resolve(self, term: Term) -> Floats:
        """A term as numbers on the grid."""
        if isinstance(term, Fade):
            before = self.noise(term.round - 1, term.before)
            return self.noise(term.round, term.now) - before
        return self.calibration.snap(term)
