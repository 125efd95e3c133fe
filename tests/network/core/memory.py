"""Real state machines on a network in memory, with a clock, disks and faults of its own."""

import hashlib
import heapq
import random
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import count
from typing import NamedTuple

import numpy as np

from hushmean.network.core.exchange.keyring import Keyring
from hushmean.network.core.exchange.pairing import pairing_for
from hushmean.network.core.exchange.row import Layout, Row, Segment
from hushmean.network.core.node import Node
from hushmean.network.core.states import Phase
from hushmean.network.core.task import RunKind, Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire.frames import Decoder, encode
from hushmean.network.core.wire.messages import Data, Hello, PeerError, Roll
from hushmean.roster.address import Address
from hushmean.roster.drafting import with_figures
from hushmean.roster.keys import Card
from hushmean.roster.members import parties_in
from hushmean.roster.terms import Terms
from hushmean.state.record import Record

TIMEOUT = 60.0
VALUE = Layout.of([("value", ())])


def roster_for(graph, protocol, quorum=None, survive=0, version=1):
    """In the earliest version, from `version` on, that serves."""
    cards = tuple(
        Card(name, Address("localhost", at + 1), name.encode())
        for at, name in enumerate(graph.names)
    )
    terms = {"quorum": quorum or len(cards) - survive, "survive": survive, "allow_exposed": True}
    return with_figures(
        Terms(cards=cards, graph=graph, protocol=protocol, least_version=version, **terms)
    )


class Notary(NamedTuple):
    """Stands in for Ed25519, since these cards hold no real keys."""

    me: int

    def sign(self, statement):
        return hashlib.sha512(self.me.to_bytes(2) + statement).digest()

    @staticmethod
    @lru_cache(maxsize=1 << 12)  # every party checks the same signatures
    def verify(party, statement, signature):
        return signature == Notary(party).sign(statement)


class Outcome(NamedTuple):
    members: int
    mean: np.ndarray


@dataclass
class Pipe:
    """One direction of a connection. Like TCP it keeps order, and a cut loses what is in it."""

    decoder: Decoder
    frames: deque = field(default_factory=deque)
    last_due: float = 0.0
    greeted: bool = False


