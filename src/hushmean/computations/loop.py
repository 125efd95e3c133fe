"""The loop that runs any computation over any aggregator."""

import typing
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from hushmean.computations.result import Result
from hushmean.errors import InputError
from hushmean.protocol.base import Protocol
from hushmean.types import Floats, Note

Data = TypeVar("Data")
_EXACT = np.zeros(1)


class Step(NamedTuple):
    """One sum. All of it is public, and follows from the question and the earlier totals.

    Attributes:
        protocol: how the numbers are added, with their ranges and any noise.
        name: what a message calls the numbers. Without one they go by the question's columns.
        last: whether it is already known that no step follows.
        plan: whatever else `encode` needs, such as a model's coefficients.
    """

    protocol: Protocol
    name: str = ""
    last: bool = False
    plan: Any = None


class Total:
    """What a step reveals: the sum of the `parties`' numbers.

    `means` and `sums` give it stretch by stretch, so that a long vector need not be copied.
    `tolerance` is the most that a mean is off, which is 0 under exact.
    """

    recorded = True
    """False for a stand-in: see `unrecorded`."""

    def __init__(
        self,
        parties: int,
        means: Callable[[], Iterable[Floats]],
        sums: Callable[[], Iterable[NDArray[Any]]],
        tolerance: Floats = _EXACT,
    ) -> None:
        self.parties, self.means, self.sums, self.tolerance = parties, means, sums, tolerance

    @classmethod
    def of(
        cls, parties: int, mean: Floats, sum: Floats | None = None, tolerance: Floats = _EXACT
    ) -> Self:
        return cls(
            parties, lambda: [mean], lambda: [mean * parties if sum is None else sum], tolerance
        )

    def kept(self) -> "Total":
        """The same total, whose `means` are worked out only once."""
        return Total(self.parties, lambda: [self.mean], self.sums, self.tolerance)

    @cached_property
    def mean(self) -> Floats:
        return _joined(self.means())

    @cached_property
    def sum(self) -> NDArray[Any]:
        return _joined(self.sums())


def _joined(stretches: Iterable[NDArray[Any]]) -> NDArray[Any]:
    first, *rest = stretches
    return np.concatenate([first, *rest]) if rest else first


class Computation(ABC, Generic[Data]):
    """A result made of one or more sums over the parties' private `Data`."""

    @abstractmethod
    def next_step(self, totals: Sequence[Total]) -> Step | None:
        """The step after these totals, or None if there is no more to add.

        It must depend on public totals alone, so that all parties agree and a restart can replay
        it. To refuse to go on, return None, and raise the refusal in `finish`.
        """

    @abstractmethod
    def encode(self, step: Step, data: Data) -> Any:
        """The numbers to add, as parties × numbers, within the ranges of the step's protocol."""

    @abstractmethod
    def finish(self, totals: Sequence[Total], data: Data, note: Note) -> Result:
        """The figures, from the totals. The data are used only for the figures' shape."""

    @abstractmethod
    def committed(self, data: Data) -> Iterable[NDArray[Any]]:
        """All that `encode` reads of one party's data, which a restart must bring unchanged."""


class Aggregator(typing.Protocol):
    """A way to add: simulated, on MPI ranks, by processes on one machine, or connected."""

    def add(self, step: Step, numbers: Any) -> Total: ...


def compute(computation: Computation[Data], data: Data, aggregator: Aggregator) -> list[Total]:
    totals: list[Total] = []
    while (step := computation.next_step(totals)) is not None:
        totals.append(aggregator.add(step, computation.encode(step, data)))
    return totals


def saved_form(totals: Sequence[Total]) -> list[Floats]:
    """Each total's mean and sum, the last first. Releases up to 0.2.0 saved the first alone."""
    pairs = ((total.mean, _with_remainders(total)) for total in reversed(totals))
    return [np.asarray(array, "<f8") for pair in pairs for array in pair]


def _with_remainders(total: Total) -> NDArray[Any]:
    """A float rounds an integer past 2⁵³, so such sums are followed by what rounding takes off."""
    floats, end = np.empty(len(total.mean)), 0
    for stretch in total.sums():
        floats[end : (end := end + len(stretch))] = stretch
    if max(floats.max(), -floats.min()) < 2**53 or total.sum.dtype.kind == "f":
        return floats
    return np.concatenate([floats, total.sum - floats.astype(np.int64)])


def _restored(parties: int, tolerance: Floats, mean: Floats, sums: Floats | None = None) -> Total:
    if sums is not None and len(sums) > len(mean):
        sums = sums.astype(np.int64).reshape(2, -1).sum(axis=0)
    return Total.of(parties, mean, sums, tolerance)


class Replay:
    """Gives the totals of a run that is over, from their `saved_form`, and adds nothing."""

    def __init__(self, parties: int, saved: Sequence[Floats], tolerance: Floats = _EXACT) -> None:
        self._left = [
            _restored(parties, tolerance, *saved[at : at + 2]) for at in range(0, len(saved), 2)
        ]
        self._has_all = len(saved) > 1

    def add(self, step: Step, numbers: Any) -> Total:
        if not (self._has_all or step.last):
            return unrecorded(self._left[0].parties, numbers.shape[-1])
        if not self._left:
            raise InputError("the saved run has fewer steps than this question takes")
        return self._left.pop()


def unrecorded(parties: int, size: int) -> Total:
    """Stands in for the first of two totals, which 0.2.0 did not keep once it had the second.

    That release's only computation of two steps takes its whole result from the second total.
    """
    total = Total.of(parties, np.zeros(size))
    total.recorded = False
    return total
