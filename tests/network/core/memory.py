"""Real state machines on a network in memory, with a clock, disks and faults of its own."""

import heapq
import random
from collections import deque
from dataclasses import dataclass, field
from itertools import count

from hushmean.network.core.keyring import Keyring
from hushmean.network.core.node import Node
from hushmean.network.core.record import Record
from hushmean.network.core.roll_call import parties_in
from hushmean.network.core.task import Layout, Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire import Data, Decoder, Hello, PeerError, Ping, Roll, encode
from hushmean.network.journal import dump, load
from hushmean.network.roster.address import Address
from hushmean.network.roster.drafting import with_figures
from hushmean.network.roster.keys import Card
from hushmean.network.roster.terms import Terms

TIMEOUT = 60.0


def roster_for(graph, protocol, quorum=None):
    cards = tuple(
        Card(name, Address("localhost", at + 1), name.encode())
        for at, name in enumerate(graph.names)
    )
    quorum = quorum or len(cards)
    return with_figures(
        Terms(cards=cards, graph=graph, protocol=protocol, quorum=quorum, allow_exposed=True)
    )


@dataclass
class Pipe:
    """One direction of a connection. Like TCP it keeps order, and a cut loses what is in it."""

    decoder: Decoder
    frames: deque = field(default_factory=deque)
    last_due: float = 0.0
    greeted: bool = False


class Network:
    def __init__(self, roster, values, seed=0, *, keyring=Keyring, delay=0.01, duplicates=0.0):
        self.roster, self.values, self.keyring = roster, values, keyring
        self.random, self.delay, self.duplicates = random.Random(seed), delay, duplicates
        self.now, self._events, self._order = 0.0, [], count()
        self.nodes, self.disks, self.pipes, self.cuts = {}, {}, {}, {}
        self.outcomes, self.failures, self.sent = {}, {}, {}
        self.layouts, self.refusals, self.votes = {}, [], {}
        self.steps, self.struck_while_stopping = 0, False
        self.faults = {}
        """What to do at a step's number. A step is one write to a disk or to a connection."""

    def after(self, seconds, action, *arguments):
        heapq.heappush(self._events, (self.now + seconds, next(self._order), action, arguments))

    def run(self, limit=20 * TIMEOUT):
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
        record = Record(values=b"", seed=self.random.randbytes(32))
        if party in self.disks:
            record = load(self.disks[party])
        if record.is_over or party in self.nodes:
            return
        layout = self.layouts.get(party, Layout.of([("value", ())]))
        task = Task(self.roster, party, "run", self.values[[party]], layout)
        keyring = self.keyring(record.seed, task.context, party, self.values.shape[1])
        timeouts = Timeouts(self.roster.terms.names, TIMEOUT, lambda: self.now)
        self.nodes[party] = node = Node(task, record, keyring, timeouts)
        self.failures.pop(party, None)
        self._tick(party, node)

    def forget(self, party, back_after):
        """Restart a party without its journal."""
        self.crash(party, back_after)
        self.disks.pop(party, None)

    def crash(self, party, back_after=None):
        if self.nodes.pop(party, None):
            for a, b in list(self.pipes):
                if party in (a, b):
                    self.cut(a, b)
            if back_after is not None:
                self.after(back_after, self.start, party)

    def cut(self, a, b, seconds=0.0):
        self.cuts[frozenset((a, b))] = self.now + seconds
        for here, there in ((a, b), (b, a)):
            self.pipes.pop((here, there), None)
            if here in self.nodes:
                self.nodes[here].disconnect(there)

    def _tick(self, party, node):
        if self.nodes.get(party) is not node:
            return
        node.tick()
        self._pump(party)
        for other in node.neighbours:
            if self.nodes.get(party) is not node:
                return
            if (party, other) in self.pipes:
                self._send(party, other, Ping())
            elif other in self.nodes and self.cuts.get(frozenset((party, other)), 0) <= self.now:
                for a, b in ((party, other), (other, party)):
                    self.pipes[a, b] = Pipe(Decoder(len(self.values), self.values.shape[1]))
                    self._send(a, b, self.nodes[a].hello(b))
        self.after(1.0, self._tick, party, node)

    def _send(self, sender, receiver, message):
        frame = b"".join(encode(message, len(self.values)))
        self._check(sender, receiver, message)
        pipe = self.pipes[sender, receiver]
        for _ in range(1 + (self.random.random() < self.duplicates)):
            wait = max(self.random.expovariate(1 / self.delay), pipe.last_due - self.now)
            pipe.last_due = self.now + wait
            pipe.frames.append(frame)
            self.after(wait, self._deliver, sender, receiver, pipe)

    def _check(self, sender, receiver, message):
        """What must hold of any message, whatever the faults."""
        if isinstance(message, Roll):
            for group in (group for group, voters in message.votes if voters >> sender & 1):
                assert load(self.disks[sender]).vote == group, "a vote that is not on disk"
                self.votes.setdefault(group, set()).add(sender)
        elif isinstance(message, Data):
            members = load(self.disks[sender]).members
            assert members >> sender & 1, "data before agreement"
            assert self.votes[members] >= set(parties_in(members)), "data before all have voted"
            first = self.sent.setdefault((sender, receiver, message.round), bytes(message.payload))
            assert first == message.payload, "a second, different message for a round"

    def _deliver(self, sender, receiver, pipe):
        if self.pipes.get((sender, receiver)) is not pipe:
            return
        try:
            for message in pipe.decoder.feed(pipe.frames.popleft()):
                if isinstance(message, Hello) and not pipe.greeted:
                    self.nodes[receiver].connect(sender, message)
                    pipe.greeted = True
                else:
                    self.nodes[receiver].receive(sender, message)
        except PeerError as error:
            if pipe.greeted:
                self.refusals.append(error)
                self.nodes[receiver].timeouts.fault(sender, str(error))
            self.after(10 * self.delay, self.cut, sender, receiver)
            del self.pipes[sender, receiver]
        self._pump(receiver)

    def _survives_step(self, party, node):
        self.steps += 1
        if fault := self.faults.pop(self.steps, None):
            self.struck_while_stopping |= any(other.failure for other in self.nodes.values())
            fault(party)
        return self.nodes.get(party) is node

    def _pump(self, party):
        node = self.nodes[party]
        if record := node.unsaved():
            if not self._survives_step(party, node):
                return
            self.disks[party] = b"".join(dump(record))
        for other in node.neighbours:
            while self._linked(party, other) and (message := self._next(node, other)):
                if not self._survives_step(party, node):
                    return
                if self._linked(party, other):
                    self._send(party, other, message)
        if node.over and self._survives_step(party, node):
            self._leave(party, node)

    def _next(self, node, other):
        try:
            return node.outgoing(other)
        except PeerError as error:
            self.refusals.append(error)
            node.timeouts.fault(other, str(error))
            return self.cut(node.task.me, other)

    def _linked(self, party, other):
        back = self.pipes.get((other, party))
        return back is not None and back.greeted and (party, other) in self.pipes

    def _leave(self, party, node):
        self.disks[party] = b"".join(dump(node.outcome()))
        if node.failure is None:
            self.outcomes[party] = node
        else:
            self.failures[party] = node.failure
        del self.nodes[party]
        for other in node.neighbours:
            self.pipes.pop((other, party), None)
            if pipe := self.pipes.get((party, other)):  # a polite close delivers what was sent
                self.after(max(pipe.last_due - self.now, 0) + 1e-6, self._close, party, other, pipe)

    def _close(self, party, other, pipe):
        if self.pipes.get((party, other)) is pipe:
            self.cut(party, other)
