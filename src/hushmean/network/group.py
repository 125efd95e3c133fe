"""Any number of averages over one set of connections."""

import asyncio
import atexit
import os
import threading
from collections.abc import Callable, Generator
from contextlib import suppress
from datetime import datetime
from functools import partial
from time import monotonic, sleep
from types import TracebackType
from typing import Any, NoReturn, Self, TypeVar, Unpack

from hushmean.errors import InputError, UnfinishedError
from hushmean.keywords import require_known, showing_keywords
from hushmean.network.join import off_the_loop, prepared
from hushmean.network.party import Party, PartyKeywords, RosterSource
from hushmean.network.result import Joined
from hushmean.network.series import Series
from hushmean.network.steppers import PlainStepper, Stepper, TimedStepper
from hushmean.network.timed_series import TimedSeries
from hushmean.network.transport.threads import Worker
from hushmean.roster.keys import KeySource
from hushmean.types import Indices, Progress, ignore

_T = TypeVar("_T")
_HANDOVER_SECONDS = 2.0
_OPEN: set["BlockingGroup"] = set()


@atexit.register
def _stop_open_groups() -> None:
    """An exit may be a crash, so it ends no series. The last result is still passed on."""
    with suppress(KeyboardInterrupt):
        if ended := [group._stepper.ended for group in list(_OPEN)]:
            sleep(max(0, max(ended) + _HANDOVER_SECONDS - monotonic()))
        for group in list(_OPEN):
            group._abandon()


if hasattr(os, "register_at_fork"):  # a child has the groups, and not their threads
    os.register_at_fork(after_in_child=_OPEN.clear)


@showing_keywords
def connect(
    roster: RosterSource, key: KeySource, *, run: str, **given: Unpack[PartyKeywords]
) -> "Group":
    """Meet the other parties once, for a series of averages. The arguments are those of `join`.

    Use it with `async with`, or await it and call `close`. Leaving the block ends the series
    for good, unless an error causes it. After an error, or a kill, the same run id resumes it.
    """
    return Group(roster, key, run, given)


@showing_keywords
def connect_blocking(
    roster: RosterSource, key: KeySource, *, run: str, **given: Unpack[PartyKeywords]
) -> "BlockingGroup":
    """`connect` for code that is not async. It returns once the step that is due is known."""
    return BlockingGroup(
        Party.prepare(roster, key, run, given), given.get("progress") or ignore
    ).open()


def _stepper(party: Party, progress: Progress, on_stop: Callable[[], None]) -> Stepper:
    if party.roster.terms.training:
        from hushmean.network.trainer import Trainer

        return Trainer(Series(party, progress), on_stop)
    if party.roster.terms.every:
        return TimedStepper(TimedSeries(party, progress), on_stop)
    return PlainStepper(Series(party, progress), on_stop)


