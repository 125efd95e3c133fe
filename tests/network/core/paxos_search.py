"""Every state that four real `Paxos` objects can reach in so many moves.

In one move a party hears any message that was ever sent, starts a ballot, chooses any allowed
members, accepts the proposal for either of two steps, or restarts from its journal. That is more
than `Steps` ever does. `declare` is left out, since it only guides the choice of members.

An attempt is *chosen* once a quorum has accepted it in one ballot, whether or not anybody knows.
The search asserts Lamport's invariants, which fail some moves before two decisions would show:
a ballot proposes one attempt for a step, no later ballot proposes another than the chosen one, and
only what is chosen is decided.
"""

from collections import Counter
from copy import copy
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from hushmean.network.core.agreement.paxos import Paxos
from hushmean.roster.members import parties_in
from hushmean.state.record import Attempt

PARTIES, EVERYONE, STEPS = 4, 0b1111, (0, 1)
SEALED, UNSEALED = (3, 3), (4, 1)
"""The promises and acceptances needed. With no seal, acceptances are not journalled, and the claim
is weaker: a result is replaced only if all who held it have restarted."""


class Fact(NamedTuple):
    verb: str
    attempt: Attempt
    ballot: int | None = None
    party: int | None = None


class State(NamedTuple):
    """Each party's state is a number, and the messages and the facts are an int's bits."""

    parties: tuple[int, ...]
    sent: int = 0
    facts: int = 0


class Numbering(list):
    def __init__(self):
        self._numbers = {}

    def number(self, thing, key=None):
        if (number := self._numbers.setdefault(key or thing, len(self))) == len(self):
            self.append(thing)
        return number


class Search:
    """A party's move depends on its own state alone, so the real code runs once for each."""

    def __init__(self, quorums):
        self.quorums = quorums
        self._locals, self._messages, self._facts = Numbering(), Numbering(), Numbering()
        self._move, self._own_moves = cache(self._move), cache(self._own_moves)
        self._check, self._heard = cache(self._check), cache(self._heard)
        fresh = (Paxos(me, PARTIES, EVERYONE, quorums) for me in range(PARTIES))
        self.start = State(tuple(map(self._number, fresh)))

    def _number(self, paxos):
        return self._locals.number(paxos, tuple(sorted(vars(paxos).items())))

    def journal(self, paxos):
        return paxos.promised, paxos.acceptance if self.quorums[1] > 1 else None

    def _move(self, local, me, verb, argument=None):
        """The party's next state, the message that it may then send, and what is now on record."""
        paxos, facts = copy(self._locals[local]), []
        if verb == "restart":
            paxos = Paxos(me, PARTIES, EVERYONE, self.quorums, *self.journal(paxos))
        if verb in ("restart", "prepare"):
            paxos.prepare()
        elif verb == "hear":
            paxos.merge(self._messages[argument])
        elif verb == "propose":
            paxos.propose(argument)
        else:
            paxos.accept(attempt := paxos.proposal(argument))
            facts.append(Fact("accepted", attempt, paxos.promised, me))
        if paxos.ballot.members:
            facts += [Fact("proposed", paxos.proposal(step), paxos.promised) for step in STEPS]
        if paxos.decided:
            facts.append(Fact("decided", paxos.decided, party=None if self._sealed else me))
        forgets = verb == "restart" and not self._sealed
        noted = sum({1 << self._facts.number(fact) for fact in facts})
        return self._number(paxos), 1 << self._messages.number(paxos.ballot), noted, forgets

    @property
    def _sealed(self):
        return self.quorums[1] > 1

    def _own_moves(self, local, me):
        paxos, moves = self._locals[local], [("prepare",), ("restart",)]
        if paxos.ballot.members:
            moves += [("accept", step) for step in STEPS]
        if paxos.leading and paxos.ballot.promised.bit_count() >= paxos.promises:
            groups = (group for group in range(EVERYONE + 1) if group.bit_count() >= paxos.promises)
            moves += [("propose", group) for group in groups]
        return [self._move(local, me, *move) for move in moves]

    def _heard(self, sent):
        return parties_in(sent)

    def _after(self, state, me, outcome):
        (parties, sent, facts), (local, message, noted, forgets) = state, outcome
        if forgets:
            facts = sum(1 << at for at in parties_in(facts) if self._facts[at].party != me)
        self._check(facts := facts | noted)
        return (*parties[:me], local, *parties[me + 1 :]), sent | message, facts

    def _check(self, facts):
        facts = [self._facts[at] for at in parties_in(facts)]
        votes = Counter((f.attempt, f.ballot) for f in facts if f.verb == "accepted")
        chosen = [choice for choice, count in votes.items() if count >= self.quorums[1]]
        proposed = {}
        for verb, attempt, ballot, _ in facts:
            if verb == "decided":
                assert attempt in dict(chosen), "a decision that no quorum accepted"
            elif verb == "proposed":
                first = proposed.setdefault((attempt.step, ballot), attempt)
                assert first == attempt, "two proposals in one ballot"
                for choice, since in chosen:
                    rival = choice.step == attempt.step and choice != attempt
                    assert not (rival and ballot >= since), "a rival to a chosen attempt"

    def _successors(self, state):
        heard = self._heard(state[1])
        for me, local in enumerate(state[0]):
            outcomes = {self._move(local, me, "hear", message) for message in heard}
            for outcome in outcomes.union(self._own_moves(local, me)):
                yield self._after(state, me, outcome)

    def explore(self, starts, depth):
        """Check all within `depth` moves of the starts. Give the states expanded and moves made.

        The states at the full depth are checked and not kept, which spares most of the memory.
        """
        seen, layer, moves = set(starts), list(starts), 0
        for left in reversed(range(depth)):
            before, layer = layer, []
            for state in before:
                for successor in self._successors(state):
                    moves += 1
                    if left and successor not in seen:
                        seen.add(successor)
                        layer.append(successor)
        return len(seen), moves

    def story(self):
        """The states along two runs with rival ballots, which lie too deep for a plain search."""
        states = [self.start]

        def move(me, *what):
            state = states[-1]
            states.append(State(*self._after(state, me, self._move(state.parties[me], me, *what))))

        def tell(*chain):
            for speaker, hearer in pairwise(chain):
                ballot = self._locals[states[-1].parties[speaker]].ballot
                move(hearer, "hear", self._messages.number(ballot))

        def lead(order, members):
            move(order[0], "prepare")
            tell(*order[: self.quorums[0]], order[0])
            move(order[0], "propose", members if self.quorums[0] < PARTIES else EVERYONE)

        def accept(step, *chain):
            move(chain[0], "accept", step)
            for speaker, hearer in pairwise(chain):
                tell(speaker, hearer)
                move(hearer, "accept", step)

        accept(0, 0, 1)  # too few to choose, and a later ballot may miss only one of them
        move(0, "restart")
        lead([3, 2, 1, 0], 0b1110)
        accept(0, 3, 2, 1)
        accept(1, 1)
        lead([2, 3, 0, 1], 0b1101)
        accept(1, 2, 3, 0)
        move(3, "restart")
        lead([3, 1, 0, 2], 0b1011)

        states.append(self.start)
        for me in range(3):  # chosen, with nobody to know it, and then two restart
            move(me, "accept", 0)
        move(1, "restart")
        move(2, "restart")
        tell(2, 1, 3)
        return states
