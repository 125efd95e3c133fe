"""The three protocols of He, Cai, Zhao, Cheng and Guan."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hushmean.errors import InputError
from hushmean.protocol.base import FAST_IF_POSSIBLE, GPAC, Masked, require_size
from hushmean.protocol.secrets import Secrets, Term
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Indices

MASK_PER_SIGMA = 100


@dataclass(frozen=True, kw_only=True)
class Plain(GPAC):
    """Traditional consensus: no noise, and no privacy."""

    name = "plain"

    mixing: Literal["fast", "plain"] = FAST_IF_POSSIBLE

    def schedule(self, secrets: Secrets) -> Iterator[Term]:
        yield from ()

    def noise_size(self, width: Floats) -> Floats:
        return np.zeros_like(width)

    def exposed(self, graph: Graph) -> Indices:
        return np.arange(graph.node_count)


@dataclass(frozen=True, kw_only=True)
class PPAC(GPAC):
    """Mo and Murray's protocol: a node's noise up to round k adds up to ϱᵏν(k)."""

    name = "ppac"

    noise: Any = "normal"

    def schedule(self, secrets: Secrets) -> Iterator[Term]:
        yield secrets.noise(0)
        yield from secrets.fade(self.decay)


@dataclass(frozen=True, kw_only=True)
class OPAC(Masked, GPAC):
    """The paper's Algorithm 1: a node's noise adds up to ν(0), and later to ϱᵏν(k) + Sᵢ.

    Sᵢ = Σⱼ Fᵢⱼ(zᵢⱼ) − Fⱼᵢ(zⱼᵢ) is the sum of secret masks that cancel across each link. With
    fast mixing `rho` is 0 unless given, since privacy rests on ν(0) and the masks alone.

    Attributes:
        mask_scale: the standard deviation of a link's mask; 100σ if None.
        secret_function: your own F, for simulation. It is called as F(i, j, z) with two node
            names and the array of uniform numbers in (0, 1), one a column, that i sent to j.
    """

    name = "opac"

    mixing: Literal["fast", "plain"] = FAST_IF_POSSIBLE
    mask_scale: float | None = None
    secret_function: Callable[[str, str, Floats], Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_size("mask scale", self.mask_scale)
        if self.secret_function is not None and self.mask_scale is not None:
            raise InputError("give mask_scale or secret_function: your function sizes the masks")

    @property
    def decay(self) -> float:
        return 0.0 if self.rho is None and self.mixing == "fast" else super().decay

    def schedule(self, secrets: Secrets) -> Iterator[Term]:
        first = secrets.noise(0)
        yield first
        if self.decay == 0:
            yield secrets.mask - first
        else:
            yield secrets.noise(1, self.decay) - first + secrets.mask
            yield from secrets.fade(self.decay, first=2)

    def mask_size(self, sigma: Floats) -> Floats:
        if self.mask_scale is None:
            return MASK_PER_SIGMA * sigma
        return np.full_like(sigma, self.mask_scale)