class BlockingGroup:
    """One party's end of a series. Its links stay alive between the steps.

    Attributes:
        step: the step that the next `average` is for. It starts at 0, or where the others are.
    """

    def __init__(self, party: Party, progress: Progress = ignore) -> None:
        self._party, self._stepper = party, _stepper(party, progress, self._mark_stopped)
        self._session = self._stepper.session
        self._turn = threading.Lock()
        self._stopped = False

    @property
    def step(self) -> int:
        return self._stepper.step

    @step.setter
    def step(self, step: int) -> None:
        self._stepper.step = step

    def __repr__(self) -> str:
        state = f"step {self.step:,} is due" if self in _OPEN else "closed"
        return f"Group(run={self._party.run!r}, {state})"

    def open(self) -> Self:
        self._stepper.open()
        _OPEN.add(self)
        return self

    def _in_turn(self, work: Callable[..., _T], *arguments: object) -> _T:
        if self not in _OPEN:
            advice = ": connect again, with the same run id, to resume" if self._stopped else ""
            raise UnfinishedError(f"this group is closed{advice}")
        if not self._turn.acquire(blocking=False):
            raise InputError("a group takes one step at a time")
        try:
            return work(*arguments)
        finally:
            self._turn.release()

    def average(
        self, values: Any, *, weight: float | None = None, time: datetime | float | None = None
    ) -> Joined:
        """Take one step. The mean comes in the container, types and devices of `values`, with
        integers rounded. Each step may have other shapes, as long as all parties' agree.

        Args:
            values: anything that `join` takes. They must not change until this call returns.
            weight: how much this party counts, up to the roster's `max_weight`.
            time: under a roster with `every`, when the reading was taken. The result is that of
                its period. Values of None sit the period out, and so does a later time.

        Raises:
            InputError: these values or weights cannot be used, so mend them and call again. Only
                if the parties' shapes differ, or `dp_budget` is spent, does the group close.
            UnfinishedError: the series cannot go on. The message names who is missing.
        """
        return self._in_turn(self._stepper.average, values, weight, time)

    def sample(self, rows: int) -> Indices:
        """Draw the next step's batch in a private training, as rising indices below `rows`.

        Each row is taken with the roster's `sample_rate`, so a batch may be empty. Keep it secret,
        and its size too. Until its gradients are summed, a further call gives the same batch.

        Raises:
            InputError: the training has used all of its steps, or an empty batch was not summed.
        """
        return self._in_turn(self._stepper.sample, rows)

    def sum_gradients(self, gradients: Any, *, weight: None = None) -> Joined:
        """Take one step of a private training: clip each row's gradient, add noise, and sum.

        The result's `sum` comes in the container, types and devices of `gradients`, without the
        axis of rows. Its `epsilon` is what the training has spent so far.

        Args:
            gradients: arrays or tensors, in any mappings and lists. Each has one gradient for
                each row of the batch along its first axis, even if the batch is empty.
            weight: is always refused, since it could reveal the size of the batch.

        Raises:
            InputError: there is no batch, or these are not its gradients. Call again. Only if
                the parties' shapes differ, or `dp_budget` is spent, does the group close.
            UnfinishedError: a party is missing. Or, without `survive`, one has restarted: the
                group then stays open, and the step needs a new batch.
        """
        return self._in_turn(self._stepper.sum_gradients, gradients, weight)

    def latest(self, like: Any, *, weight: float | None = None) -> Joined | None:
        """The result of the step before `step`, or None if nobody who is there still has it.

        A party that was restarted catches up with this. Give values of that step's shapes, and a
        weight if it had weights. Neither is sent, so the values need not be in range.
        Under a roster with `every` it is always None.
        """
        return self._in_turn(self._stepper.latest, like, weight)

    def close(self) -> None:
        """End the series at this party, for good, and erase its secrets.

        In the middle of a step, from another thread, it stops this party as a kill would.
        """
        if self._turn.locked():
            self._abandon()
        elif self in _OPEN:
            _OPEN.discard(self)
            with self._session.guarded():
                self._session.leave()
                self._session.thread.part()

    def linger(self) -> None:
        """After `close`, wait for any neighbour that is still being served in the background."""
        with self._session.guarded():
            self._session.thread.linger()

    def _mark_stopped(self) -> None:
        """The group takes no more steps, but the same run id can resume the series."""
        self._stopped = True
        _OPEN.discard(self)

    def _abandon(self) -> None:
        if self in _OPEN:
            self._mark_stopped()
            if self._session.stop() and self._session.node.failure is None:
                self._party.warn(self._party.secrets_remain(""))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
        else:
            self._abandon()


class Group:
    """`BlockingGroup` for async code. All its work happens off the caller's event loop."""

    def __init__(
        self, roster: RosterSource, key: KeySource, run: str, given: PartyKeywords
    ) -> None:
        require_known(given, PartyKeywords)
        self._prepared = partial(prepared, roster, key, run, given)
        self._progress = given.get("progress") or ignore
        self._made: BlockingGroup | None = None
        self._worker = Worker()

    def __repr__(self) -> str:
        return repr(self._made) if self._made else "Group(not connected)"

    @property
    def _group(self) -> BlockingGroup:
        if self._made is None:
            raise InputError("this group is not connected: await it, or use it with `async with`")
        return self._made

    @property
    def step(self) -> int:
        """The step that the next `average` is for. It starts at 0, or where the others are."""
        return self._group.step

    async def average(
        self, values: Any, *, weight: float | None = None, time: datetime | float | None = None
    ) -> Joined:
        """See `BlockingGroup.average`. To cancel it stops this party as a kill would."""
        return await self._do(lambda group: group.average(values, weight=weight, time=time))

    def sample(self, rows: int) -> Indices:
        """See `BlockingGroup.sample`. It waits for nobody, so it is not awaited."""
        return self._group.sample(rows)

    async def sum_gradients(self, gradients: Any, *, weight: None = None) -> Joined:
        """See `BlockingGroup.sum_gradients`. To cancel it stops this party as a kill would."""
        return await self._do(lambda group: group.sum_gradients(gradients, weight=weight))

    async def latest(self, like: Any, *, weight: float | None = None) -> Joined | None:
        """See `BlockingGroup.latest`."""
        return await self._do(lambda group: group.latest(like, weight=weight))

    async def close(self) -> None:
        """End the series at this party, for good, and erase its secrets."""
        await self._do(BlockingGroup.close)

    async def _do(self, work: Callable[[BlockingGroup], _T]) -> _T:
        group = self._group
        try:
            return await off_the_loop(group._session.thread, lambda: work(group), self._worker)
        except asyncio.CancelledError:
            group._abandon()  # its node has stopped already, so this does not block
            raise
        finally:
            if group not in _OPEN:
                self._worker.stop()

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Self:
        if self._made is None:
            self._made = BlockingGroup(await self._prepared(), self._progress)
            await self._do(BlockingGroup.open)
        return self

    async def __aexit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        await self._do(lambda group: group.__exit__(kind, error, trace))

    def __enter__(self) -> NoReturn:
        raise InputError("`connect` goes with `async with`; for `with`, use `connect_blocking`")

    def __exit__(self, *_: object) -> None:
        """`with` looks for this before it enters."""
