"""Agreement on one attempt for each step: Multi-Paxos (Lamport, "Paxos Made Simple").

Every party is an acceptor and a learner, and whoever starts a ballot leads it. Parties are not all
neighbours, so Paxos's messages travel as one `Ballot` that each merges and passes on: its number
is the *prepare*, `promised` and `carried` are the *promises*, `members` is the *accept* request,
and `accepted` the replies. Merging is idempotent, so repeats and reordering do no harm.

A ballot's leader chooses the members once, after a quorum has promised. The ballot then proposes
the attempt that it `carried`, if there is one, and a fresh attempt for each later step.

Nothing here knows the time. `promised` and `acceptance` must be on disk before `ballot` is sent.
"""

from hushmean.network.core.wire.messages import Ballot
from hushmean.state.record import Acceptance, Attempt

LAST_BALLOT = 1 << 40
"""No run comes near it. Past it, a forged number would leave no room for honest ones."""


class BallotsSpentError(Exception):
    """No ballot is left to lead."""


class Paxos:
    """One party's acceptor, learner and proposer. Sets of parties are an int's bits.

    Any `promises` parties must include one of any `acceptances` (Howard, Malkhi and Spiegelman,
    "Flexible Paxos"). Where one acceptance decides, it stays this party's own knowledge, since a
    decision is of no use to others once the only holder of its total has restarted.

    `lag` is for a series that does not journal its steps: by how many steps a party can be behind
    another, with nobody holding the total between them. One that is further behind has lost count.
    """

    def __init__(
        self,
        me: int,
        parties: int,
        everyone: int,
        quorums: tuple[int, int],
        promised: int = 0,
        acceptance: Acceptance | None = None,
        step: int = 0,
        lag: int | None = None,
    ) -> None:
        self._lag = lag
        self._me, self._bit, self._parties = me, 1 << me, parties
        self.promises, self._acceptances = quorums
        assert self.promises + self._acceptances > everyone.bit_count()
        self.acceptance, self.step = acceptance, step
        self.decided: Attempt | None = None
        self.leading = False
        # Ballot 0 needs no promises: nothing came before it, and its members are everyone.
        self.ballot = Ballot(0, members=everyone)
        if promised:
            self._promise(promised)

    @property
    def promised(self) -> int:
        return self.ballot.number

    def leader_of(self, ballot: Ballot) -> int:
        return ballot.number % self._parties

    def has_forgotten(self, theirs: Ballot) -> bool:
        """Whether a ballot holds a promise or a choice of this party's that its journal lacks."""
        if theirs.number == self.promised:
            return self.leading and theirs.members != 0
        return theirs.number > self.promised and theirs.promised & self._bit != 0

    def proposal(self, step: int) -> Attempt | None:
        """What the ballot proposes to a party at which `step` is due."""
        ballot = self.ballot
        if not ballot.members:
            return None
        if ballot.carried and ballot.carried.step >= step:
            return ballot.carried.attempt
        return Attempt(step, ballot.number, ballot.members)

    def prepare(self, above: int = 0) -> None:
        """Lead a ballot that is higher than any seen, and that no other party can lead."""
        number = (max(self.promised, above) // self._parties + 1) * self._parties + self._me
        if number > LAST_BALLOT:
            raise BallotsSpentError
        self._promise(number)
        self.leading = True

    def _promise(self, number: int) -> None:
        old = self.ballot
        self.leading = False
        self.ballot = Ballot(
            number,
            promised=self._bit,
            carried=self.acceptance,
            first_step=self.step,
            former=(old.number, old.members) if old.members else old.former,
            step=0 if self._lag is None else self.step,
            decided=old.decided,
        )

    def declare(self, ready: bool, overdue: bool) -> None:
        """Tell the leader that this party wants to be a member, and has waited long enough."""
        ballot = self.ballot
        if not ballot.members and (ready or overdue):
            late = ballot.overdue | self._bit * overdue
            self.ballot = ballot._replace(ready=ballot.ready | self._bit, overdue=late)

    def propose(self, members: int) -> None:
        assert self.leading and self.ballot.promised.bit_count() >= self.promises
        self.leading = False
        first, last = self.ballot.first_step, self.ballot.step
        if self._lag is not None and last > first + self._lag:
            first = last
        self.ballot = self.ballot._replace(members=members, first_step=first, step=0)

    def accept(self, attempt: Attempt) -> None:
        """For the ballot's proposal, once this party holds its total."""
        assert attempt == self.proposal(attempt.step)
        mine = Acceptance(attempt.step, self.promised, attempt)
        self.acceptance = max(mine, self.acceptance or mine)
        if self._acceptances == 1:
            self.learn(attempt)
        else:
            self._count(attempt.step, self._bit)

    def _count(self, step: int, accepted: int) -> None:
        ballot = self.ballot
        if step < ballot.step or not accepted:
            return
        accepted |= ballot.accepted if step == ballot.step else 0
        self.ballot = ballot._replace(step=step, accepted=accepted)
        if accepted.bit_count() >= self._acceptances:
            self.learn(self.proposal(step))

    def learn(self, attempt: Attempt | None) -> None:
        if attempt and (self.decided is None or attempt.step > self.decided.step):
            self.decided = attempt
            if self._acceptances > 1:
                self.ballot = self.ballot._replace(decided=attempt)

    def merge(self, theirs: Ballot) -> None:
        self.learn(theirs.decided)
        if theirs.number > self.promised:
            self._promise(theirs.number)
        mine = self.ballot
        if theirs.number < mine.number:
            if not mine.members:
                known = (theirs.number, theirs.members) if theirs.members else theirs.former
                self.ballot = mine._replace(former=max(mine.former, known))
        elif theirs.members:
            if not mine.members:  # the leader has chosen, and later promises change nothing
                self.ballot = theirs._replace(decided=mine.decided)
            self._count(theirs.step, theirs.accepted)
        elif not mine.members:
            self.ballot = mine._replace(
                promised=mine.promised | theirs.promised,
                ready=mine.ready | theirs.ready,
                overdue=mine.overdue | theirs.overdue,
                carried=max(filter(None, (mine.carried, theirs.carried)), default=None),
                first_step=min(mine.first_step, theirs.first_step),
                former=max(mine.former, theirs.former),
                step=0 if self._lag is None else max(mine.step, theirs.step),
            )
