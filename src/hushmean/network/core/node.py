"""One party's state machine. It does no I/O: a driver brings messages, the time and a disk.

A driver tells it of each connection (`hello`, `connect`, `disconnect`) and message (`receive`),
and calls `tick` now and then. After any of these it saves `unsaved()`, if there is a record, and
sends what `outgoing` gives for those `due`. Nothing is queued: each connection is sent what it
still lacks, so a cut, a duplicate and a restart need no handling of their own.

The party's own side calls `submit` for each step, reads `totals` or `result`, and may `leave`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from hushmean.errors import HushmeanError, printable
from hushmean.network.core import endings
from hushmean.network.core.agreement.paxos import BallotsSpentError
from hushmean.network.core.confirmation import SplitError
from hushmean.network.core.exchange.pairing import ForgedKeyError, LostJournalError, Pairing
from hushmean.network.core.exchange.row import Layout, Row
from hushmean.network.core.gathering import Gathering
from hushmean.network.core.news import News
from hushmean.network.core.pacemaker import AttemptsError, ChurnError, QuorumLostError
from hushmean.network.core.parting import Parting
from hushmean.network.core.peer_progress import LayoutError
from hushmean.network.core.states import MOVES, Phase, Sent
from hushmean.network.core.steps import Steps
from hushmean.network.core.task import SERIES_LAYOUT, Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.totals import Opened
from hushmean.network.core.wire.messages import (
    Ballot,
    Cause,
    Data,
    Done,
    GatheringMessage,
    Hello,
    Message,
    Part,
    PeerError,
    Ready,
    Release,
    Shapes,
    StepMessage,
    Stop,
    Want,
)
from hushmean.roster.keys import short_fingerprint
from hushmean.roster.members import parties_in
from hushmean.state.record import Attempt, Checkpoint, Confirmation, Record
from hushmean.types import Note, ignore

_T = TypeVar("_T")
_STEP_MESSAGES = Data, Ready, Ballot, Want, Part, Release, Confirmation


@dataclass(eq=False, repr=False)
class _Link:
    """One connection.

    Attributes:
        disputed: this party's layout, if the other end has another.
        held_back: the latest of each kind of message that came before the steps began.
    """

    version: int
    sent: Sent = Sent.HELLO
    disputed: Layout | None = None
    held_back: dict[type, StepMessage] = field(default_factory=dict)


class Node:
    """Routes events to `Gathering`, `Steps` and `Parting`, and moves between the phases.

    It ends with `over`, and then has a `failure` unless it is `PARTING`.

    Attributes:
        due: the neighbours for whom `outgoing` may have something.
        totals: by step, each result that `unsaved` has given to the journal. A series has none. A
            computation that restarts has them all at once. A single run that restarts has its total
            as soon as it has its row, which it needs in order to serve its neighbours.
    """

    def __init__(
        self,
        task: Task,
        record: Record,
        pairing: Pairing,
        timeouts: Timeouts,
        note: Note = ignore,
        approve: Callable[[Attempt], None] = ignore,
        would_reveal: Callable[[int], int] | None = None,
    ) -> None:
        self.task, self.timeouts, self._pairing = task, timeouts, pairing
        self._note, self._approve = note, approve
        self._terms = task.roster.terms
        self.gathering = Gathering(task, record, pairing, timeouts, would_reveal)
        self.neighbours = self.gathering.neighbours
        self.steps: Steps | None = None
        self._news: News | None = None
        self.phase = Phase.ROLL_CALL
        self.failure: HushmeanError | None = None
        self._sent_before_restart = bool(record.offers)
        self._saved, self._dirty = record, True
        self._links: dict[int, _Link] = {}
        self.due: set[int] = set()
        self._submitted: tuple[Row, int] | None = None
        self._layout, self._greetings = task.layout, dict[str, str]()
        self._parting = Parting(task, self.gathering, self._links.keys(), timeouts)
        self._last_step: int | None = None
        self._wants_to_leave = False
        self.totals: Mapping[int, Opened] = {}
        self._proceed()
        self._show_totals()

    def _show_totals(self) -> None:
        self.totals = dict(self.steps.store.opened) if self.steps else {}

    @property
    def result(self) -> Opened | None:
        return self.steps.result if self.steps else None

    def submit(self, row: Row, step: int, last: bool = False) -> None:
        """Bring this party's numbers for a step. `result` will then reach that step or pass it.

        With `last`, the node parts as soon as it has that result.
        """
        self._submitted, self._layout = (row, step), row.layout
        if last:
            self._last_step = step
        self._proceed(routine=True)
        if not self.task.has_ballots:  # a total that comes at once comes from the journal
            self._show_totals()

    def leave(self) -> None:
        """Part as soon as no submitted step is unfinished. It may be called in any phase."""
        self._wants_to_leave = True
        self._proceed()

    @property
    def awaited(self) -> list[int]:
        """Whom this party is waiting for."""
        match self.phase:
            case Phase.ROLL_CALL:
                return self.gathering.awaited
            case Phase.SET_UP | Phase.EXCHANGE if self.steps and self.task.survives_losses:
                return self.steps.awaited
            case Phase.SET_UP | Phase.EXCHANGE:
                return (self.steps and self.steps.awaited) or self.gathering.member_neighbours
            case Phase.PARTING:
                return self._parting.awaited
        return []

    @property
    def over(self) -> bool:
        if MOVES[self.phase] or self.awaited:
            return False
        return self._parting.has_told_all(failed=self.failure is not None)

    def hello(self, neighbour: int) -> Hello:
        task, (offer, echo) = self.task, self._pairing.greeting(neighbour)
        return Hello(
            task.roster.digest, task.layout.digest, offer, echo, task.run, task.layout.text
        )

    def connect(self, neighbour: int, hello: Hello, version: int) -> None:
        """Accept a neighbour's connection in place of any other, or raise `PeerError`."""
        if why := self._mismatch(neighbour, hello, version):
            self.timeouts.refusals[neighbour] = why
            raise PeerError(why)
        self.disconnect(neighbour, replaced=True)
        link = self._links[neighbour] = _Link(version)
        self._parting.connect(neighbour)
        self.due.add(neighbour)
        self.timeouts.greet(neighbour)
        here, there = self._terms.names[self.task.me], self._terms.names[neighbour]
        layout = self.task.layout
        if detail := layout.clash(hello, here, there, self._greetings):
            stop = Stop(Cause.LAYOUT, neighbour, self.task.me, printable(detail))
            self._fail(endings.meanings_differ(stop), stop)
        elif hello.layout == layout.digest:
            self.gathering.connect(neighbour, version)
            if self.steps:
                self.steps.connect(neighbour)
            self._proceed()
        elif version > 1:
            link.disputed = layout
        else:  # version 1 has no `Shapes` frame, with which to find the entry that differs
            detail = f"{here} holds {layout.text}, and {there} holds {hello.holding}"
            series = SERIES_LAYOUT.digest in (layout.digest, hello.layout)
            self._end_over_layouts(neighbour, printable(detail), series)

    def _mismatch(self, neighbour: int, hello: Hello, version: int) -> str | None:
        roster = self.task.roster
        if (hello.roster, hello.run) != (roster.digest, self.task.run):
            if self.phase is Phase.PARTING:  # it has gone on to another run, and its Done was lost
                self._parting.give_up_on([neighbour])
            if hello.roster == roster.digest:
                return f"run id mismatch: it is in run {hello.run!r}, not {self.task.run!r}"
            theirs = short_fingerprint(hello.roster)
            return f"roster mismatch: its fingerprint is {theirs}, not {roster.fingerprint}"
        if version < 3 <= roster.version:
            return f"it speaks version {version} of the wire format, and the roster needs 3"
        try:
            if not self._pairing.greeted(neighbour, hello.offer, hello.echo):
                return "it restarted without its journal"
        except LostJournalError:
            self._fail(endings.lost_journal(self._terms.names[neighbour]))
            return "this party lost its journal"
        if self._pairing.fixed and hello.layout != self.task.layout.digest:
            return f"it holds {hello.holding}"
        return None

    def disconnect(self, neighbour: int, replaced: bool = False) -> None:
        self._links.pop(neighbour, None)
        self.due.discard(neighbour)
        self.due.update(self._links)
        if not replaced:
            self.gathering.disconnect(neighbour)
        if self.steps:
            self.steps.disconnect(neighbour)

    def receive(self, neighbour: int, message: Message) -> None:
        """Take a connected neighbour's message. After a `PeerError`, drop the connection."""
        self.timeouts.hear(neighbour)
        link = self._links[neighbour]
        if isinstance(message, Stop):
            self._require_possible(message.cause)
        if isinstance(message, (Done, Stop)):
            self._parting.farewells[neighbour] = message if isinstance(message, Done) else Done()
        members = self.gathering.members
        if self.failure is not None or (members and not members >> neighbour & 1):
            return
        if isinstance(message, Stop):
            self._end(message, teller=neighbour)
        elif isinstance(message, Shapes):
            self._compare(neighbour, message)
        elif link.disputed:
            return
        elif isinstance(message, _STEP_MESSAGES):
            if self.steps:
                if self._guarded(link, self.steps.receive, neighbour, message) is False:
                    return
            elif isinstance(message, Data) and not self.task.has_ballots:
                raise PeerError("it sent a message that was not asked for")
            else:
                link.held_back[type(message)] = message
        elif isinstance(message, GatheringMessage):
            self._gather(neighbour, message)
        elif isinstance(message, Done) and message.leaving and self.task.has_ballots:
            self._parting.expect_answer(neighbour, message)
        else:
            return
        self._proceed(not isinstance(message, _STEP_MESSAGES), routine=isinstance(message, Data))

    def _require_possible(self, cause: Cause) -> None:
        if cause in endings.LOSSES and self.task.survives_losses:
            raise PeerError("it would stop the run for a loss, which this roster survives")
        if cause == Cause.SPLIT and not self._terms.confirms_totals:
            raise PeerError("it says that totals differ, which this roster never compares")

    def _gather(self, neighbour: int, message: GatheringMessage) -> None:
        try:
            self.gathering.receive(neighbour, message)
        except LostJournalError:
            self._fail(endings.lost_journal())
        except ForgedKeyError as error:
            self._end(Stop(Cause.FORGED, neighbour, self.task.me, self._terms.names[error.party]))

    def _compare(self, neighbour: int, shapes: Shapes) -> None:
        here, there = (self._terms.names[at] for at in (self.task.me, neighbour))
        try:
            detail = self._layout.difference(shapes.spelt, here, there)
        except ValueError:
            raise PeerError("it sent a malformed Shapes frame") from None
        series = SERIES_LAYOUT.spelt in (self._layout.spelt, shapes.spelt)
        self._end_over_layouts(neighbour, detail, series)

    def _end_over_layouts(self, neighbour: int, detail: str, one_is_a_series: bool) -> None:
        stop = Stop(Cause.LAYOUT, neighbour, self.task.me, detail)
        self._fail(endings.layouts_differ(self.task, stop, one_is_a_series), stop)

    def _guarded(
        self, link: _Link | None, work: Callable[..., _T], *arguments: object
    ) -> _T | None:
        """Call a method of the steps, and turn its errors into a dispute or a failure."""
        try:
            return work(*arguments)
        except LayoutError as error:
            assert link is not None
            link.disputed = error.layout
            self.due.update(self._links)
        except QuorumLostError as error:
            missing = self.timeouts.describe(parties_in(error.missing & ~(1 << self.task.me)))
            self._fail(endings.no_quorum(self.task, missing))
        except ChurnError as error:
            self._fail(endings.churned(error.attempts))
        except AttemptsError as error:
            self._fail(endings.too_many_attempts(error.attempts))
        except BallotsSpentError:
            self._fail(endings.ballots_spent())
        except SplitError:
            self._end(Stop(Cause.SPLIT, self.task.me, self.task.me))
        except HushmeanError as error:  # this party's own refusal of an attempt
            self._fail(error)
        return None

    def outgoing(self, neighbour: int) -> Message | None:
        """The next message for a connected neighbour. This too may raise `PeerError`."""
        if self._must_save:
            return None
        if (message := self._next(neighbour)) is None and self.failure is None:
            self.due.discard(neighbour)
        return message

    def _next(self, neighbour: int) -> Message | None:
        link, news = self._links[neighbour], self._news
        if self.failure is None and not link.disputed:
            if gathered := self.gathering.outgoing(neighbour):
                return gathered
            if not self.gathering.members >> neighbour & 1:
                return None
            if news and (message := self._guarded(link, news.outgoing, neighbour)):
                return message
        if self.failure is None and link.disputed and link.sent < Sent.SHAPES:
            link.sent = Sent.SHAPES
            return Shapes(link.disputed.spelt)
        if link.sent is Sent.FAREWELL:
            return None
        if not self._has_farewell:
            return self._parting.answer(neighbour) if self._parting.farewells else None
        link.sent = Sent.FAREWELL
        return self._parting.farewell(neighbour, link.version)

    @property
    def _has_farewell(self) -> bool:
        return self._parting.stop is not None or self.phase is Phase.PARTING

    def farewell(self, neighbour: int, version: int) -> Done | Stop | None:
        """Once `over`, what must follow a `hello` that the neighbour has not yet answered."""
        return self._parting.farewell(neighbour, version) if self._has_farewell else None

    def tick(self) -> None:
        """Act on the time: close the roll call, start a ballot, or give up on someone."""
        timeouts = self.timeouts
        if self.failure is not None:
            return
        if self.phase is Phase.ROLL_CALL and (why := self.gathering.tick()) is not None:
            self._fail(endings.gave_up(timeouts.timeout, timeouts.describe(self.awaited), why))
            return
        if self.steps:
            self._guarded(None, self.steps.tick)
        self._proceed()
        survives = self.task.survives_losses and self.phase is not Phase.PARTING
        if self.phase is Phase.ROLL_CALL or survives:
            return
        standing = self.steps is not None and self.steps.waits_for_values
        patient = self.task.is_open_ended and self.phase is Phase.EXCHANGE and standing
        if not (lost := timeouts.lost(self.awaited, self.gathering.member_neighbours, patient)):
            return
        if self.phase is Phase.PARTING:
            self._note(f"left without hearing that {timeouts.describe(lost)} had finished")
            self._parting.give_up_on(lost)
        else:
            stop, whom = Stop(Cause.LOST, lost[0], self.task.me), timeouts.describe(lost)
            if lost[0] in timeouts.silent(self.neighbours):
                self._end(stop, f"lost {whom}: no word for {timeouts.timeout:g} s")
            else:  # they may only be waiting too, so nobody is called lost
                stall = f"nothing has moved for {timeouts.stalled_for:.0f} s"
                self._end(stop._replace(detail=stall), f"{stall}, while waiting for {whom}")

    def _enter(self, phase: Phase) -> None:
        assert phase in MOVES[self.phase]
        self.phase = phase
        self.timeouts.advance()

    def _end(self, stop: Stop, said: str | None = None, teller: int | None = None) -> None:
        """End the run here, and pass the reason on."""
        spent = False
        if stop.cause == Cause.LOST and not self.task.has_ballots:
            # The only attempt cannot be repeated if others may have its total. Nobody has that
            # total while this party has sent nothing.
            spent = bool(self._news and self._news.has_sent)
            if not (spent or self._sent_before_restart):
                stop = stop._replace(cause=Cause.UNHEARD)
        self._fail(endings.explained(self.task, stop, said, teller), stop, spent)

    def _fail(self, error: HushmeanError, stop: Stop | None = None, spent: bool = False) -> None:
        if MOVES[self.phase]:
            self.failure, self._parting.stop = error, stop
            self._enter(Phase.FAILED if spent else Phase.WITHDRAWN)
            self.due.update(self._links)

    def _proceed(self, thorough: bool = True, routine: bool = False) -> None:
        """Make every move that is now possible. Most events are the `routine` of a step, which
        concerns only the neighbours that the steps have made `due`. Any other concerns them all.
        """
        self._move(thorough)
        if not (routine and self._news and self._news.is_routine) or self._parting.farewells:
            self.due.update(self._links)

    def _move(self, thorough: bool) -> None:
        gathering = self.gathering
        if self.phase is Phase.ROLL_CALL and gathering.members:
            self._enter(Phase.SET_UP)
            self.timeouts.count_silence_from_now()
            if not gathering.members >> self.task.me & 1:
                self._fail(endings.came_late(), spent=True)
        if self.phase is Phase.SET_UP and self.steps is None and gathering.mixing:
            self._begin()
        if (steps := self.steps) is None or not MOVES[self.phase]:
            return
        if self._submitted:
            steps.submit(*self._submitted)
            self._submitted = None
        if thorough:
            for done in self._parting.farewells.values():
                steps.learn(done.last)
            self._guarded(None, steps.proceed)
        for neighbour in steps.early():
            self._take_held(neighbour, steps.take_early, neighbour)
        self._follow(steps)

    def _begin(self) -> None:
        self.steps = self._parting.steps = steps = Steps(
            self.task,
            self._saved,
            self.gathering,
            self._pairing,
            self.timeouts,
            self._approve,
            self.due,
        )
        self._news = News(self.task, steps)
        for neighbour, link in self._links.items():
            steps.connect(neighbour)
            for message in link.held_back.values():
                self._take_held(neighbour, steps.receive, neighbour, message)

    def _take_held(self, neighbour: int, work: Callable[..., object], *arguments: object) -> None:
        """Process a message that waited. Its fault must not end the connection being read."""
        try:
            self._guarded(self._links[neighbour], work, *arguments)
        except PeerError as error:
            self.timeouts.fault(neighbour, str(error))

    def _follow(self, steps: Steps) -> None:
        """Bring the phase up to date with the steps."""
        task, decided = self.task, steps.agreed
        if not task.is_open_ended and decided and not decided.members >> task.me & 1:
            self._fail(endings.left_out(self._terms, decided), spent=True)
        leaving = self._wants_to_leave and steps.row is None
        past_last = self._last_step is not None and steps.step > self._last_step
        finished = steps.result is not None and (leaving or past_last)
        leavers = self._parting.leavers if self._parting.farewells else []
        if self.phase is Phase.SET_UP and (steps.settled or finished or leavers):
            self._enter(Phase.IDLE)
        if self.phase is Phase.EXCHANGE and steps.row is None:
            self._enter(Phase.IDLE)
        if self.phase is Phase.IDLE and (finished or leaving):
            steps.retire()
            self._enter(Phase.PARTING)
            self.due.update(self._links)
        if self.phase is Phase.IDLE and steps.row is not None:
            self._enter(Phase.EXCHANGE)
        if self.phase is Phase.EXCHANGE and leavers and not task.survives_losses:
            self._end(Stop(Cause.LEFT, leavers[0], task.me))

    @property
    def _must_save(self) -> bool:
        saved, gathering = self._saved, self.gathering
        if self._dirty or gathering.roll.vote != saved.vote or gathering.mixing is not saved.mixing:
            return True
        fixed = self._pairing.fixed and not saved.offers
        return fixed or (self.steps is not None and self.steps.is_unsaved(saved))

    def unsaved(self) -> Record | None:
        """A record that must be on disk before `outgoing` is called again, or `result` is used."""
        if not self._must_save:
            return None
        gathering, fixed = self.gathering, self._pairing.fixed
        record = replace(
            self._saved,
            values=self.task.values if fixed else b"",
            vote=gathering.roll.vote,
            members=gathering.members,
            mixing=gathering.mixing,
            offers=dict(self._pairing.received) if fixed else {},
        )
        self._saved, self._dirty = self.steps.saving(record) if self.steps else record, False
        self._show_totals()
        return self._saved

    def remains(self) -> Record:
        """What to leave on disk after a failure. It has no secret unless the run can resume."""
        if self.phase is Phase.FAILED:
            return Record(failure=str(self.failure))
        has_sent = self._news and self._news.has_sent
        if self._sent_before_restart or self._saved.accepted or has_sent:
            return self._saved
        unbound = replace(self._saved, values=b"", offers={})
        return (
            unbound
            if self.task.has_ballots
            else replace(unbound, checkpoint=Checkpoint(), pledge=None)
        )
