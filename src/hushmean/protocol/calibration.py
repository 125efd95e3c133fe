"""A protocol's sizes for one run: noise, masks, tolerance and the grid they share."""

import math
from typing import NamedTuple, Self

import numpy as np

from hushmean.errors import InputError
from hushmean.protocol.bounds import Bounds
from hushmean.types import Floats

RELATIVE_TOLERANCE = 1e-9

# Room for the noise, in σ. It also keeps the grid coarse enough for `Uniform.draw` to be even.
_NOISE_ROOM = 512
# Room for a node's masks, in their standard deviations.
_MASK_ROOM = 8
# Masks are added as integers, so a larger hub's sum is exact too and is only rounded afterwards.
_WIDEST_HUB = 1024
# What float64 mixing loses of the mean, as a share of the numbers mixed.
_DRIFT = 2e-15
_ROUNDING_SHARE = 0.75


class Calibration(NamedTuple):
    """Public sizes in the values' units, each with one entry or one entry a column.

    Nodes work on value − `origin`, so a range far from 0 costs no digits. `rounding` is the
    part of the tolerance that the grid and float64 may use up.
    """

    bounds: Bounds
    sigma: Floats
    mask_scale: Floats
    tolerance: Floats
    origin: Floats
    grid: Floats
    rounding: Floats

    @classmethod
    def fit(
        cls,
        bounds: Bounds,
        sigma: Floats,
        mask_scale: Floats,
        tolerance: Floats,
        max_degree: int,
    ) -> Self:
        """Choose the finest power-of-two grid on which value + noise + masks is exact."""
        far = np.maximum(np.abs(bounds.low), np.abs(bounds.high)) > 4 * bounds.width
        middle = np.where(far, (bounds.low + bounds.high) / 2, 0.0)
        size = np.maximum(bounds.high - middle, middle - bounds.low) + bounds.width
        masks = mask_scale * math.sqrt(min(max_degree, _WIDEST_HUB))
        grid = np.ldexp(1.0, np.frexp(size + _NOISE_ROOM * sigma + _MASK_ROOM * masks)[1] - 53)
        rounding = grid / 2 + _DRIFT * (size + sigma + mask_scale)
        origin = np.rint(middle / grid) * grid
        return cls(bounds, sigma, mask_scale, tolerance, origin, grid, rounding)

    @property
    def least_tolerance(self) -> Floats:
        return self.rounding / _ROUNDING_SHARE

    @property
    def agreement(self) -> Floats:
        """How close mixing must bring the nodes for the result to be within the tolerance."""
        return np.maximum(self.tolerance - self.rounding, 0).clip(self.tolerance / 4, None)

    def require_reachable(self) -> None:
        worst = int((self.least_tolerance / self.tolerance).argmax())
        if self.tolerance[worst] < self.least_tolerance[worst]:
            sigma, masks = self.sigma[worst], self.mask_scale[worst]
            cause = f" with σ = {sigma:g}" if sigma > 0 else ""
            cause += f" and masks of scale {masks:g}" if masks > 0 else ""
            raise InputError(
                f"a tolerance of {self.tolerance[worst]:g} is unreachable in float64{cause}. "
                f"Ask for {self.least_tolerance[worst] * 1.06:.1e} or more"
                + (", lower the noise and masks, or use the exact protocol" if cause else "")
            )

    def snap(self, numbers: Floats) -> Floats:
        """The nearest grid points."""
        return np.rint(numbers / self.grid) * self.grid

    def start(self, values: Floats) -> Floats:
        """x(0): values relative to the origin, on the grid."""
        return self.snap(values - self.origin)
