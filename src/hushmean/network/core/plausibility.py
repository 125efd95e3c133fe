"""What a neighbour may say about the steps. These checks hold on rosters of every version.

A `PeerError` blames the neighbour, so it is raised only for what no honest party passes on.
"""

from itertools import pairwise

from hushmean.network.core.agreement.paxos import LAST_BALLOT
from hushmean.network.core.exchange.row import Row
from hushmean.network.core.task import Task
from hushmean.network.core.totals import Codecs
from hushmean.network.core.wire.messages import Ballot, Part, PeerError
from hushmean.state.record import Attempt, Confirmation

_LAST_STEP = 1 << 55


class Plausibility:
    """`members` are those of the run, of whom an attempt needs a `quorum`."""

    def __init__(self, task: Task, members: int, quorum: int, codecs: Codecs) -> None:
        self._terms, self._me, self._codecs = task.roster.terms, task.me, codecs
        self._members, self._quorum = members, quorum

    def _is_quorum(self, group: int) -> bool:
        return not group & ~self._members and group.bit_count() >= self._quorum

    def allows(self, attempt: Attempt) -> bool:
        in_reach = attempt.step <= _LAST_STEP and attempt.ballot <= LAST_BALLOT
        return in_reach and self._is_quorum(attempt.members)

    def heeds(self, ballot: Ballot) -> bool:
        """Whether to merge a ballot. A step past the last may be one that a cheat led others to."""
        attempts = [a for a in (ballot.decided, ballot.carried and ballot.carried.attempt) if a]
        for group in (ballot.members, ballot.former[1], *(a.members for a in attempts)):
            if group and not self._is_quorum(group):
                raise PeerError("it reported members that the roster does not allow")
        nested = ballot.overdue, ballot.ready, ballot.promised, self._members
        if any(inner & ~outer for inner, outer in pairwise(nested)):
            raise PeerError("it reported promises that do not fit together")
        if ballot.number > LAST_BALLOT:
            raise PeerError("it sent a ballot whose number no run reaches")
        return max(ballot.first_step, ballot.step) <= _LAST_STEP and all(map(self.allows, attempts))

    def require_confirmation(self, message: Confirmation) -> None:
        if not self._is_quorum(message.claim.attempt.members) or message.parties & ~self._members:
            raise PeerError("it confirmed members that the roster does not allow")

    def room(self, attempt: Attempt, part: Part, row: Row | None, step: int) -> int:
        """The most bytes in the total that a part is of, or 0 if it fits none. `row` is this
        party's own, for `step`.
        """
        if row and attempt.step == step and part.layout == row.layout.digest:
            sizes = self._codecs.sizes(row, attempt)
            fits = part.pieces == len(sizes) and len(part.payload) == sizes[part.piece]
            return sum(sizes) if fits else 0
        if row and attempt.step == step and attempt.members >> self._me & 1:
            return 0
        terms = self._terms  # a step that this party has missed may have had any shapes
        stated = terms.query.length if terms.query else terms.length or len(terms.columns)
        numbers = 1 + (stated or terms.most_numbers)  # with a weight
        numbers += 2 * len(terms.cards) if terms.every else 0  # or a roll of periods
        return 8 * numbers + self._codecs.lead(attempt.members.bit_count())
