"""How each round's messages are combined, and how many rounds that takes."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from hushmean.protocol.base import GPAC, MOST_ROUNDS
from hushmean.protocol.calibration import Calibration
from hushmean.protocol.noise.draws import SeededDraws
from hushmean.protocol.secrets import Secrets
from hushmean.topology.spectrum import Spectrum

# A normal number strays this far, in standard deviations, about once in 4e11.
_TAIL = 7
_TINY = 1e-16
_NARROW_GAP = 0.003
_SMOOTHING = 1000
_USUAL_SHRINKAGE = 1e14  # from the default masks to the default tolerance


class Step(NamedTuple):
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


def _chebyshev_rounds(factor: float, spectrum: Spectrum) -> int:
    radius = max(_centre_and_radius(spectrum)[1], _TINY)
    return math.ceil(math.acosh(max(factor, 1)) / max(math.acosh(1 / radius), _TINY))


def left_by_smoothing(gap: float) -> float:
    """A bound on (1 − λ)q(λ)² for the opening stage's polynomial q.

    Above that stage's interval, with t = (1 − λ)/√gap, q² is about exp(−7.6t), and t times that
    is at most 1/(7.6e).
    """
    return max(math.sqrt(gap) / 16, 2 / _SMOOTHING**2)


def _stages(spectrum: Spectrum) -> tuple[list[tuple[Spectrum, int]], Spectrum]:
    """The intervals that open a run, with their rounds, and the one that it then stays on."""
    opening = []
    gap = 1 - spectrum.high
    if gap < _NARROW_GAP:
        # Momentum magnifies rounding errors in proportion to the states, and the masks lie mostly
        # in quick modes. Taking those down first keeps the mean from drifting.
        quick = Spectrum(spectrum.low, max(1 - math.sqrt(gap), spectrum.low))
        opening.append((quick, _chebyshev_rounds(_SMOOTHING, quick)))
    if spectrum.slowest is not None:
        # One step aimed at λ₂ removes its mode, and leaves a quicker rest. The step magnifies the
        # other modes, so they are first shrunk by as much.
        slowest = Spectrum(spectrum.slowest.eigenvalue, spectrum.slowest.eigenvalue)
        rest = Spectrum(spectrum.low, spectrum.slowest.others)
        lead = _chebyshev_rounds((1 - spectrum.low) / gap, spectrum)
        usual, shorter = (_chebyshev_rounds(_USUAL_SHRINKAGE, s) for s in (spectrum, rest))
        if lead + 1 + shorter < usual:
            return [*opening, (spectrum, lead), (slowest, 1)], rest
    return opening, spectrum


def fast_steps(spectrum: Spectrum) -> Iterator[Step]:
    """The steps of fast mixing, from public numbers alone."""
    opening, rest = _stages(spectrum)
    for interval, rounds in opening:
        yield from islice(chebyshev_steps(interval), rounds)
    yield from chebyshev_steps(rest)


def rounds_to_shrink(factor: float, protocol: GPAC, spectrum: Spectrum) -> int:
    """How many rounds without noise divide the disagreement by `factor`.

    >>> from hushmean.protocol.paper import Plain
    >>> [rounds_to_shrink(1e9, Plain(mixing=m), Spectrum(0, 0.99)) for m in ("plain", "fast")]
    [2062, 107]
    """
    if factor <= 1:
        return 1
    if protocol.mixing == "fast":
        opening, rest = _stages(spectrum)
        return sum(rounds for _, rounds in opening) + _chebyshev_rounds(factor, rest)
    slowest = max(abs(1 - protocol.step * (1 - end)) for end in (spectrum.low, spectrum.high))
    return math.ceil(math.log(factor) / max(-math.log(max(slowest, _TINY)), _TINY))


def mixing_rounds(
    protocol: GPAC, calibration: Calibration, spectrum: Spectrum, node_count: int, max_degree: int
) -> int:
    """The rounds without noise that bring every node to agreement, for any values in range.

    The values are at most √n · width/2 from their mean in length. The masks have covariance
    s²L, and L ⪯ (1 + d)(I − W) for the largest degree d. So after a polynomial p in W they leave
    a node a variance of at most s²(1 + d) · max (1 − λ)p(λ)², and at most s²d · max p(λ)².
    Masks between partners owe W nothing, and their Laplacian is at most twice their degree.
    """
    masks, gap = float(max_degree), 1 - spectrum.high
    if protocol.mixing == "fast" and gap < _NARROW_GAP:
        masks = (1 + masks) * left_by_smoothing(gap)
    masks += 2 * protocol.most_partners
    random = calibration.mask_scale * math.sqrt(masks) + 2 * calibration.sigma
    apart = math.sqrt(node_count) * calibration.bounds.width / 2 + _TAIL * random
    return rounds_to_shrink(float((apart / calibration.agreement).max()), protocol, spectrum)


def planned_rounds(
    protocol: GPAC, calibration: Calibration, spectrum: Spectrum, node_count: int, max_degree: int
) -> int:
    """The rounds a real node runs. It cannot see the others agree, so public numbers decide."""
    if protocol.rounds is not None:
        return protocol.rounds
    nobody = Secrets(protocol.law, calibration, SeededDraws(np.empty((0, 1), np.uint64)))
    noisy = sum(1 for _ in islice(protocol.schedule(nobody), MOST_ROUNDS))
    return max(noisy - 1, 0) + mixing_rounds(
        protocol, calibration, spectrum, node_count, max_degree
    )
