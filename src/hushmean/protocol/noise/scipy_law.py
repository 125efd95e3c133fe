"""Any continuous SciPy distribution as noise, with its δ found numerically."""

import math
from typing import Any

import numpy as np

from hushmean.errors import InputError
from hushmean.protocol.noise.draws import Draws
from hushmean.protocol.noise.laws import Noise, unit_interval
from hushmean.types import Floats

_QUANTILES = 2048
_PEAKS_REFINED = 8
_ZOOMS = 10


class SciPyNoise(Noise):
    """A distribution's shape, moved to mean 0 and standard deviation 1.

    One with no variance, such as Cauchy's, is centred on its median and scaled to the
    interquartile range of a standard normal. Both of SciPy's interfaces serve.

    >>> from scipy import stats
    >>> round(SciPyNoise(stats.expon()).disclosure(0.2), 6)  # 1 − exp(−0.4)
    0.32968
    """

    name = "scipy"

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        try:
            if hasattr(distribution, "ppf"):
                self._quantile, deviation = distribution.ppf, distribution.std()
            else:
                self._quantile, deviation = distribution.icdf, distribution.standard_deviation()
            self._centre, self._scale = float(distribution.mean()), float(deviation)
            if not math.isfinite(self._centre + self._scale):
                lower, self._centre, upper = self._quantile(np.array([0.25, 0.5, 0.75])).tolist()
                self._scale = (upper - lower) / 1.3489795003921634
            # At a discrete law's quantile, the density is missing or infinite.
            usable = self._scale > 0 and math.isfinite(distribution.pdf(self._quantile(0.37)))
        except (AttributeError, TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                "noise must be a name or a continuous SciPy distribution with valid parameters, "
                f"such as scipy.stats.gamma(2); got {type(distribution).__name__}"
            )

    def standard(self, draws: Draws, stream: int) -> Floats:
        drawn = np.asarray(self._quantile(unit_interval(draws.words(stream))), np.float64)
        return (drawn - self._centre) / self._scale

    def disclosure(self, epsilon: float, sigma: float = 1.0) -> float:
        return self._best_window(epsilon / sigma * self._scale)[1]

    def best_guess(self, epsilon: float, sigma: float = 1.0) -> float:
        centre = self._best_window(epsilon / sigma * self._scale)[0]
        return (centre - self._centre) / self._scale * sigma

    def _best_window(self, reach: float) -> tuple[float, float]:
        """The centre and the mass of the heaviest window of ±reach.

        Candidates sit at quantiles, so they crowd into every hump however narrow or far out.
        """

        def mass(centres: Floats) -> Floats:
            cdf = self._distribution.cdf
            return np.asarray(cdf(centres + reach) - cdf(centres - reach), np.float64)

        quantiles = self._quantile(np.linspace(1e-12, 1 - 1e-12, _QUANTILES))
        centres = np.unique(np.concatenate([quantiles - reach, quantiles, quantiles + reach]))
        masses = np.pad(mass(centres), 1)
        peaks = np.flatnonzero((masses[1:-1] >= masses[:-2]) & (masses[1:-1] >= masses[2:]))
        peaks = peaks[np.argsort(-masses[1:-1][peaks])[:_PEAKS_REFINED]]
        best = centres[peaks]
        span = np.maximum(
            centres.take(peaks + 1, mode="clip") - best, best - centres.take(peaks - 1, mode="clip")
        )
        for _ in range(_ZOOMS):
            tried = best[:, None] + span[:, None] * np.linspace(-1, 1, 17)
            best, span = tried[np.arange(len(best)), mass(tried).argmax(axis=1)], span / 8
        found = mass(best)
        return float(best[found.argmax()]), float(found.max())