class Network:
    """Runs one step or, given a number of steps, a `series`.

    Attributes:
        faults: what to do at a write's number. Disks and connections are both written to.
        results: each party's outcome for each step, and `outcomes` its last one once it has left.
        brought: the values that a party last put into each attempt.
        slowness: a factor on the delay of a party's messages.
        framed: whether messages travel as bytes, which takes a fifth of the time.
        old: the parties whose connections speak version 1.
    """

    kind = RunKind.SINGLE  # of a run that is no series, unless its roster survives losses

    def __init__(
        self, roster, values, seed=0, *, series=None, keyring=Keyring, delay=0.01, duplicates=0.0
    ):
        self.roster, self.values, self.series, self.keyring = roster, values, series, keyring
        self.random, self.delay, self.duplicates = random.Random(seed), delay, duplicates
        self.now, self._events, self._order, self.tick = 0.0, [], count(), 1.0
        self.nodes, self.disks, self.pipes, self.cuts = {}, {}, {}, {}
        self.outcomes, self.failures, self.sent, self.results = {}, {}, {}, {}
        self.layouts, self.refusals, self.votes, self.brought = {}, [], {}, {}
        self.timeouts, self.slowness, self.old, self.marks = {}, {}, set(), {}
        self.writes, self.struck_while_stopping, self.faults = 0, False, {}
        self._asked, self._pumps, self.framed = {}, set(), True

    def values_of(self, party, step):
        return self.values[party]

    def work_time(self, party, step):
        return 0.0

    def on_wire(self, sender, receiver, message):
        """A hook that sees each message, and gives the one to send in its place, if any."""
        return message

    def after(self, seconds, action, *arguments):
        heapq.heappush(self._events, (self.now + seconds, next(self._order), action, arguments))

    def run(self, limit=40 * TIMEOUT):
        limit += self.now
        while self._events:
            self.now, _, action, arguments = heapq.heappop(self._events)
            assert self.now < limit, f"the parties {sorted(self.nodes)} hang"
            action(*arguments)
        return self

    def start_all(self, but=()):
        for party in range(len(self.values)):
            if party not in but:
                self.after(0, self.start, party)
        return self

    def start(self, party):
        record = self.disks.get(party) or Record(seed=self.random.randbytes(32))
        if record.is_over or party in self.nodes:
            return
        task = Task(self.roster, party, "run", RunKind.SERIES)
        if self.series is None:
            layout = self.layouts.get(party, VALUE)
            kind = RunKind.COMPUTATION if self.roster.terms.survive else self.kind
            task = Task(self.roster, party, "run", kind, layout, self.values.shape[1], b"digest")
        record = Record(**vars(record) | {"step": max(record.step, self.marks.get(party, 0))})
        keyring = self.keyring(record.seed, task.context, party)
        pairing = pairing_for(self.roster.terms, keyring, record.offers, lambda: Notary(party))
        timeout = self.timeouts.get(party, TIMEOUT)
        timeouts = Timeouts(self.roster.terms.names, timeout, lambda: self.now)
        approve = partial(self._approve, party, task, record)
        self.nodes[party] = node = Node(task, record, pairing, timeouts, approve=approve)
        self.failures.pop(party, None)
        self._asked.pop(party, None)
        self._begin(party, node)
        self._tick(party, node)

    def _approve(self, party, task, record, attempt):
        if task.has_ballots and (party, attempt.at) in self.brought:
            # Only a crash before the first write, and so before any message, excuses it.
            assert not record.members, "masks used twice"
            assert all(sender != party for sender, *_ in self.sent), "masks used twice"
        self.brought[party, attempt.at] = self._asked[party][1].segments[0].arrays[0]

    def _row(self, party, step):
        segment = Segment([self.values_of(party, step)], self.roster.terms.averaging)
        return Row(self.layouts.get((party, step), self.layouts.get(party, VALUE)), [segment])

    def _begin(self, party, node):
        if self.series is None:
            self._submit(party, node, 0)

    def _submit(self, party, node, step):
        if self.nodes.get(party) is node:
            self._asked[party] = step, (row := self._row(party, step))
            node.submit(row, step, last=self.series is None)
            self._pump_soon(party)

    def _act(self, party, node):
        """Be the party's own program: take a result, work, and bring the next values."""
        step, row = self._asked.get(party, (None, None))
        result = node.result
        if row and result and result.attempt.step >= step:
            mean = np.concatenate(list(result.means(row)))
            outcome = Outcome(result.attempt.members, mean)
            self.results.setdefault(party, {})[result.attempt] = outcome
            self._asked[party] = step, row = None, None
        if step is None and self.series is not None and node.phase is Phase.IDLE:
            self.marks[party] = step = node.steps.step
            self._asked[party] = step, None
            if step >= self.series:
                node.leave()
            else:
                self.after(self.work_time(party, step), self._submit, party, node, step)

    def forget(self, party, back_after):
        """Restart a party without its journal."""
        self.crash(party, back_after)
        self.disks.pop(party, None)

    def crash(self, party, back_after=None):
        if node := self.nodes.pop(party, None):
            for other in node.neighbours:
                self._sever(party, other)
            if back_after is not None:
                self.after(back_after, self.start, party)

    def cut(self, a, b, seconds=0.0):
        link = frozenset((a, b))
        self.cuts[link] = max(self.cuts.get(link, 0), self.now + seconds)
        self._sever(a, b)

    def _sever(self, a, b):
        for here, there in ((a, b), (b, a)):
            self.pipes.pop((here, there), None)
            if here in self.nodes:
                self.nodes[here].disconnect(there)

    def _version(self, a, b):
        return 1 if a in self.old or b in self.old else max(2, self.roster.version)

    def _tick(self, party, node):
        if self.nodes.get(party) is not node:
            return
        node.tick()
        self._pump(party)
        for other in node.neighbours:
            if self.nodes.get(party) is not node:
                return
            if (party, other) in self.pipes:
                if other in self.nodes and not self.pipes[party, other].frames:
                    self.nodes[other].timeouts.hear(party)  # a ping
            elif other in self.nodes and self.cuts.get(frozenset((party, other)), 0) <= self.now:
                sizes = len(self.values), node.task.payload_words, self._version(party, other)
                for a, b in ((party, other), (other, party)):
                    self.pipes[a, b] = Pipe(Decoder(*sizes) if self.framed else None)
                    self._send(a, b, self.nodes[a].hello(b))
        self.after(self.tick, self._tick, party, node)

    def _send(self, sender, receiver, message):
        self._check(sender, receiver, message)
        if (message := self.on_wire(sender, receiver, message)) is not None:
            self._carry(sender, receiver, message)

    def _carry(self, sender, receiver, message):
        frame = b"".join(encode(message, len(self.values))) if self.framed else message
        pipe = self.pipes[sender, receiver]
        slowness = max(self.slowness.get(sender, 1), self.slowness.get(receiver, 1))
        for _ in range(1 + (self.random.random() < self.duplicates)):
            delay = self.random.expovariate(1 / self.delay) * slowness
            pipe.last_due = max(pipe.last_due, self.now + delay)
            pipe.frames.append(frame)
            self.after(pipe.last_due - self.now, self._deliver, sender, receiver, pipe)

    def _check(self, sender, receiver, message):
        """What must hold of any message, whatever the faults."""
        disk = self.disks.get(sender)
        if isinstance(message, Roll):
            for group in (group for group, voters in message.votes if voters >> sender & 1):
                assert disk.vote == group, "a vote that is not on disk"
                self.votes.setdefault(group, set()).add(sender)
        elif isinstance(message, Data):
            assert disk.members >> sender & 1 and disk.offers, "data before agreement"
            assert disk.ballot >= message.at[1], "data under a ballot that is not on disk"
            if not self.roster.terms.survive:
                assert self.votes[disk.members] >= set(parties_in(disk.members)), "a missing vote"
            key = sender, receiver, message.round, *message.at
            first = self.sent.setdefault(key, bytes(message.payload))
            assert first == message.payload, "a second, different message for a round"

    def _deliver(self, sender, receiver, pipe):
        if self.pipes.get((sender, receiver)) is not pipe:
            return
        try:
            frame = pipe.frames.popleft()
            for message in pipe.decoder.feed(frame) if self.framed else [frame]:
                if isinstance(message, Hello) and not pipe.greeted:
                    self.nodes[receiver].connect(sender, message, self._version(sender, receiver))
                    pipe.greeted = True
                else:
                    self.nodes[receiver].receive(sender, message)
        except PeerError as error:
            if pipe.greeted:
                self._refuse(receiver, sender, error)
            self.after(10 * self.delay, self.cut, sender, receiver)
            del self.pipes[sender, receiver]
        self._pump_soon(receiver)

    def _refuse(self, party, other, error):
        self.refusals.append(error)
        self.nodes[party].timeouts.fault(other, str(error))

    def _pump_soon(self, party):
        """As a real driver does, answer what arrives close together at one go."""
        if party not in self._pumps:
            self._pumps.add(party)
            self.after(self.random.random() * self.delay, self._pump, party)

    def _survives_write(self, party, node):
        self.writes += 1
        if self.faults and (fault := self.faults.pop(self.writes, None)):
            self.struck_while_stopping |= any(other.failure for other in self.nodes.values())
            fault(party)
        return self.nodes.get(party) is node

    def _pump(self, party):
        self._pumps.discard(party)
        if (node := self.nodes.get(party)) is None:
            return
        if record := node.unsaved():
            if not self._survives_write(party, node):
                return
            self.disks[party] = record
        self._act(party, node)
        for other in node.neighbours:
            back = self.pipes.get((other, party))
            linked = back is not None and back.greeted and (party, other) in self.pipes
            while linked and (message := self._next(node, other)) is not None:
                if not self._survives_write(party, node):
                    return
                if linked := (party, other) in self.pipes:
                    self._send(party, other, message)
        if node.over and self._survives_write(party, node):
            self._leave(party, node)

    def _next(self, node, other):
        try:
            due, message = other in node.due, node.outgoing(other)
            assert due or message is None, "a driver would have left this message unsent"
            return message
        except PeerError as error:
            self._refuse(node.task.me, other, error)
            return self.cut(node.task.me, other)

    def _leave(self, party, node):
        if node.failure is None:
            self.disks[party] = Record()
            self.outcomes[party] = next(reversed(self.results.get(party, {}).values()), None)
        else:
            self.disks[party], self.failures[party] = node.remains(), node.failure
        del self.nodes[party]
        for other in node.neighbours:
            self.pipes.pop((other, party), None)
            if pipe := self.pipes.get((party, other)):  # a polite close delivers what was sent
                self.after(max(pipe.last_due - self.now, 0) + 1e-6, self._close, party, other, pipe)

    def _close(self, party, other, pipe):
        if self.pipes.get((party, other)) is pipe:
            self._sever(party, other)
