"""A party's way through the steps of a run: contribute to an attempt, accept its total, open it.

A version 1 run is the simplest case: one step, whose only attempt is that of ballot 0. Where a
party may come back with other values, or be left out, each restart or loss brings a new ballot
and so fresh masks. A party contributes only under a ballot that it promised since it started.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from hushmean.network.core import endings
from hushmean.network.core.agreement.paxos import BallotsSpentError, Paxos
from hushmean.network.core.confirmation import Confirmer, Signatures, Tags
from hushmean.network.core.exchange.base import Exchange
from hushmean.network.core.exchange.exact import ExactExchange
from hushmean.network.core.exchange.membership import ONE_TREE_BALLOT, Membership, Tree
from hushmean.network.core.exchange.pairing import Pairing, SignedKeys
from hushmean.network.core.exchange.row import Row
from hushmean.network.core.gathering import Gathering
from hushmean.network.core.pacemaker import AttemptsError, Pacemaker
from hushmean.network.core.peer_progress import PeerProgress, Running
from hushmean.network.core.plausibility import Plausibility
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.totals import Fetch, Opened, TotalStore
from hushmean.network.core.wire.messages import (
    Ballot,
    Data,
    Mark,
    Part,
    PeerError,
    Ready,
    Release,
    StepMessage,
    Want,
)
from hushmean.protocol.base import GPAC
from hushmean.roster.members import parties_in
from hushmean.state.record import Attempt, Checkpoint, Confirmation, Record, Total

MOST_ATTEMPTS = 10
"""At one step, where totals are not sealed. A cheat may see each, with noise of its own."""


class Steps:
    """Made once the `gathering` knows the members of the run and their mixing.

    Attributes:
        step: the step that is due, and `row` this party's numbers for it, once it has them.
        result: that of the latest step that this party has seen finish.
        settled: whether this party knows which step is due, and has what it needs to take part.
        running: the attempt under way, and `finished` the last, which neighbours may still need.
        membership: this party's place in the latest ballot that it has contributed to.
        approve: is called before this party contributes to an attempt, and may refuse by raising.
        confirmer: on a version 3 roster under `exact`, says which total may be opened.
        due: gets the neighbours for whom an attempt has something.
    """

    def __init__(
        self,
        task: Task,
        saved: Record,
        gathering: Gathering,
        pairing: Pairing,
        timeouts: Timeouts,
        approve: Callable[[Attempt], None],
        due: set[int],
    ) -> None:
        self._task, self._terms, self._bit = task, task.roster.terms, 1 << task.me
        self._gathering, self._pairing = gathering, pairing
        self._members = members = gathering.members
        self._timeouts, self._approve, self._due = timeouts, approve, due
        self._sealed = task.survives_losses
        quorums = (self._terms.quorum,) * 2 if self._sealed else (members.bit_count(), 1)
        self.step = 0 if self._sealed else saved.step
        parties = len(self._terms.cards)
        # Once one party has a confirmed total, all have had it, and none waits for it.
        lag = None if task.journals_acceptances else 0 if self._terms.confirms_totals else 1
        self.paxos = Paxos(
            task.me, parties, members, quorums, saved.ballot, saved.accepted, self.step, lag
        )
        self._pacemaker = Pacemaker(self.paxos, timeouts, members, task)
        self.peers: dict[int, PeerProgress] = {}
        self._checkpoint = Checkpoint() if task.has_ballots else saved.checkpoint
        self._used_ballot = -1
        if saved.members and task.has_ballots:
            self._used_ballot = saved.ballot
            with suppress(BallotsSpentError):  # it is raised again, where it ends the run
                self.paxos.prepare()

        self.row: Row | None = None
        self.result: Opened | None = None
        self.running: Running | None = None
        self.finished: Running | None = None
        self.membership: Membership | None = None
        self._entered = 0, members
        self._heard_a_ballot = self._asking_to_rejoin = self.retired = self.is_stalled = False
        self.settled = False
        self.store = TotalStore(task, saved, self.paxos, pairing, timeouts)
        self._plausible = Plausibility(task, members, self.paxos.promises, self.store.codecs)
        self._contributed, self._attempts = (-1, -1), 0
        self.confirmer: Confirmer | None = None
        if self._terms.confirms_totals:
            assert isinstance(pairing, SignedKeys)
            if self._sealed:
                self.confirmer = Signatures(task, saved, pairing)
                self.paxos.learn(self.confirmer.certified)
            else:
                self.confirmer = Tags(task, saved, pairing, self._tree_of)
        if self.store.latest:  # a computation goes on as if there had been no restart
            self._finish_step(self.store.latest)

    def connect(self, neighbour: int) -> None:
        # Only a run that survives losses needs to hear that ballot 0 still stands.
        known = None if self._sealed else Ballot(0, members=self._members)
        self.peers[neighbour] = PeerProgress(neighbour, self._task.has_ballots, known)
        if self.confirmer:
            self.confirmer.connect(neighbour)

    def disconnect(self, neighbour: int) -> None:
        self.peers.pop(neighbour, None)
        if self.store.fetch and self.store.fetch.source == neighbour:
            self.store.fetch.ask_everybody()

    def submit(self, row: Row, step: int) -> None:
        """Bring the numbers for a step. If that is over, ask to be counted in the next."""
        self._asking_to_rejoin = step < self.step
        self.row = None if self._asking_to_rejoin else row
        self._timeouts.advance()

    def retire(self) -> None:
        """Take no more steps, and only serve the neighbours who have not finished."""
        self.retired, self.row = True, None

    @property
    def agreed(self) -> Attempt | None:
        """The latest attempt that may be opened."""
        return self.confirmer.certified if self.confirmer else self.paxos.decided

    @property
    def waits_for_values(self) -> bool:
        """Whether all that holds this party up may be that others are still at their own work."""
        is_open = self.paxos.decided == (self.result and self.result.attempt)
        return bool(self.paxos.ballot.members) and is_open and self.store.fetch is None

    def learn(self, attempt: Attempt | None) -> None:
        """Take a neighbour's word that it has finished an attempt."""
        if attempt and self._task.has_ballots and self._plausible.allows(attempt):
            self.paxos.learn(attempt)

    @property
    def awaited(self) -> list[int]:
        ballot = self.paxos.ballot
        if not ballot.members:
            if self._sealed and not self._pacemaker.has_heard_all:
                return []
            late = ballot.former[1] & ~(ballot.ready if ballot.overdue else ballot.promised)
            return parties_in(late & ~self._bit)
        if self._sealed:  # the tree's parent or child is more likely to be waiting too
            around = self._terms.graph.neighbours(self._task.me).tolist()
            if gone := [n for n in around if ballot.members >> n & 1 and n not in self.peers]:
                return sorted({*gone, *self._pairing.missing(ballot.members)})
        if self.running:
            return self.running.exchange.awaited
        if self.confirmer and (unconfirmed := self.confirmer.awaited):
            return unconfirmed
        if missing := self._pairing.missing(ballot.members):
            return missing
        if self._sealed and ballot.step == self.step and ballot.accepted & self._bit:
            return parties_in(ballot.members & ~ballot.accepted)
        return list(self.peers)

    def receive(self, neighbour: int, message: StepMessage) -> bool:
        """Return whether the message may have done more than move an attempt along."""
        peer = self.peers[neighbour]
        if isinstance(message, Data):
            if not self._take_data(neighbour, peer, message):
                return False
        elif isinstance(message, Ready):
            peer.take_ready(message)
            if self.running:
                peer.ready_for(self.running)
            if self.running or (self.finished and self.finished.at == message.at):
                self._due.add(neighbour)
            return False
        elif isinstance(message, Confirmation) and self.confirmer:
            self._plausible.require_confirmation(message)
            if not self.confirmer.take(neighbour, message):
                self._due.add(neighbour)
                return False
        elif isinstance(message, Confirmation) or not self._task.has_ballots:
            raise PeerError("it sent a frame that this run has no use for")
        else:
            self._take_recovery(neighbour, peer, message)
        self.proceed()
        return True

    def _take_data(self, neighbour: int, peer: PeerProgress, data: Data) -> bool:
        """Return whether the total is now whole."""
        running = self.running
        if running is None or running.at != data.at:
            if not self._task.has_ballots:
                if self.finished is None:
                    raise PeerError("it sent a message that was not asked for")
            elif data.at[0] >= self.step:
                peer.early = data
            return False
        if not peer.may_send_data(running):
            raise PeerError("it sent a message that was not asked for")
        if running.exchange.take(neighbour, data):
            self._timeouts.advance(neighbour)
            self._due.update(running.exchange.takers)
        return running.exchange.total is not None

    def _take_recovery(self, neighbour: int, peer: PeerProgress, message: StepMessage) -> None:
        match message:
            case Ballot():
                if not self._plausible.heeds(message):
                    return
                self._heard_a_ballot = True
                if self._sealed and self.paxos.has_forgotten(message):
                    raise endings.stale_journal(self._terms.names[neighbour])
                ignored = self._sealed and not self._pacemaker.listens_to(
                    peer, message, bool(self.row)
                )
                if self.retired or ignored:
                    self.paxos.learn(message.decided)
                else:
                    self.paxos.merge(message)
                # Always send the first ballot: the other end waits to hear which step is due.
                if peer.ballot is not None and message == self.paxos.ballot:
                    peer.ballot = message
            case Want():
                peer.wants = message
            case Part() if (fetch := self.store.fetch) and fetch.take(neighbour, message):
                self._timeouts.advance(neighbour)
            case Release(step, shares) if (seal := self.store.seal) and step == seal.attempt.step:
                seal.learn(shares)
                known = (share[:2] for share in shares if share[:2] in seal.released)
                peer.released.update((step, *key) for key in known)

    def tick(self) -> None:
        """Let delayed news go out, and ask others for whatever the tree has failed to bring."""
        for peer in self.peers.values():
            peer.flush = True
            self._pacemaker.watch(peer)
        self.is_stalled = self._timeouts.stalled_for > self._timeouts.grace
        if self.is_stalled:
            self.store.unstall()
        if self._has_a_failed_link:
            self.paxos.prepare(ONE_TREE_BALLOT)
        self.proceed()

    @property
    def _has_a_failed_link(self) -> bool:
        """Several trees need every link. Where losses are survived, a neighbour that cannot be
        reached is first taken for lost, and its link is suspected only if it promises again.
        """
        running, timeouts = self.running, self._timeouts
        if not (running and running.exchange.has_several_trees):
            return False
        if self._sealed and self._attempts < 2:
            return False
        is_stalled = (
            running.attempt.ballot == self.paxos.promised
            and timeouts.stalled_for > timeouts.timeout / 2
        )
        return is_stalled and not self.peers.keys() >= running.exchange.checks.keys()

    def proceed(self) -> None:
        """Accept, open, start a ballot or contribute, as far as is now possible."""
        paxos = self.paxos
        if paxos.promised and not self._sealed:
            self._forget_lost_decision()
        for found in (self._finish_running(), self.store.fetch and self.store.fetch.total):
            if found:
                self.store.hold(found)
        proposal = paxos.proposal(self.step)
        may_accept = proposal and not (self.retired or self._is_ahead(proposal))
        if proposal and may_accept and self.store.total_of(proposal):
            paxos.accept(proposal)
        if self.confirmer:
            self._confirm(self.confirmer)
        self._open()
        if self.retired:
            return
        waiting = self.row is not None or self._asking_to_rejoin or not self.settled
        if waiting:
            self._pacemaker.count_ballot()
        if self._task.has_ballots and self._entered == (paxos.promised, paxos.ballot.members):
            self._pacemaker.drive(waiting, outside=not self._may_contribute)
        if self._entered != (paxos.promised, paxos.ballot.members):
            self._enter_ballot()
            self.proceed()
        else:
            self._fetch_or_contribute()

    def _is_ahead(self, attempt: Attempt) -> bool:
        return self.confirmer is not None and self.confirmer.is_ahead(attempt)

    def _may_reach(self, attempt: Attempt) -> bool:
        """Only a series has steps that a party can miss, and only while it is away or left out."""
        if attempt.step == self.step:
            return True
        if not self._task.is_open_ended:
            return not attempt.members & self._bit
        return self._sealed or not self.settled

    def _confirm(self, confirmer: Confirmer) -> None:
        paxos = self.paxos
        is_pending = paxos.decided != confirmer.certified and not self.retired
        total = self.store.total_of(paxos.decided) if is_pending else None
        if total and self._may_reach(total.attempt):
            confirmer.confirm(total)
            self._due.update(self.peers)
        if confirmer.proceed():
            self._timeouts.advance()
            if self._sealed:
                paxos.learn(confirmer.certified)

    def _open(self) -> None:
        agreed = self.agreed
        if agreed is None or (self.result and self.result.attempt.step >= agreed.step):
            return
        if not self._may_reach(agreed):
            return
        if self.confirmer and (total := self.store.total_of(agreed)):
            self.confirmer.require_certified(total)
        if result := self.store.open(agreed):
            self._finish_step(result)

    def _forget_lost_decision(self) -> None:
        """If all have promised and none carries a total, its holders have restarted without it."""
        ballot, decided = self.paxos.ballot, self.paxos.decided
        if not (ballot.members and decided) or decided.ballot == ballot.number:
            return
        carried = ballot.carried.step if ballot.carried else -1
        if decided.step > carried and decided.at not in self.store.held:
            self.paxos.decided = self.result.attempt if self.result else None

    def _finish_running(self) -> Total | None:
        if (running := self.running) is None:
            return None
        if running.exchange.total is not None:
            self.finished, self.running = running, None
            total = Total(running.attempt, running.layout.digest, running.exchange.total)
            if self.confirmer:
                self.confirmer.remember(total, running.exchange.digests)
            return total
        if running.attempt.step < self.step or (
            running.attempt.ballot != self.paxos.promised and not self._may_carry(running.attempt)
        ):
            self.running = None
        return None

    def _may_carry(self, attempt: Attempt) -> bool:
        """A total that takes longer than a timeout to come must outlast the ballots meanwhile."""
        return self._sealed and self.paxos.proposal(self.step) in (None, attempt)

    def _finish_step(self, result: Opened) -> None:
        self.result, attempt = result, result.total.attempt
        self.paxos.learn(attempt)  # after a restart, a certificate may come before any ballot
        if attempt.step >= self.step:
            self.row = None
        self.step = self.paxos.step = attempt.step + 1
        self._attempts = 0
        self._pacemaker.next_step()
        self._timeouts.advance()

    @property
    def _may_contribute(self) -> bool:
        ballot = self.paxos.ballot
        return bool(ballot.members & self._bit) and ballot.number > self._used_ballot

    def _enter_ballot(self) -> None:
        ballot = self.paxos.ballot
        self._entered = ballot.number, ballot.members
        if ballot.members or not self._sealed:
            self._timeouts.advance()
        if ballot.members and not self._task.journals_acceptances:
            self._go_to(ballot.carried.step if ballot.carried else ballot.first_step)

    def _go_to(self, due: int) -> None:
        """Take the step at which a series stands, now that everybody has promised."""
        is_behind = self.confirmer is not None and due < self.paxos.step - 1
        if self.result is None and not (self.settled or is_behind):
            self.step = due
            self.paxos.step = max(self.paxos.step, due) if self.confirmer else due
        elif is_behind or not self.step - bool(self.result) <= due <= self.step:
            raise endings.out_of_step(self.step, due)  # its values are those of its own step

    def _fetch_or_contribute(self) -> None:
        """Fetch a total that the others have, or contribute to the attempt that is due."""
        self._finish_running()
        paxos, running = self.paxos, self.running
        proposal, decided = paxos.proposal(self.step), paxos.decided
        owed = None if self.result and self.result.total.attempt == decided else decided
        carried = proposal if proposal and proposal.ballot != paxos.promised else None
        if carried and (owed is None or carried.step > owed.step):
            owed = carried
        if owed is None and self.store.fetch and self._may_carry(self.store.fetch.attempt):
            owed = self.store.fetch.attempt
        if owed is None or owed.at in self.store.held:
            self.store.fetch = None
        elif self.store.fetch is None or self.store.fetch.attempt != owed:
            coming = running and running.attempt == owed
            if not coming or self._timeouts.stalled_for > self._timeouts.grace:
                self._fetch(owed)
        if owed or proposal is None or not self._may_contribute:
            return
        self._asking_to_rejoin = False
        missing = self._pairing.missing(proposal.members) if running is None else []
        if self._sealed:
            self.settled |= self._heard_a_ballot and len(missing) <= self._terms.survive
        else:
            self.settled |= not missing
        if self.row and not (missing or running) and self._is_own(proposal):
            self._contribute(proposal, self.row.among(proposal.members))

    def _fetch(self, attempt: Attempt) -> None:
        """Outside a series, wait for this party's own row, which says how long the total is."""
        has_row = self.row is not None and attempt.step == self.step
        if (has_row or self._task.is_open_ended) and not self._is_ahead(attempt):
            self.store.fetch = Fetch(
                attempt, lambda part: self._plausible.room(attempt, part, self.row, self.step)
            )

    def _is_own(self, attempt: Attempt) -> bool:
        """Values go only into a new attempt at the step that is due, in the promised ballot."""
        ballot = self.paxos.ballot
        is_new = (attempt.ballot, attempt.step) > self._contributed
        is_due = attempt == (self.step, ballot.number, ballot.members)
        is_over = attempt.step < self.paxos.step  # it was finished here before a restart
        return is_due and is_new and not is_over and attempt.at not in self.store.held

    def _membership_of(self, attempt: Attempt) -> Membership:
        ballot = attempt.ballot if self._task.has_ballots else None
        if self.membership and self.membership.ballot == ballot:
            return self.membership
        mixing, older = self._gathering.mixing, self._gathering.marked[Mark.OLDER]
        assert mixing is not None
        return Membership(self._terms, attempt.members, ballot, mixing, self._pairing, older)

    def _tree_of(self, attempt: Attempt) -> Tree:
        return self._membership_of(attempt).tree

    def _contribute(self, attempt: Attempt, row: Row) -> None:
        if self._attempts >= MOST_ATTEMPTS and not self._sealed:
            raise AttemptsError(self._attempts)
        if not (self._sealed or row.claim()):
            self.row = None  # the step stays due, and waits for other numbers
            return
        self._approve(attempt)
        self._contributed, self._attempts = (attempt.ballot, attempt.step), self._attempts + 1
        self._pairing.fixed, self.is_stalled = True, False
        former, membership = self.membership, self._membership_of(attempt)
        self.membership, protocol, finished = membership, self._terms.averaging, self.finished
        if former and former is not membership and finished and finished.at[1] != former.ballot:
            self.finished = None  # a `PeerProgress` would lose its place in it, and start again
        exchange: Exchange
        if isinstance(protocol, GPAC) and not row.is_exact:
            from hushmean.network.core.exchange.opac import OpacExchange  # exact starts without it

            exchange = OpacExchange(membership, attempt, protocol, row, self._checkpoint)
        else:
            codec = self.store.codecs.of(row, len(membership.members))
            seal = self.store.seal_of(attempt) if self._sealed else None
            bound = self.confirmer.binding(attempt.step) if self.confirmer else b""
            exchange = ExactExchange(membership, attempt, row, codec, seal, self._checkpoint, bound)
        self.running = Running(attempt, attempt.at, row.layout, exchange)
        self._due.update(exchange.takers)
        if exchange.total is not None:
            self.proceed()

    def early(self) -> list[int]:
        """The neighbours whose openings came before this party began the running attempt."""
        if self.running is None:
            return []
        at = self.running.at
        return [n for n, peer in self.peers.items() if peer.early and peer.early.at == at]

    def take_early(self, neighbour: int) -> None:
        peer = self.peers[neighbour]
        if early := peer.early:
            peer.early = None
            self.receive(neighbour, early)

    @property
    def exchange(self) -> Exchange | None:
        latest = self.running or self.finished
        return latest.exchange if latest else None

    def is_unsaved(self, saved: Record) -> bool:
        if self.confirmer and self.confirmer.is_unsaved(saved):
            return True
        if not self._task.has_ballots:
            return self.exchange is not None and self.exchange.checkpoint_due
        accepted = self._task.journals_acceptances and self.paxos.acceptance != saved.accepted
        changed = accepted or self.store.has_unsaved_result
        return changed or self.paxos.promised != saved.ballot

    def saving(self, record: Record) -> Record:
        """The record, with what `is_unsaved` asks for."""
        if self.confirmer:
            record = self.confirmer.saving(record)
        if not self._task.has_ballots:
            if self.exchange is None:
                return record
            self.exchange.checkpoint_due = False
            return replace(record, checkpoint=self.exchange.checkpoint())
        record = replace(record, ballot=self.paxos.promised, step=self.step)
        return self.store.saving(record)
