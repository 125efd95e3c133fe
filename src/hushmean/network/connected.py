"""A run with one result, from this party's values to its `Joined`."""

import socket
import time
from collections.abc import Callable
from typing import Any

from hushmean.computations.loop import Replay, Step, Total, compute, saved_form, unrecorded
from hushmean.conflicts import require_compatible
from hushmean.errors import UnfinishedError, listing
from hushmean.network.contribution import Contribution
from hushmean.network.core.exchange.codec import is_long
from hushmean.network.core.exchange.keyring import derive
from hushmean.network.core.exchange.row import Row
from hushmean.network.core.task import RunKind, Task, context_of
from hushmean.network.result import Attendance, Joined, joined
from hushmean.network.session import Session
from hushmean.types import Floats, ignore


class Connected(Session):
    """Adds each step with the other parties, unless the journal has its total already.

    Attributes:
        ended: when the latest total was on disk.
    """

    resume_with = "with the same values "

    def take_part(
        self, own: Contribution, deliver: Callable[[Joined], None] = ignore, linger: bool = False
    ) -> Joined:
        """Pass the result to `deliver` at once, and then serve the neighbours who still lack it.

        Without `linger`, a slow neighbour is served in the background.
        """
        failure = None
        with self.guarded():
            totals, attendance = self.add_up(own)
            try:
                deliver(result := self._result(own, totals, attendance))
            except Exception as error:
                failure = error  # the neighbours need this party, whatever became of its result
            (self.thread.linger if linger else self.thread.part)()
        if failure is not None:
            raise failure
        return result

    def add_up(
        self, own: Contribution, listener: socket.socket | None = None
    ) -> tuple[list[Total], Attendance]:
        """Return as soon as the last total is on disk. The node may still be serving others."""
        require_compatible(every=self.terms.every, once=True)
        self._own, self._listener, self.ended = own, listener, 0.0
        self._rows: list[Row] = []
        self._made: dict[int, Total] = {}
        self._take_custody(task := self._task(own))
        if (saved := self.custody.saved) is not None and saved.is_over:
            stored = self.custody.stored_totals(own.ledger_columns, own.size, own.is_table)
            self.custody.close()
            assert saved.mixing is not None
            attendance = Attendance.of(self.terms, saved.members, saved.mixing)
            replay = Replay(len(attendance.members), stored, attendance.tolerance)
            return compute(own.computation, own.data, replay), attendance
        self._make_node(task, self.custody.starting_point(task.values, self.party.note))
        self._describe(own)
        totals = compute(own.computation, own.data, self)
        if not self.thread.has_started:  # the journal had every total
            self.node.leave()
            self._start(self._listener)
        self.leave()
        assert self.node.result is not None
        return totals, self.attendance(self.node.result.attempt.members)

    def _task(self, own: Contribution) -> Task:
        party, first = self.party, own.computation.next_step([])
        # Several trees need ballots. Released nodes expect none in a run of one step, and with
        # ballots a restart would spend a second ε.
        may_spread = self.terms.confirms_totals and self.terms.protocol.cost is None
        is_spread = may_spread and is_long(own.size)
        single = first is not None and first.last and not (self.terms.survive or is_spread)
        digest, before = party.key.secret, (context_of(party.roster, party.run), own.layout.digest)
        for numbers in own.computation.committed(own.data):
            spelt = (numbers + 0.0).astype("<f8", copy=False).tobytes()  # −0 is 0
            digest = derive(digest, "values", *before, spelt)
        kind = RunKind.SINGLE if single else RunKind.COMPUTATION
        return Task(party.roster, party.me, party.run, kind, own.layout, own.size, digest)

    def add(self, step: Step, numbers: Any) -> Total:
        at, node = len(self._rows), self.node
        self._rows.append(row := self._own.row(step, numbers))
        if max(node.totals, default=-1) < at:
            submit = self._submitter(self._own, step, row, at)
            if not self.thread.has_started:
                submit()  # a refusal must come before anything listens, and leave the run id unused
                self._start(self._listener)
                submit = ignore
            self.thread.wait(lambda: max(node.totals, default=-1) >= at, submit)
        try:
            (total := self._total_of(at)).mean  # noqa: B018
        except UnfinishedError:  # pass the total on, so that the others refuse it too
            if self.thread.has_started:
                self.leave()
                self.thread.part()
            raise
        return total

    def _total_of(self, at: int) -> Total:
        """Both threads need each total, so they share it and decode it once."""
        if (opened := self.node.totals.get(at)) is None:
            return unrecorded(self.node.gathering.members.bit_count(), self._rows[at].size)
        return self._made.setdefault(at, self._total(opened, self._rows[at]).kept())

    def _result(self, own: Contribution, totals: list[Total], attendance: Attendance) -> Joined:
        party = self.party
        result = joined(party, own, totals, attendance, party.note, party.warnings)
        if result.absent:
            party.note(f"the run left out {listing(result.absent)}")
        party.warn_of_result(result.warnings)
        return result

    def _note(self, text: str) -> None:
        self.thread.note(text)  # the caller is waiting, and takes notes in its own thread

    def _report(self) -> None:
        if self.node.result is not self._recorded:
            self.ended = time.time()
        super()._report()

    def _saved_totals(self) -> list[Floats]:
        return saved_form([self._total_of(at) for at in range(len(self._rows))])
