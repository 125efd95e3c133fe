"""The round-by-round arithmetic of GPAC, for one real node or for all nodes as rows."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from hushmean.errors import InputError
from hushmean.protocol.base import GPAC
from hushmean.protocol.catalog import PROTOCOLS
from hushmean.protocol.mixing import Step, fast_steps
from hushmean.protocol.secrets import Fade, Secrets, Term
from hushmean.topology.spectrum import Spectrum
from hushmean.types import Floats


class RoundSequence:
    """Which step and which noise each round takes. With no `spectrum`, mixing is plain.

    `quiet_rounds` counts the rounds mixed since the schedule ended.
    """

    def __init__(
        self, shape: tuple[int, ...], protocol: GPAC, secrets: Secrets, spectrum: Spectrum | None
    ) -> None:
        self.round = 0
        self.quiet_rounds = 0
        self._shape = shape
        self._secrets = secrets
        self._schedule = iter(protocol.schedule(secrets))
        self._tallied = protocol.keeps_mean and type(protocol) not in PROTOCOLS.values()
        self._net_noise: Floats = np.zeros(shape[1:])
        self._carry: Floats = np.zeros(())
        self._noisy_step = Step(protocol.step)
        self._quiet_steps: Iterator[Step] = repeat(self._noisy_step)
        if protocol.mixing == "fast" and spectrum is not None:
            self._quiet_steps = fast_steps(spectrum)

    def net_noise(self) -> Floats:
        """For each column, a node's average θ(0) + … + θ(k), if a user's schedule is to cancel."""
        return self._net_noise / self._shape[0]

    def _next_term(self) -> Term | None:
        term = next(self._schedule, None)
        if term is not None and self._tallied:
            term = self._numbers(term) if isinstance(term, Fade) else self._carried(term)
            self._net_noise += term.sum(axis=0)
        return term

    def _carried(self, term: Floats) -> Floats:
        """What the grid takes off one term goes to the next, or a slow fade would lose its tail."""
        numbers = self._numbers(term)
        owed = self._carry + (term - numbers)
        steps = self._secrets.calibration.snap(owed)
        self._carry = owed - steps
        return numbers + steps

    def _first_message(self, state: Floats) -> Floats:
        return self._with_noise(state, self._next_term())

    def _next_round(self) -> tuple[Step, Term | None]:
        """This round's step and the next round's θ. Acceleration waits for the noise to end."""
        self.round += 1
        term = self._next_term()
        if term is not None:
            return self._noisy_step, term
        self.quiet_rounds += 1
        return next(self._quiet_steps), None

    def _with_noise(self, state: Floats, term: Term | None) -> Floats:
        return state if term is None else state + self._numbers(term)

    def _numbers(self, term: Term) -> Floats:
        try:
            numbers = np.broadcast_to(self._secrets.resolve(term), self._shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the schedule's θ({self.round}) must be numbers of shape {self._shape}"
            ) from error
        if not np.isfinite(numbers).all():
            raise InputError(f"the schedule's θ({self.round}) is not finite")
        return numbers


class Consensus(RoundSequence):
    """Holds x(k) as `state` and x⁺(k) as `message`, both relative to the calibration's origin.

    Each round, send `message` to the neighbours and pass W x⁺(k) to `absorb`.
    """

    def __init__(
        self, values: Floats, protocol: GPAC, secrets: Secrets, spectrum: Spectrum | None
    ) -> None:
        super().__init__(values.shape, protocol, secrets, spectrum)
        self.state = secrets.calibration.start(values)
        self.message = self._earlier = self._first_message(self.state)

    def absorb(self, mixed: Floats) -> None:
        """Finish a round from W x⁺(k), an array that this call takes over."""
        step, term = self._next_round()
        self._apply(step, mixed)
        self.state = mixed
        self._earlier, self.message = self.message, self._with_noise(mixed, term)

    def _apply(self, step: Step, mixed: Floats) -> None:
        if step.gain != 1:
            mixed -= self.message
            mixed *= step.gain
            mixed += self.message
        if step.momentum != 1:
            mixed -= self._earlier
            mixed *= step.momentum
            mixed += self._earlier
