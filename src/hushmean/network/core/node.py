"""One party's state machine. It does no I/O: a driver brings messages, the time and a disk.

A driver tells it of each connection (`hello`, `connect`, `disconnect`) and message (`receive`),
and calls `tick` now and then. After any of these it saves `unsaved()`, if there is a record, and
sends what `outgoing` gives. Nothing is queued: each connection is sent what it still lacks, so
a cut, a duplicate and a restart need no handling of their own. Once `over`, it saves `outcome()`.
"""

from dataclasses import dataclass, replace

import numpy as np

from hushmean.errors import HushmeanError, InputError, UnfinishedError, printable
from hushmean.network.core.exact_exchange import ExactExchange
from hushmean.network.core.exchange import Exchange, Membership
from hushmean.network.core.keyring import Keyring
from hushmean.network.core.opac_exchange import OpacExchange
from hushmean.network.core.record import Checkpoint, Record
from hushmean.network.core.roll_call import RollCall, graph_among, parties_in
from hushmean.network.core.states import MOVES, Phase, Sent
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire import (
    NO_OFFER,
    Cause,
    Data,
    Done,
    Hello,
    Message,
    PeerError,
    Ready,
    Roll,
    Stop,
)
from hushmean.network.roster.figures import Mixing
from hushmean.network.roster.keys import short_fingerprint
from hushmean.protocol.base import GPAC
from hushmean.protocol.exact import Exact
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Note, ignore

_GRACE_SECONDS = 5.0  # how long a party stays only to tell its neighbours how the run ended
_NO_RERUN = "Some may have the mean; a second one without that party would reveal its value"


@dataclass(eq=False, repr=False)
class _Link:
    """One connection. `roll` is the report that the other end has, and `asked` what it wants."""

    sent: Sent = Sent.HELLO
    roll: Roll | None = None
    asked: Ready | None = None


