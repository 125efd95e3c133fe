"""One party's state machine. It does no I/O: a driver brings messages, the time and a disk.

A driver tells it of each connection (`hello`, `connect`, `disconnect`) and message (`receive`),
and calls `tick` now and then. After any of these it saves `unsaved()`, if there is a record, and
sends what `outgoing` gives. Nothing is queued: each connection is sent what it still lacks, so
a cut, a duplicate and a restart need no handling of their own. Once `over`, it saves `outcome()`.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from hushmean.errors import HushmeanError, InputError, UnfinishedError, printable
from hushmean.network.contribution import Layout
from hushmean.network.exact_exchange import ExactExchange
from hushmean.network.exchange import Checkpoint, Exchange, Seat
from hushmean.network.figures import Mixing
from hushmean.network.journal import Record
from hushmean.network.keyring import Keyring
from hushmean.network.keys import short_fingerprint
from hushmean.network.opac_exchange import OpacExchange
from hushmean.network.rollcall import RollCall, graph_among, parties_in
from hushmean.network.roster import Roster
from hushmean.network.watch import Watch
from hushmean.network.wire import (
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
from hushmean.protocol.base import GPAC
from hushmean.protocol.exact import Exact
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Note, ignore

_GRACE_SECONDS = 5.0  # how long a party stays only to tell its neighbours how the run ended
_NO_RERUN = "Some may have the mean; a second one without that party would reveal its value"


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """What one party brings to one run. `numbers` is 1 × length, and in range."""

    roster: Roster
    me: int
    run: str
    numbers: Floats
    layout: Layout

    @property
    def context(self) -> bytes:
        return hashlib.sha256(self.roster.digest + self.run.encode()).digest()


@dataclass(eq=False, repr=False)
class _Link:
    """What has passed over one connection."""

    roll: Roll | None = None
    mixing: bool = False
    ready: bool = False
    wanted: int | None = None
    check: bytes = b""
    farewell: bool = False


class Node:
    """Ends with `over`, and then has a `mean` or a `failure`."""

    def __init__(
        self, task: Task, record: Record, keyring: Keyring, watch: Watch, note: Note = ignore
    ) -> None:
        self.task, self.watch, self._keyring, self._note = task, watch, keyring, note
        self._terms = task.roster.terms
        self.neighbours: list[int] = self._terms.graph.neighbours(task.me).tolist()
        self.roll = RollCall(self._terms, task.me, record.vote, record.members)
        self.exchange: Exchange | None = None
        self.failure: HushmeanError | None = None
        self._saved, self._dirty = record, True
        self._mixing, self._offers = record.mixing, dict(record.offers)
        self._links: dict[int, _Link] = {}
        self._stop: Stop | None = None
        self._resumable = False
        self._told: set[int] = set()
        self._parted: set[int] = set()
        self._proceed()

    @property
    def mean(self) -> Floats | None:
        return None if self.exchange is None else self.exchange.mean

    @property
    def awaited(self) -> list[int]:
        """Whom this party is waiting for."""
        if self.failure is not None:
            return []
        if not self.roll.members:
            return parties_in(self.roll.awaited)
        if self.exchange is None:
            return [n for n in self._fellows if n not in self._offers] or self._fellows
        if self.mean is None:
            return self.exchange.awaited
        return [n for n in self.exchange.dependants if n not in self._parted]

    @property
    def over(self) -> bool:
        if self.failure is None and (self.mean is None or self.awaited):
            return False
        untold = set(self.exchange.checks) - self._told if self.exchange else set()
        grace = min(_GRACE_SECONDS, self.watch.timeout)
        if self._stop is not None:
            untold = set(self._fellows) - (self._told & self._parted)
            if self._stop.cause == Cause.LOST:  # a neighbour who is not told would blame this party
                untold, grace = untold - {self._stop.party}, self.watch.timeout / 4
        return not untold or self.watch.stalled_for > grace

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
            self.watch.refusals[neighbour] = why
            raise PeerError(why)
        self._links[neighbour] = _Link()
        self._told.discard(neighbour)
        self.watch.greet(neighbour)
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
        self.watch.hear(neighbour)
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
                    self.watch.advance()
                if message == self.roll.report:
                    link.roll = message
            case Mixing() if self._mixing is None and self.roll.members:
                try:
                    message.verify(self._terms.averaging, self._graph())
                except InputError as error:
                    raise PeerError(f"its mixing figures are wrong: {error}") from None
                self._mixing, link.mixing = message, True
            case Ready():
                link.wanted, link.check = message.round, message.check
                self._verified(neighbour)
            case Data():
                if exchange is None or not self._verified(neighbour):
                    raise PeerError("it sent a message that was not asked for")
                if exchange.take(neighbour, message):
                    self.watch.advance(neighbour)
            case Stop() if self.mean is None:
                self._fail(self._explained(message), message)
        self._proceed()

    def _verified(self, neighbour: int) -> bool:
        """Whether a link's `Ready` has come. Raises `PeerError` if it does not fit this run."""
        link = self._links[neighbour]
        if self.exchange is None or link.wanted is None:
            return False
        if link.check != self.exchange.checks.get(neighbour):
            raise PeerError("its link mask or its steps are not the same as this party's")
        return True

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
            if self._shares_mixing and self._mixing and not link.mixing:
                link.mixing = True
                return self._mixing
            if exchange and neighbour in exchange.checks and not link.ready:
                link.ready = True
                return Ready(exchange.round, exchange.checks[neighbour])
            asked = self._verified(neighbour) and neighbour not in self._parted
            if exchange and asked and (data := exchange.give(neighbour, link.wanted or 0)):
                link.wanted = data.round + 1
                return data
        if not link.farewell and (self._stop or self.mean is not None):
            link.farewell = True
            self._told.add(neighbour)
            return self._stop or Done()
        return None

    def tick(self) -> None:
        """Act on the time: close the roll call, or give up on someone."""
        watch, waited = self.watch, f"{self.watch.timeout:g} s"
        if self.failure is not None:
            return
        if self.roll.members:
            lost = watch.lost(self.awaited)
            if lost and self.mean is not None:
                self._note(f"left without hearing that {watch.describe(lost)} had finished")
                self._parted.update(lost)
                self._told.update(lost)
            elif lost:
                error = UnfinishedError(
                    f"lost {watch.describe(lost)}: no word for {waited}. {_NO_RERUN}"
                )
                self._fail(error, Stop(Cause.LOST, lost[0], self.task.me))
        elif watch.stalled_for > watch.timeout:
            absent = watch.describe(self.awaited)
            why = "" if self.roll.vote else self.roll.close()
            if why is None:
                watch.advance()
                self._proceed()
            else:
                # Nothing of a value has been sent, so this party may still join the same run.
                self._resumable = True
                said = f"gave up after {waited} of waiting for {absent}" + f": {why}" * bool(why)
                self._fail(UnfinishedError(said))

    def _explained(self, stop: Stop) -> HushmeanError:
        party, witness = (self._terms.cards[at].name for at in (stop.party, stop.witness))
        if stop.cause == Cause.LAYOUT:
            return InputError(f"the parties' shapes or columns differ: see {witness} and {party}")
        return UnfinishedError(f"lost {party}, as its neighbour {witness} reports. {_NO_RERUN}")

    def _fail(self, error: HushmeanError, stop: Stop | None = None) -> None:
        if self.failure is None:
            self.failure, self._stop = error, stop
            self.watch.advance()

    @property
    def _shares_mixing(self) -> bool:
        """The roster's figures are those of all parties. Fewer take their first member's."""
        return isinstance(self._terms.protocol, GPAC) and self.roll.members != self.roll.everyone

    def _graph(self) -> Graph:
        return graph_among(self._terms, self.roll.members)

    def _proceed(self) -> None:
        """Begin the exchange, once the members, the mixing and the neighbours' z are known."""
        if self.exchange or self.failure or not self.roll.members:
            return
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
        seat = Seat(members, self._graph(), self._mixing, self._keyring, self._offers)
        numbers, saved = self.task.numbers, self._saved.checkpoint
        if isinstance(protocol, Exact):
            note = self._note if self._terms.query is None else ignore
            self.exchange = ExactExchange(seat, protocol, numbers, saved, note)
        else:
            assert isinstance(protocol, GPAC)
            self.exchange = OpacExchange(seat, protocol, numbers, saved)
        self._dirty = True
        self.watch.advance()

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
        if self.mean is None:
            return (
                self._saved if self._resumable else Record(values=values, failure=str(self.failure))
            )
        mean = Checkpoint(0, [np.ascontiguousarray(self.mean, "<f8").data.cast("B")])
        return Record(
            values=values, members=self.roll.members, mixing=self._mixing, checkpoint=mean
        )
