"""`hushmean node --follow` under a roster with a period. No line of input can stop it."""

import os
import queue
import signal
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from hushmean.cli.feeds.backlog import Backlog
from hushmean.cli.feeds.lines import print_result, raw_lines, require_streams, without_source
from hushmean.cli.feeds.metrics import Metrics
from hushmean.cli.feeds.readings import Line, LineReader
from hushmean.errors import InputError, UnfinishedError
from hushmean.network.party import Party
from hushmean.network.periods.roll import horizon
from hushmean.network.periods.times import FeedClock, spelt_time, start_of
from hushmean.network.periods.timetable import Closed, Event, Fault
from hushmean.network.timed_series import FAULTS, TimedSeries
from hushmean.network.transport.threads import GLANCE_SECONDS

_LINES_AHEAD = 16
_EXCUSE_SECONDS = 1.0  # after a wrong time, for a feed that has the right line next
_PARTING_SECONDS = 8.0
_HANDOVER_SECONDS = 0.5
_FINISHING_SECONDS = 2.0
_NEXT_LINE_SECONDS = 0.02  # within which a feed that has more lines brings one
_MISDATED = "its time is ahead of the lines that follow. Check this machine's clock"


def follow_the_clock(party: Party, metrics_file: Path | None) -> None:
    """Return at the end of the input, or on SIGTERM. Either way the same command goes on later."""
    require_streams(party)
    series = TimedSeries(party)
    with Metrics(metrics_file, series) as metrics, series.guarded():
        meter = _Meter(series, metrics)
        with meter.stopped_by_sigterm():
            meter.run()


class _Meter:
    def __init__(self, series: TimedSeries, metrics: Metrics) -> None:
        self._series, self._metrics, self._party = series, metrics, series.party
        self._every = series.terms.every
        self._lines: queue.Queue[Line | None] = queue.Queue(_LINES_AHEAD)
        self._backlog = Backlog(0, horizon(self._every))
        self._is_offered = False  # the backlog's first line
        self._excuse_at: float | None = None
        self._is_open = self._must_stop = False

    @contextmanager
    def stopped_by_sigterm(self) -> Iterator[None]:
        def stop(*_: object) -> None:
            self._must_stop = True
            if not self._is_open:
                self._series.thread.interrupt()

        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = signal.signal(signal.SIGTERM, stop)
        try:
            yield
        except UnfinishedError:
            if not self._must_stop:
                raise
        finally:
            signal.signal(signal.SIGTERM, before)

    def run(self) -> None:
        series = self._series
        series.open()
        self._is_open = True
        if due := series.timetable.bookmark.due:
            self._party.note(
                f"the last period here was {spelt_time(start_of(due - 1, self._every))}"
            )
        clock = FeedClock(self._every, due * self._every - 1e-3)
        party, backlog = self._party, self._backlog
        self._reader = LineReader(series.terms, party.reading, clock, party.note, self._skip)
        backlog.passed = due - 1
        threading.Thread(target=self._read_input, args=[_own_input()], daemon=True).start()
        while not self._must_stop:
            if event := series.next_event(GLANCE_SECONDS if self._is_offered else 0):
                self._show(event)
            elif backlog.lines:
                self._drop_misdated()
                if not self._is_offered:
                    self._offer()
            elif backlog.has_ended:
                self._part()
                return
            elif not self._take_line(GLANCE_SECONDS):
                self._excuse_if_due()
        series.pause(_FINISHING_SECONDS)
        while event := series.remaining_event():
            self._show(event)

    def _read_input(self, stream: BinaryIO) -> None:
        """A live feed waits out any outage. A file, or a feed that has ended, must finish."""
        timeouts = self._series.node.timeouts
        timeouts.outlasts_outages = _is_live(stream)
        try:
            for number, text in enumerate(raw_lines(stream), 1):
                self._lines.put(Line(number, text))
        except OSError as error:
            self._party.alarm(f"cannot read the input: {error.strerror}")
        finally:
            timeouts.outlasts_outages = False
            self._lines.put(None)

    def _take_line(self, seconds: float) -> bool:
        """Add the next line to the backlog. Return whether one, or the end, came in time."""
        try:
            line = self._lines.get(timeout=seconds)
        except queue.Empty:
            return False
        if line is None:
            self._backlog.has_ended = True
        elif timed := self._reader.timed(line):
            self._backlog.append(timed)
        return True

    def _excuse_if_due(self) -> None:
        if self._excuse_at is not None and time.monotonic() > self._excuse_at:
            self._excuse_at = None
            self._series.do(self._series.timetable.excuse)

    def _drop_misdated(self) -> None:
        """While a line would make this meter sit periods out, read on to see if it is right."""
        backlog, timetable = self._backlog, self._series.timetable
        if not backlog.starts_with_a_jump or backlog.lines[0].period <= timetable.bookmark.due:
            return
        while backlog.may_grow and not self._must_stop and self._take_line(_NEXT_LINE_SECONDS):
            pass
        while misdated := backlog.drop_misdated():
            for line in misdated:
                self._skip(line.number, _MISDATED, Fault.AHEAD.value)
            if self._is_offered:
                self._is_offered = False
                self._series.do(timetable.withdraw)

    def _offer(self) -> None:
        line = self._backlog.lines[0]
        try:
            if own := self._reader.contribution(line):
                self._series.require_fit(own)
        except InputError as error:
            self._complain(line.number, "bad", f"{without_source(error)}. It counts as a gap")
            own = None
        self._is_offered, self._excuse_at = True, None
        if refused := self._series.offer(line.period, own):
            self._show(refused)

    def _show(self, event: Event) -> None:
        backlog, line = self._backlog, None
        if self._is_offered and backlog.lines[0].period == event.period:
            line, self._is_offered = backlog.pop(), False
            if isinstance(event, Closed) or event.fault is Fault.LATE:
                backlog.passed = max(backlog.passed, line.period)
        if isinstance(event, Closed):
            result = self._series.result(event)
            print_result(result)
            self._metrics.count(result)
        elif line:
            self._complain(line.number, event.fault.value, FAULTS[event.fault])
            if event.fault is not Fault.LATE:
                self._excuse_at = time.monotonic() + _EXCUSE_SECONDS

    def _skip(self, number: int, why: str, kind: str = "bad") -> None:
        self._complain(number, kind, f"{why}. The line is skipped")

    def _complain(self, number: int, kind: str, text: str) -> None:
        self._metrics.errors[kind] += 1
        self._party.alarm(f"line {number:,}: {text}")

    def _part(self) -> None:
        """Stay a moment, so that others whose feeds are a little longer wait no timeout."""
        series = self._series
        series.do(series.timetable.end)
        deadline = time.monotonic() + min(_PARTING_SECONDS, self._party.timeout)
        while series.thread.is_running and not self._must_stop and time.monotonic() < deadline:
            if series.timetable.is_idle:
                deadline = min(deadline, time.monotonic() + _HANDOVER_SECONDS)
            time.sleep(GLANCE_SECONDS / 2)
        series.pause(_FINISHING_SECONDS)


def _is_live(stream: BinaryIO) -> bool:
    try:
        return not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return False


def _own_input() -> BinaryIO:
    """Python aborts at exit if a thread is still reading from `sys.stdin`'s own buffer."""
    try:
        return open(sys.stdin.fileno(), "rb", closefd=False)
    except OSError:
        return sys.stdin.buffer
