"""How each round's messages are combined, and how many rounds that takes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hushmean.protocol.base import GPAC, MOST_ROUNDS
from hushmean.protocol.calibration import Calibration
from hushmean.protocol.draws import SeededDraws
from hushmean.protocol.secrets import Secrets
from hushmean.topology.spectrum import Spectrum

# A normal number strays this far, in standard deviations, about once in 4e11.
_TAIL = 7
_TINY = 1e-16


@dataclass(frozen=True)
class Step:
    """One round: y = x⁺ + gain · (W x⁺ − x⁺), then x = earlier + momentum · (y − earlier).

    `earlier` is the node's own message of the round before. The default is the paper's x = W x⁺.
    """

    gain: float = 1.0
    momentum: float = 1.0


def _centre_and_radius(spectrum: Spectrum) -> tuple[float, float]:
    """The spectrum's midpoint, and its radius once that is moved to 0 and 1 is kept at 1."""
    centre = (spectrum.high + spectrum.low) / 2
    return centre, (spectrum.high - centre) / (1 - centre)


def chebyshev_steps(spectrum: Spectrum) -> Iterator[Step]:
    """Steps after k of which the disagreement has shrunk by Tₖ(1/radius), the best possible."""
    centre, radius = _centre_and_radius(spectrum)
    gain = 1 / (1 - centre)
    yield Step(gain)
    momentum = 2.0
    while True:
        momentum = 1 / (1 - radius**2 * momentum / 4)
        yield Step(gain, momentum)


def rounds_to_shrink(factor: float, protocol: GPAC, spectrum: Spectrum) -> int:
    """How many rounds without noise divide the disagreement by `factor`.

    >>> from hushmean.protocol.paper import Plain
    >>> [rounds_to_shrink(1e9, Plain(mixing=m), Spectrum(0, 0.999)) for m in ("plain", "fast")]
    [20713, 339]
    """
    if factor <= 1:
        return 1
    if protocol.mixing == "fast":
        radius = max(_centre_and_radius(spectrum)[1], _TINY)
        return math.ceil(math.acosh(factor) / max(math.acosh(1 / radius), _TINY))
    slowest = max(abs(1 - protocol.step * (1 - end)) for end in (spectrum.low, spectrum.high))
    return math.ceil(math.log(factor) / max(-math.log(max(slowest, _TINY)), _TINY))


def shrinkage_needed(calibration: Calibration, node_count: int, max_degree: int) -> float:
    """The factor that brings every node to agreement, whatever the values in their range.

    The values are at most √n · width/2 from their mean in length. The masks have covariance
    s²L, and L ⪯ (1 + d)(I − W) for the largest degree d. So a polynomial in W that is at most 1
    on the spectrum leaves a node a variance of at most s²(1 + d)(1 − Wᵢᵢ) ≤ s²d.
    """
    random = calibration.mask_scale * math.sqrt(max_degree) + 2 * calibration.sigma
    apart = math.sqrt(node_count) * calibration.bounds.width / 2 + _TAIL * random
    return float((apart / calibration.agreement).max())


def planned_rounds(
    protocol: GPAC, calibration: Calibration, spectrum: Spectrum, node_count: int, max_degree: int
) -> int:
    """The rounds a real node runs. It cannot see the others agree, so public numbers decide."""
    if protocol.rounds is not None:
        return protocol.rounds
    nobody = Secrets(protocol.law, calibration, SeededDraws(np.empty((0, 1), np.uint64)))
    noisy = sum(1 for _ in islice(protocol.schedule(nobody), MOST_ROUNDS))
    factor = shrinkage_needed(calibration, node_count, max_degree)
    return max(noisy - 1, 0) + rounds_to_shrink(factor, protocol, spectrum)
