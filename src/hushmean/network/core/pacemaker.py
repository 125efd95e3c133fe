"""When to start a ballot, and whom to make its members. This affects progress, never safety."""

from collections import defaultdict

from hushmean.network.core.agreement.paxos import Paxos
from hushmean.network.core.peer_progress import PeerProgress
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire.messages import Ballot

_MOST_REJOINS = 3  # a step: a party that is merely slow must not keep the others from finishing
_MOST_RESTARTS = 6  # a step, of one neighbour
_SPARE_BALLOTS = 8
_TAKEOVER_GRACES = 3
_BALLOTS_A_STALL = 4  # the most, with takeovers


class QuorumLostError(Exception):
    """The parties who are left cannot go on without the `missing` ones."""

    def __init__(self, missing: int) -> None:
        self.missing = missing


class AttemptsError(Exception):
    """Others have started so many `attempts` at one step that it is time to stop."""

    def __init__(self, attempts: int) -> None:
        self.attempts = attempts


class ChurnError(Exception):
    """Enough parties are there, and yet so many `attempts` at one step have stalled."""

    def __init__(self, attempts: int) -> None:
        self.attempts = attempts


class Pacemaker:
    """A party is *overdue* once it has waited a timeout with nothing moving. Nobody is left out
    until a whole quorum is overdue, so no one party's clock or haste decides that.

    All are overdue at about the same time, so they take turns to lead. The first four parties may
    start a ballot at once, and each grace lets four times as many do so.
    """

    def __init__(self, paxos: Paxos, timeouts: Timeouts, everyone: int, task: Task) -> None:
        self._paxos, self._timeouts, self._everyone = paxos, timeouts, everyone
        self._turn = max(task.me.bit_length() - 1, 0) // 2 * timeouts.grace
        self._feeds_may_pause = task.roster.terms.every > 0
        self._losses = everyone.bit_count() - paxos.promises
        self._seen, self._seen_at = paxos.ballot, timeouts.clock()
        self._rejoins = self._stalls = self._ballots = 0
        self._counted, self._counted_at = paxos.promised, timeouts.clock()
        self._restarts = defaultdict[int, set[int]](set)
        self._served: dict[int, tuple[int, ...]] = {}
        self._patience = self._least_patience = _TAKEOVER_GRACES * timeouts.grace

    @property
    def has_heard_all(self) -> bool:
        """Whether all who are there have had the time to answer a ballot that has no members."""
        return self._timeouts.clock() - self._seen_at >= self._timeouts.grace

    @property
    def _is_own_turn(self) -> bool:
        return self._timeouts.stalled_for > self._timeouts.timeout + self._turn

    def next_step(self) -> None:
        self._rejoins = self._stalls = self._ballots = 0
        if self._restarts:
            self._restarts.clear()

    def listens_to(self, peer: PeerProgress, ballot: Ballot, waiting: bool) -> bool:
        """Each restart brings a ballot, and so a new wait. A neighbour that crashes in a loop would
        hold a step up for ever, so it goes unheard until the step is over, as if it were lost.
        """
        neighbour = peer.neighbour
        if not peer.has_led and self._paxos.leader_of(ballot) == neighbour:
            peer.has_led = True
            if waiting:
                self._restarts[neighbour].add(ballot.number)
        if len(self._restarts.get(neighbour, ())) <= _MOST_RESTARTS:
            return True
        self._timeouts.refusals[neighbour] = "it keeps restarting"
        return False

    def watch(self, peer: PeerProgress) -> None:
        """A long total on its way to a neighbour is progress too, but each piece only once."""
        if (served := peer.served) > self._served.get(peer.neighbour, ()):
            self._served[peer.neighbour] = served
            self._timeouts.advance()

    def count_ballot(self) -> None:
        """Each ballot starts the wait afresh, so there must be a last one. Rivals come in bursts,
        which count as one.
        """
        if self._feeds_may_pause and not self._paxos.ballot.members:
            return  # a party with a reading may wait for hours until the others have theirs
        now = self._timeouts.clock()
        if self._paxos.promised != self._counted and now - self._counted_at >= self._timeouts.grace:
            self._counted, self._counted_at = self._paxos.promised, now
            self._ballots += 1
            if self._ballots > _BALLOTS_A_STALL * (self._losses + _SPARE_BALLOTS):
                raise AttemptsError(self._ballots)

    def drive(self, waiting: bool, outside: bool) -> None:
        """`waiting` says that this party wants to go on, and `outside` that the ballot bars it."""
        paxos, timeouts = self._paxos, self._timeouts
        overdue = waiting and self._losses > 0 and timeouts.stalled_for > timeouts.timeout
        if paxos.ballot.members:
            self._seen, self._patience = paxos.ballot, self._least_patience
        if paxos.ballot.members and overdue and self._is_own_turn:
            self._stalls += 1
            if self._stalls > self._losses + _SPARE_BALLOTS:
                raise ChurnError(self._stalls)
            paxos.prepare()
        elif paxos.ballot.members and waiting and outside and self._rejoins < _MOST_REJOINS:
            self._rejoins += 1
            paxos.prepare()
        if not paxos.ballot.members:
            paxos.declare(waiting, overdue)
            self._gather(waiting, overdue)

    def _gather(self, waiting: bool, overdue: bool) -> None:
        paxos, timeouts = self._paxos, self._timeouts
        if paxos.ballot != self._seen:
            deposed = paxos.promised != self._seen.number and not self._seen.members
            if deposed and self.has_heard_all:  # a leader that is only slow must get its turn
                self._patience = min(2 * self._patience, timeouts.timeout)
            self._seen, self._seen_at = paxos.ballot, timeouts.clock()
        quiet = timeouts.clock() - self._seen_at
        members = self._choice()
        if members and paxos.leading:
            paxos.propose(members)
        elif members and waiting and self._losses and quiet > self._patience + self._turn:
            paxos.prepare()  # its leader is gone
        elif overdue and paxos.ballot.promised.bit_count() < paxos.promises:
            if quiet > timeouts.timeout / 2 and not timeouts.outlasts_outages:
                raise QuorumLostError(self._everyone & ~paxos.ballot.promised)
        elif overdue and quiet > timeouts.timeout + self._turn:
            paxos.prepare()  # those who promised may be at their own work, or gone since

    def _choice(self) -> int:
        """The members, or 0 if it is too early to say."""
        ballot = self._paxos.ballot
        if ballot.promised.bit_count() < self._paxos.promises:
            return 0
        expected = ballot.former[1] or self._everyone
        if not expected & ~(ballot.ready if ballot.overdue else ballot.promised):
            return expected | ballot.ready
        if self.has_heard_all and ballot.overdue.bit_count() >= self._paxos.promises:
            return ballot.ready
        return 0
