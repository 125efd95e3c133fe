"""From a name or a SciPy distribution to a noise law."""

from typing import Any

from hushmean.checks import require_positive
from hushmean.errors import InputError
from hushmean.protocol.noise.laws import Laplace, Noise, Normal, Uniform

NOISES: dict[str, Noise] = {law.name: law for law in (Uniform(), Normal(), Laplace())}


def noise_law(noise: Any) -> Noise:
    """The law that a name, a `Noise` or a SciPy distribution stands for."""
    if isinstance(noise, Noise):
        return noise
    if isinstance(noise, str):
        if noise not in NOISES:
            raise InputError(f"noise must be one of {', '.join(NOISES)}, got {noise!r}")
        return NOISES[noise]
    from hushmean.protocol.noise.scipy_law import SciPyNoise

    return SciPyNoise(noise)


def disclosure(epsilon: float, sigma: float = 1.0, noise: Any = "uniform") -> float:
    """The paper's δ for one broadcast: the most that any window of ±ε holds of the noise.

    `noise` is a name or a SciPy distribution. `audit` gives δ for stronger observers.

    >>> round(disclosure(0.2, noise="normal"), 5)
    0.15852
    """
    require_positive("epsilon", epsilon)
    require_positive("sigma", sigma)
    return noise_law(noise).disclosure(epsilon, sigma)