class Node:
    """Ends with `over`, and then has a `mean` or a `failure`."""

    def __init__(
        self, task: Task, record: Record, keyring: Keyring, timeouts: Timeouts, note: Note = ignore
    ) -> None:
        self.task, self.timeouts, self._keyring, self._note = task, timeouts, keyring, note
        self._terms = task.roster.terms
        self.neighbours: list[int] = self._terms.graph.neighbours(task.me).tolist()
        self.roll = RollCall(self._terms, task.me, record.vote, record.members)
        self.phase = Phase.ROLL_CALL
        self.exchange: Exchange | None = None
        self.failure: HushmeanError | None = None
        self._saved, self._dirty = record, True
        self._mixing, self._offers = record.mixing, dict(record.offers)
        self._links: dict[int, _Link] = {}
        self._stop: Stop | None = None
        self._told: set[int] = set()
        self._parted: set[int] = set()
        self._proceed()

    @property
    def mean(self) -> Floats | None:
        return None if self.exchange is None else self.exchange.mean

    @property
    def awaited(self) -> list[int]:
        """Whom this party is waiting for."""
        match self.phase:
            case Phase.ROLL_CALL:
                # A neighbour who voted and left may be why the others' votes do not arrive.
                gone = (n for n in self.neighbours if n not in self._links)
                return parties_in(self.roll.awaited | self.roll.vote & sum(1 << n for n in gone))
            case Phase.SET_UP:
                return [n for n in self._fellows if n not in self._offers] or self._fellows
            case Phase.EXCHANGE if self.exchange:
                return self.exchange.awaited
            case Phase.PARTING if self.exchange:
                return [n for n in self.exchange.dependants if n not in self._parted]
        return []

    @property
    def over(self) -> bool:
        if MOVES[self.phase] or self.awaited:
            return False
        untold = set(self.exchange.checks) - self._told if self.exchange else set()
        grace = min(_GRACE_SECONDS, self.timeouts.timeout)
        if self._stop is not None:
            untold = set(self._fellows) - (self._told & self._parted)
            if self._stop.cause == Cause.LOST:  # a neighbour who is not told would blame this party
                untold, grace = untold - {self._stop.party}, self.timeouts.timeout / 4
        return not untold or self.timeouts.stalled_for > grace

    @property
    def _fellows(self) -> list[int]:
        """The neighbours who are members, or may yet be."""
        return [n for n in self.neighbours if (self.roll.members or self.roll.everyone) >> n & 1]

    def hello(self, neighbour: int) -> Hello:
        task, offer = self.task, self._keyring.offer(neighbour)
        echo = self._offers.get(neighbour, NO_OFFER) if self.exchange else NO_OFFER
        return Hello(
            task.roster.digest, task.layout.digest, offer, echo, task.run, task.layout.text
        )

    def connect(self, neighbour: int, hello: Hello) -> None:
        """Accept a neighbour's connection in place of any other, or raise `PeerError`."""
        if why := self._mismatch(neighbour, hello):
            self.timeouts.refusals[neighbour] = why
            raise PeerError(why)
        self._links[neighbour] = _Link()
        self._told.discard(neighbour)
        self.timeouts.greet(neighbour)
        name = self._terms.cards[neighbour].name
        if hello.layout != self.task.layout.digest:
            error = InputError(
                f"the parties' shapes or columns differ: this party holds {self.task.layout.text}, "
                f"and {name} holds {printable(hello.holding)}. A roster can settle it with --column"
            )
            self._fail(error, Stop(Cause.LAYOUT, neighbour, self.task.me))
        elif self.exchange is None:
            self._offers[neighbour] = hello.offer
            self._proceed()

    def _mismatch(self, neighbour: int, hello: Hello) -> str | None:
        roster = self.task.roster
        if hello.roster != roster.digest:
            theirs = short_fingerprint(hello.roster)
            return f"roster mismatch: its fingerprint is {theirs}, not {roster.fingerprint}"
        if hello.run != self.task.run:
            return f"run id mismatch: it is in run {hello.run!r}, not {self.task.run!r}"
        if self.exchange is None and hello.echo not in (NO_OFFER, self._keyring.offer(neighbour)):
            self._fail(
                InputError(
                    "this party has already taken part in this run, with a journal that is not "
                    "here: restart it with its earlier --state folder"
                )
            )
            return "this party lost its journal"
        if self.exchange and self._offers.get(neighbour, hello.offer) != hello.offer:
            return "it restarted without its journal"
        if self.roll.members and hello.layout != self.task.layout.digest:
            return f"it holds {hello.holding}"
        return None

    def disconnect(self, neighbour: int) -> None:
        self._links.pop(neighbour, None)

    def receive(self, neighbour: int, message: Message) -> None:
        """Take a connected neighbour's message. After a `PeerError`, drop the connection."""
        self.timeouts.hear(neighbour)
        link, exchange = self._links[neighbour], self.exchange
        if isinstance(message, Done | Stop):
            self._parted.add(neighbour)
        if self.failure is not None or neighbour not in self._fellows:
            return
        match message:
            case Roll():
                before = self.roll.report
                self.roll.merge(message)
                if self.roll.report != before:
                    self.timeouts.advance()
                if message == self.roll.report:
                    link.roll = message
            case Mixing() if self.phase is Phase.SET_UP and self._mixing is None:
                try:
                    message.verify(self._terms.averaging, self._graph())
                except InputError as error:
                    raise PeerError(f"its mixing figures are wrong: {error}") from None
                self._mixing, link.sent = message, max(link.sent, Sent.MIXING)
            case Ready():
                link.asked = message
                self._request(neighbour)
            case Data():
                if exchange is None or not self._request(neighbour):
                    raise PeerError("it sent a message that was not asked for")
                if exchange.take(neighbour, message):
                    self.timeouts.advance(neighbour)
            case Stop():
                self._fail(self._explained(message), message)
        self._proceed()

    def _request(self, neighbour: int) -> Ready | None:
        """A link's `Ready`, once it can be checked. Raises `PeerError` if it does not fit."""
        asked = self._links[neighbour].asked
        if self.exchange is None or asked is None:
            return None
        if asked.check != self.exchange.checks.get(neighbour):
            raise PeerError("its link mask or its steps are not the same as this party's")
        return asked

    def outgoing(self, neighbour: int) -> Message | None:
        """The next message for a connected neighbour. This too may raise `PeerError`."""
        link, exchange = self._links[neighbour], self.exchange
        if self._must_save:
            return None
        if self.failure is None:
            if link.roll != self.roll.report:
                link.roll = self.roll.report
                return link.roll
            if neighbour not in self._fellows:
                return None
            if self._shares_mixing and self._mixing and link.sent < Sent.MIXING:
                link.sent = Sent.MIXING
                return self._mixing
            if exchange and neighbour in exchange.checks and link.sent < Sent.READY:
                link.sent = Sent.READY
                return Ready(exchange.round, exchange.checks[neighbour])
            asked = self._request(neighbour)
            wanting = asked and neighbour not in self._parted
            if exchange and asked and wanting and (data := exchange.give(neighbour, asked.round)):
                link.asked = replace(asked, round=data.round + 1)
                return data
        if link.sent < Sent.FAREWELL and (self._stop or self.phase is Phase.PARTING):
            link.sent = Sent.FAREWELL
            self._told.add(neighbour)
            return self._stop or Done()
        return None

    def tick(self) -> None:
        """Act on the time: close the roll call, or give up on someone."""
        timeouts, waited = self.timeouts, f"{self.timeouts.timeout:g} s"
        if self.failure is not None:
            return
        if self.phase is not Phase.ROLL_CALL:
            lost = timeouts.lost(self.awaited)
            if lost and self.phase is Phase.PARTING:
                self._note(f"left without hearing that {timeouts.describe(lost)} had finished")
                self._parted.update(lost)
                self._told.update(lost)
            elif lost:
                error = UnfinishedError(
                    f"lost {timeouts.describe(lost)}: no word for {waited}. {_NO_RERUN}"
                )
                self._fail(error, Stop(Cause.LOST, lost[0], self.task.me))
        elif timeouts.stalled_for > timeouts.timeout:
            absent = timeouts.describe(self.awaited)
            why = "" if self.roll.vote else self.roll.close()
            if why is None:
                timeouts.advance()
                self._proceed()
            else:
                said = f"gave up after {waited} of waiting for {absent}" + f": {why}" * bool(why)
                self._fail(UnfinishedError(said), phase=Phase.WITHDRAWN)

    def _explained(self, stop: Stop) -> HushmeanError:
        party, witness = (self._terms.cards[at].name for at in (stop.party, stop.witness))
        if stop.cause == Cause.LAYOUT:
            return InputError(f"the parties' shapes or columns differ: see {witness} and {party}")
        return UnfinishedError(f"lost {party}, as its neighbour {witness} reports. {_NO_RERUN}")

    def _enter(self, phase: Phase) -> None:
        assert phase in MOVES[self.phase]
        self.phase = phase
        self.timeouts.advance()

    def _fail(
        self, error: HushmeanError, stop: Stop | None = None, phase: Phase = Phase.STOPPING
    ) -> None:
        """End the run, unless it has ended."""
        if MOVES[self.phase]:
            self.failure, self._stop = error, stop
            self._enter(phase)

    @property
    def _shares_mixing(self) -> bool:
        """The roster's figures are those of all parties. Fewer take their first member's."""
        return isinstance(self._terms.protocol, GPAC) and self.roll.members != self.roll.everyone

    def _graph(self) -> Graph:
        return graph_among(self._terms, self.roll.members)

    def _proceed(self) -> None:
        """Make each move that what is now known allows."""
        if self.phase is Phase.ROLL_CALL and self.roll.members:
            self._enter(Phase.SET_UP)
            self.timeouts.count_silence_from_now()
        if self.phase is Phase.SET_UP:
            self._set_up()
        if self.phase is Phase.EXCHANGE and self.mean is not None:
            self._enter(Phase.PARTING)

    def _set_up(self) -> None:
        """Begin the exchange, once the mixing and the neighbours' z are known."""
        members, protocol, me = parties_in(self.roll.members), self._terms.averaging, self.task.me
        if me not in members:
            self._fail(UnfinishedError("the roll call closed without this party, which came late"))
            return
        if self.roll.members == self.roll.everyone:
            self._mixing = self.task.roster.figures.mixing
        elif self._mixing is None and (me == members[0] or not self._shares_mixing):
            self._mixing = Mixing.of(protocol, self._graph())
        if self._mixing is None or any(n not in self._offers for n in self._fellows):
            return
        self._offers = {n: self._offers[n] for n in self._fellows}
        membership = Membership(members, self._graph(), self._mixing, self._keyring, self._offers)
        numbers, saved = self.task.numbers, self._saved.checkpoint
        if isinstance(protocol, Exact):
            note = self._note if self._terms.query is None else ignore
            self.exchange = ExactExchange(membership, protocol, numbers, saved, note)
        else:
            assert isinstance(protocol, GPAC)
            self.exchange = OpacExchange(membership, protocol, numbers, saved)
        self._dirty = True
        self._enter(Phase.EXCHANGE)

    @property
    def _must_save(self) -> bool:
        adopted = self._shares_mixing and self._mixing is not self._saved.mixing
        due = self.exchange is not None and self.exchange.checkpoint_due
        return self._dirty or self.roll.vote != self._saved.vote or adopted or due

    def unsaved(self) -> Record | None:
        """A record that must be on disk before the next call of `outgoing`."""
        if not self._must_save:
            return None
        self._saved = replace(
            self._saved, vote=self.roll.vote, members=self.roll.members, mixing=self._mixing
        )
        self._dirty = False
        if exchange := self.exchange:
            exchange.checkpoint_due = False
            return replace(self._saved, offers=self._offers, checkpoint=exchange.checkpoint())
        return self._saved

    def outcome(self) -> Record:
        """The record to leave on disk once `over`. It has no secret unless the run can resume."""
        values = self._saved.values
        if self.phase is Phase.WITHDRAWN:
            return self._saved
        if self.mean is None:
            return Record(values=values, failure=str(self.failure))
        mean = Checkpoint(0, [np.ascontiguousarray(self.mean, "<f8").data.cast("B")])
        return Record(
            values=values, members=self.roll.members, mixing=self._mixing, checkpoint=mean
        )
