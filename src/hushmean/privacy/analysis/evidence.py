"""From what an observer holds on each node to δ."""

import math
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hushmean.privacy.analysis.figures import ESTIMATE, EXACT
from hushmean.privacy.analysis.integration import of_error, of_readings
from hushmean.privacy.analysis.leak import HEARD, TRACED, Leak
from hushmean.protocol.disclosure import (
    LARGEST_SHAPED_CROWD,
    Crowd,
    Readings,
    either,
    is_standard,
    normal_hit,
)
from hushmean.protocol.noise.laws import Laplace, Normal
from hushmean.types import Floats, Indices

_SHARE_STEPS = 200
_PAIRED = _SHARE_STEPS + 1
_SHAPE = (3, _PAIRED + 1, *[LARGEST_SHAPED_CROWD + 1] * 3)
_KNOTS = 48
_CERTAIN = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class Evidence:
    """One row a node: its own readings, and a second estimate by way of the other nodes.

    Attributes:
        level: which of the leak's `levels` the node's own readings are.
        variance: that of the second estimate; infinite if there is none.
        unheard, heard, traced, share: its shape: the peers by level, as for a `Crowd`.
        noise_stretch, range_stretch: factors on ε in a bound that moves several nodes at once.
        kind: an index into `KINDS`.
    """

    level: Indices
    variance: Floats
    unheard: Indices
    heard: Indices
    traced: Indices
    share: Floats
    noise_stretch: Floats
    range_stretch: Floats
    kind: Indices

    @classmethod
    def of(cls, count: int, **given: ArrayLike) -> Self:
        """`count` rows. What is not given is that of a node heard once, and nothing else."""
        defaults = {"level": HEARD, "variance": math.inf, "unheard": 0, "heard": 0, "traced": 0}
        defaults |= {"share": 0.0, "noise_stretch": 1.0, "range_stretch": 1.0, "kind": EXACT}
        columns: dict[str, Any] = {
            name: np.full(count, given.get(name, usual), type(usual))
            for name, usual in defaults.items()
        }
        return cls(**columns)

    @classmethod
    def stacked(cls, blocks: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(b, f.name) for b in blocks]) for f in fields(cls)))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))

    def unless(self, rows: Any, other: Self) -> Self:
        """These rows, but the `other`'s where `rows` is set."""
        names = (f.name for f in fields(self))
        return type(self)(*(np.where(rows, getattr(other, n), getattr(self, n)) for n in names))

    def at_best(self, kind: ArrayLike) -> Self:
        """The same, marked no better than `kind`."""
        return replace(self, kind=np.maximum(self.kind, kind))

    def shapes(self, leak: Leak) -> Indices:
        """A number that rows share if they differ only in variance and stretch."""
        counts = np.array([self.unheard, self.heard, self.traced])
        steps = np.rint(self.share.clip(0, 1) * _SHARE_STEPS).astype(np.int64)
        peer = np.take([level.variance for level in leak.levels], counts.argmax(axis=0))
        paired = (counts.sum(axis=0) == 1) & (self.variance <= peer) & (peer < math.inf)
        steps = np.where(paired, _PAIRED, steps * (counts.sum(axis=0) <= LARGEST_SHAPED_CROWD))
        return np.asarray(
            np.ravel_multi_index((self.level, steps, *(counts * (steps > 0))), _SHAPE)
        )

    def strongest(self, leak: Leak) -> Self:
        """Few rows, among which the worst is found at any ε."""
        keys = np.stack([self.range_stretch, self.noise_stretch, self.shapes(leak)])
        order = np.lexsort((self.variance, *keys))
        return self[order[np.r_[True, np.diff(keys[:, order]).any(axis=0)]]]


def disclosure(leak: Leak, evidence: Evidence, epsilon: float) -> Floats:
    """δ for each row."""
    deltas = np.empty(len(evidence.level))
    shapes = evidence.shapes(leak)
    order = np.argsort(shapes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(shapes[order])) + 1):
        level, steps, *counts = map(int, np.unravel_index(shapes[rows[0]], _SHAPE))
        peers = tuple((peer, n) for peer, n in zip(leak.levels, counts, strict=True) if n)
        scales = leak.levels[level].scales
        blind = np.minimum(1, 2 * epsilon * evidence.range_stretch[rows] / leak.width)
        with np.errstate(divide="ignore", over="ignore"):
            precision = np.minimum(epsilon**2 / evidence.variance[rows], 1e18)
        if steps == _PAIRED:
            # Given a pair's sum, all that is known of one is known of the other.
            partner, peers = peers[0][0], ()
            scales, blind = scales + partner.scales, either(blind, blind)
            precision = (precision - epsilon**2 / max(partner.variance, 1e-300)).clip(0)
        crowd = _unit_crowd(peers, steps / _SHARE_STEPS)
        reach = epsilon * evidence.noise_stretch[rows]
        noisy = _together(Readings(leak.law, scales), reach, crowd, np.sqrt(precision))
        deltas[rows] = either(blind, noisy)
    if not is_standard(leak.law) and leak.width == math.inf and 0 not in leak.first:
        # With one reading and nothing else, only one of several humps can be chosen.
        alone = (evidence.level == HEARD) & (evidence.variance == math.inf)
        deltas[alone] = leak.law.disclosure(epsilon, leak.first[0])
    return np.where(deltas > _CERTAIN, 1.0, deltas)


def kinds(leak: Leak, evidence: Evidence) -> Indices:
    """Each row's kind. A law with no closed form makes an estimate of all but a certain guess."""
    if is_standard(leak.law):
        return evidence.kind
    certain = (evidence.variance == 0) | ((evidence.level == TRACED) & (0 in leak.later))
    return np.where(certain, evidence.kind, ESTIMATE)


@lru_cache(maxsize=1024)
def _unit_crowd(peers: tuple[tuple[Readings, int], ...], share: float) -> Crowd:
    return Crowd(peers, 1.0, share)


def _together(own: Readings, epsilon: Floats, crowd: Crowd, reach: Floats) -> Floats:
    """δ from a node's own readings and a second estimate, whose ε is `reach` deviations."""
    aided = crowd.hit(reach)
    if isinstance(own.law, Normal) and crowd.is_normal and own.scales and 0 not in own.scales:
        return normal_hit(np.hypot(reach, epsilon / math.sqrt(own.normal_variance)), 1.0)
    most = either(own.hit(epsilon), aided)
    simple = len(own.scales) == 1 and not reach.any()
    if simple or not own.scales or 0 in own.scales or type(own.law) not in (Normal, Laplace):
        return most  # exact for uniform noise
    # Stretched rows have no second estimate, and `most` is exact for them.
    outcomes = of_readings(own, float(epsilon.min()))
    knots = np.unique(reach)
    if len(knots) > _KNOTS:
        inner = knots[(knots > 0) & (knots < 40)]
        inner = np.geomspace(inner[0], inner[-1], _KNOTS) if len(inner) else inner
        knots = np.unique(np.r_[knots[0], inner, knots[-1]])
    joint = np.interp(reach, knots, [(outcomes * of_error(crowd, k)).distance for k in knots])
    return np.where(epsilon > epsilon.min(), most, np.clip(joint, aided, most))
