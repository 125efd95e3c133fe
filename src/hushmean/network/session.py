"""One party's side of a live run: its node, the thread that runs it, and its folder's custody."""

import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from hushmean.computations.loop import Step, Total
from hushmean.errors import HushmeanError, InputError, UnfinishedError
from hushmean.findings.review import review_members
from hushmean.messages import Finding, flag
from hushmean.network.contribution import Contribution
from hushmean.network.core.exchange.keyring import Keyring
from hushmean.network.core.exchange.pairing import Notary, pairing_for
from hushmean.network.core.exchange.row import Row
from hushmean.network.core.node import Node
from hushmean.network.core.states import Phase
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.totals import Opened
from hushmean.network.core.wire.messages import Mark
from hushmean.network.node_thread import NodeThread
from hushmean.network.party import Party
from hushmean.network.result import Attendance
from hushmean.network.transport import sockets
from hushmean.state.custody import Custody
from hushmean.state.record import SEED_BYTES, Attempt, Record
from hushmean.types import Floats, Progress, ignore


class RetakenError(UnfinishedError):
    """A step needs other numbers. It is still due, and the node still runs."""


class Session:
    """What a run with one result and a series share. Each subclass is an `Aggregator`."""

    resume_with = ""
    """What the advice to resume must add to "start it again"."""

    def __init__(self, party: Party, progress: Progress = ignore) -> None:
        self.party, self.terms = party, party.roster.terms
        self.thread = NodeThread(party, progress)
        self._custody: Custody | None = None
        self._attendance: Attendance | None = None
        self._recorded: Opened | None = None
        self._reviewed = self._numbers = 0
        self._epsilon: float | None = None
        self._written: Record | None = None
        self._approved = -1, 0

    @property
    def custody(self) -> Custody:
        assert self._custody is not None
        return self._custody

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """If the block fails, stop the node, and warn if that interrupted a run."""
        try:
            yield
        except RetakenError:
            raise
        except BaseException as error:
            interrupted = self.thread.was_interrupted or not isinstance(error, HushmeanError)
            if self.stop() and interrupted:
                self.party.warn(self.party.secrets_remain(self.resume_with))
            raise

    def stop(self) -> bool:
        """Stop as if killed, and say whether the journal can still resume the run."""
        self.thread.interrupt()
        self.thread.linger()
        if not self.thread.has_started:
            if self._custody is not None:
                self._custody.close()
            return False
        return not (self.node.over and self.node.phase in (Phase.PARTING, Phase.FAILED))

    def leave(self) -> None:
        """Take no more steps. A failure from now on no longer concerns this party."""
        with suppress(HushmeanError):
            self.thread.wait(lambda: self.node.phase is Phase.PARTING, self.node.leave)

    def attendance(self, members: int) -> Attendance:
        if self._attendance is None or self._attendance.bits != members:
            mixing = self.node.gathering.mixing
            assert mixing is not None
            self._attendance = Attendance.of(self.terms, members, mixing)
        return self._attendance

    def _take_custody(self, task: Task) -> None:
        party = self.party
        self.thread.wait_for_folder()
        whose = party.state, party.key.certificate
        self._custody = Custody(
            *whose, self.terms, task.run, task.context, party.warn, party.limits
        )

    def _make_node(self, task: Task, record: Record) -> None:
        # A journal from a backup would otherwise put a new batch under noise that has been used.
        salt = os.urandom(SEED_BYTES) if self.terms.training else b""
        keyring = Keyring(record.seed, task.context, task.me, salt)
        pairing = pairing_for(self.terms, keyring, record.offers, self._notary)
        timeouts = Timeouts(self.terms.names, self.party.timeout, time.monotonic)
        hooks = self._note, self._approve, self.custody.ledger.would_reveal
        self.node = Node(task, record, pairing, timeouts, *hooks)

    def _notary(self) -> Notary:
        from hushmean.network.transport.notary import CardNotary

        return CardNotary(self.party.key, self.terms.cards)

    def _start(self, listener: socket.socket | None = None) -> None:
        with ExitStack() as unless_started:
            if listener := listener or self._listen():
                unless_started.callback(listener.close)
            self.custody.ledger.save()  # only now, so that a port in use leaves no trace of a run
            unless_started.pop_all()
        self.thread.start(
            self.node,
            listener,
            save=self._save,
            report=self._report,
            note=self._note,
            finish=self._finish,
        )

    def _listen(self) -> socket.socket | None:
        if self.party.address is None:
            return None
        try:
            return sockets.listen(self.party.address, self.party.note)
        except InputError:
            if self.node.phase is not Phase.PARTING:
                raise
            return None  # the result is on disk, and dialling out serves those who lack it

    def _describe(self, own: Contribution) -> None:
        """The ledger knows a run by the columns of its first step here."""
        if not self._numbers:
            self.custody.ledger.about(own.ledger_columns, own.size)
            self.custody.ledger.precheck(self.terms.protocol.cost)
            self._numbers = own.size

    def _submitter(self, own: Contribution, step: Step, row: Row, at: int) -> Callable[[], None]:
        def submit() -> None:
            self._describe(own)
            self._epsilon = step.protocol.cost
            self.node.submit(row, at, last=step.last and not self.node.task.is_open_ended)

        return submit

    def _total(self, opened: Opened, row: Row) -> Total:
        attendance = self.attendance(opened.attempt.members)
        blank = row.without_numbers()  # a result may be kept for long, and must not keep the values
        means, sums = partial(opened.means, blank), partial(opened.sums, blank)
        return Total(len(attendance.members), means, sums, attendance.tolerance)

    # What follows runs in the node's thread.

    def _note(self, text: str) -> None:
        self.party.note(text)

    def _approve(self, attempt: Attempt) -> None:
        """Check an attempt against the terms and the ledger, before this party contributes."""
        terms, members, ledger = self.terms, attempt.members, self.custody.ledger
        self._count(attempt)
        if members != self._reviewed:
            self.party.warn(*review_members(terms, self.party.me, members, self._numbers))
            ledger.heed(self.node.gathering.marked[Mark.REVEALED], self.party.me, members)
        elif self._epsilon is None:
            return
        if terms.survive:
            ledger.admit_sealed(members, self._epsilon, attempt.step)
        else:  # with no seal, each attempt's total may come out, under noise of its own
            step = ledger.uncharged_step if self.node.task.has_ballots else 0
            ledger.admit(members, self._epsilon, step)
        self._reviewed = members

    def _count(self, attempt: Attempt) -> None:
        """Tell of each further attempt at a step, unless it is sealed or has a new batch."""
        step, count = self._approved
        self._approved = step, count = attempt.step, count + 1 if step == attempt.step else 1
        if count == 1 or self.terms.survive or self.terms.training:
            return
        said = f"step {step:,} is tried again, in attempt {count}, since a party says it restarted"
        if self._epsilon is None:
            self._note(said)
        else:
            cost = (
                f"{said}. Each attempt has noise of its own, and costs ε = {self._epsilon:g} more"
            )
            self.party.warn(Finding("further attempt", cost, f"{flag('--dp-budget')} limits that"))

    def _save(self, record: Record) -> None:
        try:
            self.custody.journal.write(record, self._written)
            self._written = record
        except InputError as error:
            if self.node.task.has_ballots or not self.node.result:
                raise
            self._note(f"{error}. The mean is known, but a restart would not find it")

    def _report(self) -> None:
        if (opened := self.node.result) is not self._recorded and opened is not None:
            self._recorded, attempt = opened, opened.attempt
            if self.terms.survive and self._numbers and attempt.members >> self.party.me & 1:
                self.custody.ledger.record(attempt.members, self.terms.protocol.cost, attempt.step)

    def _saved_totals(self) -> list[Floats]:
        """What a finished run keeps of its totals."""
        return []

    def _finish(self) -> None:
        node = self.node
        try:
            if node.over and node.failure is not None:
                self.custody.journal.write(node.remains())
            elif node.over:
                self._erase_secrets()
        finally:
            self.custody.close()

    def _erase_secrets(self) -> None:
        try:
            node, totals = self.node, self._saved_totals()
        except UnfinishedError as error:  # a total that no values give
            self.custody.journal.write(Record(failure=str(error)))
            return
        members = node.result.attempt.members if node.result else node.gathering.members
        step = node.steps.step if node.steps and not totals else 0
        try:
            self.custody.erase_secrets(members, node.gathering.mixing, step, totals)
        except InputError as error:
            self._note(f"{error}. The result stands, but the run's secrets are still there")
