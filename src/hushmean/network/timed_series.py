"""A series under a roster with a period: the caller's side of a `Timetable`."""

import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from hushmean.errors import InputError
from hushmean.messages import flag
from hushmean.network.contribution import Contribution, Reader
from hushmean.network.party import Party
from hushmean.network.periods.times import period_of, start_of, unix_time
from hushmean.network.periods.timetable import Closed, Event, Fault, Refused, Timetable, filler
from hushmean.network.result import Joined, joined, without_mean
from hushmean.network.series import Series
from hushmean.network.transport.threads import GLANCE_SECONDS
from hushmean.state.bookmark import read_bookmark, write_bookmark
from hushmean.state.record import Attempt
from hushmean.types import Progress, ignore

_MOST_EVENTS = 10_000  # that wait for a caller who is busy. Past it, the oldest are dropped
# None names the period, since a reading may have been taken for the time.
FAULTS = {
    Fault.LATE: "the reading is late or repeated: its period is over",
    Fault.BEHIND: "the time lies long before this series began. Check this machine's clock",
    Fault.AHEAD: "the time lies far ahead of the other parties' times. Check this machine's clock",
}


class TimedSeries(Series):
    """The node's thread takes each period's steps by itself, and leaves events for the caller."""

    def __init__(self, party: Party, progress: Progress = ignore) -> None:
        super().__init__(party, progress)
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._timetable: Timetable | None = None
        numbers, columns = filler(self.terms), self.terms.columns
        like = dict(zip(columns, numbers.tolist(), strict=True)) if columns else numbers
        lone = not columns and len(numbers) == 1
        reader = Reader(self.terms, ignore, series=True)
        self._template = reader.model(float(numbers[0]) if lone else like, sent=False)

    @property
    def timetable(self) -> Timetable:
        assert self._timetable is not None
        return self._timetable

    def open(self) -> int:
        step = super().open()
        journal = self.custody.journal.path
        bookmark = read_bookmark(journal)

        def begin() -> None:
            self._describe(self._template)
            self._epsilon = self.terms.protocol.cost
            save = partial(write_bookmark, journal)
            self._timetable = Timetable(self.node, bookmark, save, self._tell)

        self.do(begin)
        return step // 2

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """To stop and go on later is this series' normal life, so it brings no warning."""
        try:
            yield
        except BaseException:
            self.stop()
            raise

    def do(self, action: Callable[[], None]) -> None:
        """Do something in the node's thread, or raise the error that has stopped it."""
        self.thread.wait(lambda: self.thread.is_running and not self.node.failure, action)

    def require_fit(self, own: Contribution) -> None:
        """A party that sits out must know the shapes, so they are those of the roster."""
        expected = self._template
        if own.layout.digest != expected.layout.digest and not own.size == expected.size == 1:
            raise InputError(
                f"under {flag('--every')}, a reading is one number unless the roster has "
                f"{flag('--column')} or {flag('--length')}. This roster takes "
                f"{expected.layout.text}, got {own.layout.text[:200]}"
            )

    def offer(self, period: int, own: Contribution | None) -> Refused | None:
        numbers, answers = None, list[Refused | None]()
        if own is not None:
            numbers = np.array(own.data.row.segments[0].read(0, own.size), np.float64)
        self.do(lambda: answers.append(self.timetable.offer(period, numbers)))
        return answers[0]

    def next_event(self, seconds: float = GLANCE_SECONDS) -> Event | None:
        """The next event, if one comes in time."""
        with suppress(queue.Empty):
            return self._events.get(timeout=seconds)
        if not self.thread.is_running:
            self.do(ignore)
        return None

    def remaining_event(self) -> Event | None:
        """An event that has come already, even if the node has stopped since."""
        with suppress(queue.Empty):
            return self._events.get_nowait()
        return None

    def average(self, own: Contribution | None, when: object) -> Joined:
        """The result of the period in which `when` lies."""
        period = period_of(unix_time(when), self.terms.every)
        if own is not None:
            self.require_fit(own)
        with self.guarded():
            event: Event | None = self.offer(period, own)
            while event is None or event.period != period:
                event = self.next_event()
            if isinstance(event, Closed):
                return self.result(event, own)
            if event.fault is not Fault.LATE:
                self.do(self.timetable.excuse)
        raise InputError(FAULTS[event.fault])

    def result(self, closed: Closed, own: Contribution | None = None) -> Joined:
        """A period's result, in the container of `own`."""
        party, own = self.party, own or self._template
        start = start_of(closed.period, self.terms.every)
        if closed.total is None:
            return without_mean(party, own, closed.counted, self.new_warnings(), start)
        step = closed.step // 2  # a roll comes before each sum
        self.judge(own, step)
        self.judge_absence(closed.counted)
        attendance = self.attendance(closed.counted)
        closed.total.tolerance = attendance.tolerance
        warnings = self.new_warnings()
        return joined(party, own, [closed.total], attendance, party.note, warnings, step, start)

    def pause(self, seconds: float) -> None:
        """Stop, and keep the journal. A sum that is under way first gets `seconds` to finish."""
        deadline = time.monotonic() + seconds
        while self.timetable.is_summing and self.thread.is_running and time.monotonic() < deadline:
            time.sleep(GLANCE_SECONDS / 10)
        self.stop()

    # What follows runs in the node's thread.

    def _tell(self, event: Event) -> None:
        me, sealed = self.party.me, self.terms.survive
        if sealed and isinstance(event, Closed) and event.total and event.counted >> me & 1:
            self.custody.ledger.record(event.counted, self._epsilon, event.step)
        if self._events.qsize() >= _MOST_EVENTS:
            with suppress(queue.Empty):
                self._events.get_nowait()
        self._events.put(event)

    def _approve(self, attempt: Attempt) -> None:
        """The ledger hears only of attempts that this party's reading goes into."""
        if (counted := self.timetable.counted(attempt.members)) >> self.party.me & 1:
            super()._approve(attempt._replace(members=counted))

    def _report(self) -> None:
        self._note_step()
        if self._timetable and self._timetable.proceed():
            assert self.thread.driver is not None
            self.thread.driver.pump_soon()
