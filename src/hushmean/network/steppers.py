"""How a group takes its steps. Each kind of series has a class, whose methods say what it allows.

The third kind, a private training, is in `trainer.py`, which only a training imports.
"""

from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

from hushmean.computations.loop import Total
from hushmean.conflicts import refuse
from hushmean.errors import InputError
from hushmean.messages import Level, as_doubt, flag, level_of
from hushmean.network.contribution import Contribution, Reader
from hushmean.network.core.exchange.row import Row
from hushmean.network.core.totals import Opened
from hushmean.network.result import Joined, joined
from hushmean.network.series import Series
from hushmean.network.session import RetakenError
from hushmean.network.short_step import ShortStep
from hushmean.network.timed_series import TimedSeries
from hushmean.types import Indices

_T = TypeVar("_T")


class Stepper:
    """The part of a step that all kinds share. `BlockingGroup` documents the public methods.

    Attributes:
        step: the step that is due.
        ended: when the latest step ended, by the monotonic clock.
    """

    def __init__(self, session: Series, on_stop: Callable[[], None]) -> None:
        self.session, self.step, self.ended = session, 0, -float("inf")
        self._party, self._on_stop = session.party, on_stop
        self._remarks: list[str] = []
        self._earlier_remarks: list[str] = []
        self._reader = Reader(session.terms, self._remark, self._party.reading, series=True)

    def open(self) -> None:
        party, session = self._party, self.session
        session.terms.require_compatible(series=True)
        party.judge()
        with session.guarded():
            self.step = session.open()
            if self.step:
                party.note(f"step {self.step:,} is due")
            if missed := session.node.result:
                session.judge_absence(missed.attempt.members)

    def average(self, values: Any, weight: float | None, time: object) -> Joined:
        refuse("training", "values")

    def sample(self, rows: int) -> Indices:
        refuse("gradients", "no_training")

    def sum_gradients(self, gradients: Any, weight: object) -> Joined:
        refuse("gradients", "no_training")

    def latest(self, like: Any, weight: float | None) -> Joined | None:
        if (opened := self.session.node.result) is None:
            return None
        own = self._shaped_like(like, weight)
        return self._result(opened, own, self.session.read(opened, own), self._party.warnings)

    def _shaped_like(self, like: Any, weight: float | None) -> Contribution:
        """A contribution that is never sent, and only gives a result its shapes."""
        return self._reader.model(like, weight, sent=False)

    def _begin_step(self) -> None:
        self._earlier_remarks, self._remarks = self._remarks, []

    def _remark(self, text: str) -> None:
        """Note what concerns one step alone, unless the step before had the same remark."""
        if text not in self._remarks:
            self._remarks.append(text)
            if text not in self._earlier_remarks:
                self._party.note(text)

    def _take_step(self, own: Contribution) -> tuple[Opened, Joined]:
        due = self.step
        self.session.judge(own, due)
        opened, totals = self._waiting_for(self.session.take_step, own, due)
        return opened, self._result(opened, own, totals, self._finish_step(opened, due))

    def _waiting_for(self, work: Callable[..., _T], *arguments: object) -> _T:
        """An error in the middle of a step stops this party, as a kill would."""
        try:
            return work(*arguments)
        except RetakenError:
            raise
        except BaseException:
            self._on_stop()
            with self.session.guarded():
                raise

    def _finish_step(self, opened: Opened, due: int) -> list[str]:
        """Move on to the next step, and return the warnings for this one."""
        party, attempt = self._party, opened.total.attempt
        self.step, self.ended = attempt.step + 1, monotonic()
        self.session.judge_absence(attempt.members)
        warnings = self.session.new_warnings()
        if self._remarks:
            warnings += [text for text in self._remarks if level_of(text) is Level.DOUBT]
        if attempt.step > due or not attempt.members >> party.me & 1:
            said = (
                f"this party was too late for step {due:,}, or cut off. This is the result "
                f"of step {attempt.step:,}, which does not hold its values"
            )
            party.alarm(said)
            warnings.append(said)
        return warnings

    def _result(
        self, opened: Opened, own: Contribution, totals: list[Total], warnings: list[str]
    ) -> Joined:
        attempt, weighted = opened.attempt, self.session.terms.max_weight
        if opened.total.layout != own.layout.digest:
            advice = ". Give a weight if, and only if, it had one" if weighted else ""
            raise InputError(
                f"step {attempt.step:,} had other shapes than {own.layout.text[:200]}{advice}"
            )
        attendance = self.session.attendance(attempt.members)
        result = joined(self._party, own, totals, attendance, self._remark, warnings, attempt.step)
        for text in result.warnings[len(warnings) :]:
            self._remark(as_doubt(text))
        return result


class PlainStepper(Stepper):
    """Each call of `average` is the next step."""

    _short: ShortStep | None = None

    def average(self, values: Any, weight: float | None, time: object) -> Joined:
        if time is not None:
            raise InputError(f"a time needs a roster with a period: give it {flag('--every')}")
        self._begin_step()
        if weight is None and (short := self._short) and (row := short.row_of(values)):
            return self._take_short_step(short, row)
        own = self._reader.model(values, weight)
        opened, result = self._take_step(own)
        if weight is None and not self._remarks:
            self._short = ShortStep.after(self._party, values, own, opened, result)
        return result

    def _take_short_step(self, short: ShortStep, row: Row) -> Joined:
        due, session = self.step, self.session
        opened = self._waiting_for(session.add_row, short.own, short.step, row, due)
        warnings = self._finish_step(opened, due)
        if result := short.result(opened, due, warnings):
            return result
        self._short = None
        return self._result(opened, short.own, session.read(opened, short.own), warnings)


class TimedStepper(Stepper):
    """A reading's time says which period it belongs to, and the node takes the steps itself."""

    session: TimedSeries

    def average(self, values: Any, weight: float | None, time: object) -> Joined:
        if time is None:
            raise InputError("this roster has a period, so give each reading its `time`")
        self._begin_step()
        own = None if values is None else self._reader.model(values, weight)
        try:
            result = self.session.average(own, time)
        finally:
            if not self.session.thread.is_running:
                self._on_stop()
        self.ended = monotonic()
        self.step = self.step if result.step is None else result.step + 1
        return result

    def latest(self, like: Any, weight: float | None) -> None:
        return None
