"""All that comes before the first step: who takes part, with which keys and which mixing."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from hushmean.errors import InputError
from hushmean.network.core.agreement.roll_call import LinkStates, RollCall, objection
from hushmean.network.core.exchange.pairing import Pairing, SignedKeys
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire.messages import (
    GatheringMessage,
    Keys,
    LinkState,
    Mark,
    Marked,
    PeerError,
    Presence,
    Roll,
)
from hushmean.protocol.base import GPAC
from hushmean.roster.figures import Mixing
from hushmean.roster.members import parties_in
from hushmean.state.differencing import RERUN_CAUTION
from hushmean.state.record import Record

_MOST_COMINGS_AND_GOINGS = 6  # that restart the timeout, for one party
_UNSPENT = "This party has sent nothing that depends on its values"
_AGAIN = f"{_UNSPENT}, and can start again with the same run id"
_VOTED = (
    f"{_UNSPENT}. But it has voted for a run with them, so a run without them needs a new run id. "
    f"{RERUN_CAUTION}"
)


@dataclass(eq=False, repr=False)
class _Known:
    """What the other end of a connection has. Only version 1 says who is `present` by `Roll`."""

    version: int
    keys: int = 0
    states: dict[int, LinkState] = field(default_factory=dict)
    roll: Roll | None = None
    mixing: bool = False
    present: int = 0
    marked: dict[Mark, int] = field(default_factory=lambda: dict.fromkeys(Mark, 0))


class Gathering:
    """`members` is 0 until they are agreed, and `mixing` None until it is known.

    `marked` has the set of parties for each `Mark`. `would_reveal` asks this party's own ledger
    whose values a run with some members could give away.
    """

    def __init__(
        self,
        task: Task,
        saved: Record,
        pairing: Pairing,
        timeouts: Timeouts,
        would_reveal: Callable[[int], int] | None = None,
    ) -> None:
        self._would_reveal, self._asked_about = would_reveal, 0
        self.marked = dict.fromkeys(Mark, 0)
        self._task, self._terms, self._timeouts = task, task.roster.terms, timeouts
        self.neighbours: list[int] = self._terms.graph.neighbours(task.me).tolist()
        self._keys = pairing if isinstance(pairing, SignedKeys) else None
        self._everyone = (1 << len(self._terms.cards)) - 1
        # Where losses are survived, each ballot has members of its own and none is needed here.
        members = self._everyone if task.survives_losses else saved.members
        self.roll = RollCall(self._terms, task.me, saved.vote | members, members)
        self.mixing = saved.mixing
        self._presence = LinkStates(task.me)
        self._moves = Counter[int]()
        self._votes_left = len(self._terms.cards) ** 2  # forged ones must not prolong the wait
        self._links: dict[int, _Known] = {}
        self._settle()

    @property
    def members(self) -> int:
        return self.roll.members

    @property
    def member_neighbours(self) -> list[int]:
        """The neighbours who are members, or may yet be."""
        members = self.roll.members
        return [n for n in self.neighbours if not members or members >> n & 1]

    @property
    def _may_leave_out(self) -> bool:
        return not self.roll.members and self._terms.quorum < len(self._terms.cards)

    @property
    def _shares_mixing(self) -> bool:
        """The roster's figures are for all parties. A smaller run uses its first member's."""
        return self.roll.members != self._everyone and isinstance(self._terms.protocol, GPAC)

    @property
    def awaited(self) -> list[int]:
        roll = self.roll
        late = (self._keys and roll.vote & ~self._keys.held) or roll.awaited
        gone = roll.vote & sum(1 << n for n in self.neighbours if n not in self._links)
        # A neighbour who voted and left may be why the word of those further off does not arrive.
        return parties_in(late if late & gone else late | gone)

    def connect(self, neighbour: int, version: int) -> None:
        self._links[neighbour] = _Known(version)
        if version < 3:
            self.marked[Mark.OLDER] |= 1 << neighbour
        self._settle()

    def disconnect(self, neighbour: int) -> None:
        self._links.pop(neighbour, None)
        self._settle()

    def receive(self, neighbour: int, message: GatheringMessage) -> None:
        link = self._links[neighbour]
        match message:
            case Marked(mark, parties) if mark != Mark.OLDER or self._terms.version < 3:
                link.marked[mark] |= parties
                self.marked[mark] |= parties
            case Keys(signed) if self._keys:
                for party, key in signed:
                    if self._keys.learn(party, key):
                        self._timeouts.advance()
                    # A party that has lost its journal must still be sent its first key.
                    if key == self._keys.received[party]:
                        link.keys |= 1 << party
            case Presence(states) if self._may_leave_out:
                link.states |= {state.party: state for state in states}
                self._presence.merge(states)
            case Roll():
                before = self.roll.report.votes
                self.roll.merge(message)
                link.present = message.present if link.version == 1 else 0
                if self.roll.report.votes != before and self._votes_left:
                    self._votes_left -= 1
                    self._timeouts.advance()
                if message == self.roll.report:
                    link.roll = message
            case Mixing() if self.members and self.mixing is None:
                try:
                    message.verify(self._terms.averaging, self._terms.graph_among(self.members))
                except InputError as error:
                    raise PeerError(f"its mixing figures are wrong: {error}") from None
                self.mixing, link.mixing = message, True
        self._settle()

    def tick(self) -> str | None:
        """When it is time to give up on the roll call, return the end of the error message."""
        self._settle()
        if self.members or self._timeouts.stalled_for <= self._timeouts.timeout:
            return None
        if self.roll.vote:
            return f". {_VOTED if self._may_leave_out else _AGAIN}"
        why = objection(self._terms, self.roll.present)
        return why and f": {why}. {_AGAIN}"

    def _settle(self) -> None:
        if self._may_leave_out:
            self._vote_for_those_present()
        if self.mixing is None and self.members >> self._task.me & 1:
            if self.members == self._everyone:
                self.mixing = self._task.roster.figures.mixing
            elif parties_in(self.members)[0] == self._task.me or not self._shares_mixing:
                graph = self._terms.graph_among(self.members)
                self.mixing = Mixing.of(self._terms.averaging, graph)

    def _vote_for_those_present(self) -> None:
        """Vote for those present once they have all waited out their own timeouts."""
        roll, presence, timeouts = self.roll, self._presence, self._timeouts
        linked = 0
        for neighbour, link in self._links.items():
            linked |= 1 << neighbour | link.present
        presence.announce(linked, presence.states[self._task.me].overdue)
        for party in parties_in(presence.present ^ roll.present):
            self._moves[party] += 1
            if self._moves[party] <= _MOST_COMINGS_AND_GOINGS:
                timeouts.advance()
        presence.announce(linked, timeouts.stalled_for > timeouts.timeout)
        roll.see(presence.present)
        if not roll.vote and presence.all_overdue and roll.close() is None:
            timeouts.advance()

    def outgoing(self, neighbour: int) -> GatheringMessage | None:
        link, keys = self._links[neighbour], self._keys
        if self._would_reveal and self.roll.vote != self._asked_about:
            self._asked_about = self.roll.vote
            self.marked[Mark.REVEALED] |= self._would_reveal(self.roll.vote)
        # Marks go first, so whoever has a party's vote or key also has all that the party knew.
        if link.marked != self.marked and link.version > 2:
            mark = next(mark for mark in Mark if link.marked[mark] != self.marked[mark])
            link.marked[mark] = self.marked[mark]
            return Marked(mark, self.marked[mark])
        if keys and (fresh := keys.held & ~link.keys):
            link.keys |= fresh
            return keys.passing(fresh)
        if link.version > 1 and self._may_leave_out and link.states != self._presence.states:
            states = self._presence.states
            news = [s for p, s in states.items() if p not in link.states or s > link.states[p]]
            link.states = dict(states)
            if news:
                return Presence(tuple(news))
        report = self.roll.report
        # A vote vouches for its set's keys, so agreement means that everybody has checked them.
        if link.roll != report and not (keys and self.roll.vote & ~keys.held):
            link.roll = report
            return report
        if (
            self.mixing
            and not link.mixing
            and self._shares_mixing
            and self.members >> neighbour & 1
        ):
            link.mixing = True
            return self.mixing
        return None
