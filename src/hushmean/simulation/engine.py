"""The array engine: one sparse product a round, with SciPy."""

import typing
from collections.abc import Callable
from typing import TYPE_CHECKING

from scipy.linalg.blas import daxpy, dscal

from hushmean.protocol.base import GPAC
from hushmean.protocol.consensus import Consensus
from hushmean.protocol.mixing import Step
from hushmean.protocol.secrets import Secrets
from hushmean.topology.spectrum import DENSE_LIMIT, Spectrum
from hushmean.types import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LONGEST_UNTHREADED = 10_000  # past this, OpenBLAS starts threads that cost more than they save


class Rounds(typing.Protocol):
    """All nodes of a run in progress."""

    round: int
    quiet_rounds: int

    @property
    def state(self) -> Floats: ...

    @property
    def message(self) -> Floats: ...

    def advance(self) -> tuple[Floats, Floats]:
        """Run one round, and give each column's least and greatest state."""
        ...

    def silent(self) -> bool:
        """Whether the coming round adds no noise at any node."""
        ...


class Engine(typing.Protocol):
    def multiply(self, vector: Floats) -> Floats:
        """W times a vector."""
        ...

    def start(
        self, values: Floats, protocol: GPAC, secrets: Secrets, spectrum: Spectrum | None
    ) -> Rounds: ...


class ArrayRounds(Consensus):
    def __init__(
        self,
        values: Floats,
        protocol: GPAC,
        secrets: Secrets,
        spectrum: Spectrum | None,
        multiply: Callable[[Floats], Floats],
    ) -> None:
        super().__init__(values, protocol, secrets, spectrum)
        self._multiply = multiply

    def advance(self) -> tuple[Floats, Floats]:
        self.absorb(self._multiply(self.message))
        state = self.state
        if state.shape[1] == 1:  # a third of the time that `min` and `max` take on a small graph
            return state[state.argmin()].copy(), state[state.argmax()].copy()
        return state.min(axis=0), state.max(axis=0)

    def _apply(self, step: Step, mixed: Floats) -> None:
        if step.momentum == 1 or len(mixed) <= DENSE_LIMIT or mixed.size > _LONGEST_UNTHREADED:
            return super()._apply(step, mixed)
        # The same step in a third of the time, though not to a real node's last bit.
        flat, message = mixed.reshape(-1, copy=False), self.message.ravel()
        daxpy(message, flat, a=-1.0)
        dscal(step.momentum * step.gain, flat)
        daxpy(message, flat, a=step.momentum)
        daxpy(self._earlier.ravel(), flat, a=1 - step.momentum)
        return None

    def silent(self) -> bool:
        return bool((self.state == self.message).all())


class ArrayEngine:
    """Runs rounds with any mixing matrix, in the graph's own order of nodes."""

    def __init__(self, matrix: "csr_array") -> None:
        self._matrix = matrix

    def multiply(self, vector: Floats) -> Floats:
        product: Floats = self._matrix @ vector
        return product

    def start(
        self, values: Floats, protocol: GPAC, secrets: Secrets, spectrum: Spectrum | None
    ) -> Rounds:
        return ArrayRounds(values, protocol, secrets, spectrum, self.multiply)
