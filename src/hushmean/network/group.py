"""Any number of averages over one set of connections."""

import os
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Self

from hushmean.errors import InputError, UnfinishedError
from hushmean.network.contribution import Contribution
from hushmean.network.core.states import Phase
from hushmean.network.core.task import Task
from hushmean.network.core.totals import Result
from hushmean.network.join import guarded, off_the_loop
from hushmean.network.party import DEFAULT_TIMEOUT, Party
from hushmean.network.result import Joined, Outcome, joined
from hushmean.network.roster.keys import Identity
from hushmean.network.roster.terms import Roster
from hushmean.network.session import Session
from hushmean.types import Note, Progress, ignore


def connect(
    roster: Roster | str | os.PathLike[str],
    key: Identity | str | os.PathLike[str],
    *,
    run: str,
    listen: str | None = None,
    timeout: float | str = DEFAULT_TIMEOUT,
    state: str | os.PathLike[str] | None = None,
    fingerprint: str | None = None,
    allow_repeat: bool = False,
    dp_budget: float | None = None,
    proxy: str | None = None,
    proxy_password_file: str | os.PathLike[str] | None = None,
    progress: Progress = ignore,
    note: Note = ignore,
) -> "Group":
    """Meet the other parties once, for a series of averages. The arguments are those of `join`.

    Use it with `async with`, or await it and call `close`. Leaving the block ends the series
    for good, unless an error causes it. After an error, or a kill, the same run id resumes it.
    """
    return Group(BlockingGroup(Party.given(locals()), progress))


def connect_blocking(
    roster: Roster | str | os.PathLike[str],
    key: Identity | str | os.PathLike[str],
    *,
    run: str,
    listen: str | None = None,
    timeout: float | str = DEFAULT_TIMEOUT,
    state: str | os.PathLike[str] | None = None,
    fingerprint: str | None = None,
    allow_repeat: bool = False,
    dp_budget: float | None = None,
    proxy: str | None = None,
    proxy_password_file: str | os.PathLike[str] | None = None,
    progress: Progress = ignore,
    note: Note = ignore,
) -> "BlockingGroup":
    """`connect` for code that is not async. It returns once the step that is due is known."""
    return BlockingGroup(Party.given(locals()), progress).open()


class BlockingGroup:
    """One party's end of a series. Its links stay alive between the steps.

    Attributes:
        step: the step that the next `average` is for. It starts at 0, or where the others are.
    """

    def __init__(self, party: Party, progress: Progress = ignore) -> None:
        self._party, self._terms = party, party.roster.terms
        self._session = Session(party, progress)
        self._turn = threading.Lock()
        self._longest = 0
        self._open = False
        self.step = 0

    def open(self) -> Self:
        party, session = self._party, self._session
        party.judge()
        with guarded(party, session):
            session.open(Task(party.roster, party.me, party.run))
            session.wait(lambda: session.node.phase is Phase.IDLE)
        assert session.node.steps is not None
        self.step, self._open = session.node.steps.step, True
        if self.step:
            party.note(f"step {self.step:,} is due")
        return self

    @contextmanager
    def _using(self) -> Iterator[None]:
        if not self._open:
            raise UnfinishedError("this group is closed")
        if not self._turn.acquire(blocking=False):
            raise InputError("a group takes one step at a time")
        try:
            yield
        finally:
            self._turn.release()

    def average(self, values: Any, *, weight: float | None = None) -> Joined:
        """Take one step. The mean comes in the container, types and devices of `values`, with
        integers rounded. Each step may have other shapes, as long as all parties' agree.

        Args:
            values: anything that `join` takes. They must not change until this call returns.
            weight: how much this party counts, up to the roster's `max_weight`.

        Raises:
            InputError: these values cannot be used. Nothing was sent, so mend them and call again.
            UnfinishedError: the series cannot go on. The message names who is missing.
        """
        party, due = self._party, self.step
        with self._using():
            own = party.reader.model(values, weight)
            if own.row.size > 2 * self._longest:
                self._longest = own.row.size
                party.judge_length(own)
            with guarded(party, self._session):
                result = self._session.submit(own, due)
            attempt, warnings = result.attempt, party.warnings
            self.step = attempt.step + 1
            if attempt.step > due or not attempt.members >> party.me & 1:
                said = f"this party was too late for step {due:,}, or cut off. "
                said += (
                    f"This is the result of step {attempt.step:,}, which does not hold its values"
                )
                party.alarm(said)
                warnings = [*warnings, said]
            return self._shaped(result, own, warnings)

    def latest(self, like: Any, *, weight: float | None = None) -> Joined | None:
        """The result of the step before `step`, or None if nobody who is there still has it.

        A party that was restarted catches up with this. Give values of that step's shapes, and a
        weight if it had weights. Neither is sent.
        """
        with self._using():
            if (result := self._session.node.result) is None:
                return None
            return self._shaped(
                result, self._party.reader.model(like, weight), self._party.warnings
            )

    def _shaped(self, result: Result, own: Contribution, warnings: list[str]) -> Joined:
        party, attempt, mixing = self._party, result.attempt, self._session.node.gathering.mixing
        if result.total.layout != own.row.layout.digest:
            raise InputError(f"step {attempt.step:,} had other shapes than {own.row.layout.text}")
        assert mixing is not None
        outcome = Outcome(result.means(own.row), attempt.members, mixing, attempt.step)
        return joined(self._terms, own, party.run, outcome, party.note, warnings)

    def close(self) -> None:
        """End the series at this party, for good, and erase its secrets."""
        if self._open:
            session, self._open = self._session, False
            with guarded(self._party, session):
                session.leave()
                session.part()

    def linger(self) -> None:
        """After `close`, wait for any neighbour that is still being served in the background."""
        with guarded(self._party, self._session):
            self._session.linger()

    def _abandon(self) -> None:
        if self._open:
            self._open = False
            self._session.interrupt()
            self._session.linger()
            if self._session.holds_secrets and self._session.node.failure is None:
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

    def __init__(self, group: BlockingGroup) -> None:
        self._group, self._session = group, group._session

    @property
    def step(self) -> int:
        """The step that the next `average` is for. It starts at 0, or where the others are."""
        return self._group.step

    async def average(self, values: Any, *, weight: float | None = None) -> Joined:
        """See `BlockingGroup.average`. To cancel it stops this party as a kill would."""
        return await off_the_loop(self._session, lambda: self._group.average(values, weight=weight))

    async def latest(self, like: Any, *, weight: float | None = None) -> Joined | None:
        """See `BlockingGroup.latest`."""
        return await off_the_loop(self._session, lambda: self._group.latest(like, weight=weight))

    async def close(self) -> None:
        """End the series at this party, for good, and erase its secrets."""
        await off_the_loop(self._session, self._group.close)

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Self:
        if not self._group._open:
            await off_the_loop(self._session, self._group.open)
        return self

    async def __aexit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        await off_the_loop(self._session, lambda: self._group.__exit__(kind, error, trace))
