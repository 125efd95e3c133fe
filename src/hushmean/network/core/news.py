"""What a party tells each neighbour about the steps, and how soon. It never moves a step on."""

from hushmean.network.core.peer_progress import PeerProgress
from hushmean.network.core.steps import Steps
from hushmean.network.core.task import Task
from hushmean.network.core.wire.messages import Data, Part, Release, StepMessage, Want


class News:
    """`has_sent` is whether anything that depends on a value has left this process."""

    def __init__(self, task: Task, steps: Steps) -> None:
        self._me, self._sealed, self.steps = task.me, task.survives_losses, steps
        self.has_sent = False

    @property
    def is_routine(self) -> bool:
        """Whether there is nothing to tell or ask a neighbour but an attempt's own messages."""
        ballot = self.steps.paxos.ballot
        for peer in self.steps.peers.values():
            if peer.wants or peer.ballot is not ballot:
                return False
        return not (self._sealed or self.steps.store.fetch)

    def outgoing(self, neighbour: int) -> StepMessage | None:
        """The next message for a connection. This too may find fault with what it sent."""
        steps = self.steps
        peer = steps.peers[neighbour]
        if (confirmer := steps.confirmer) and self._is_urgent(peer):
            only_whole = self._holds_back(peer, confirmer.signers)
            if confirmation := confirmer.outgoing(neighbour, only_whole):
                return confirmation
        if (ballot := steps.paxos.ballot) is not peer.ballot:
            if ballot == peer.ballot:
                peer.ballot = ballot
            elif self._is_urgent(peer) and not self._holds_back(peer, peer.tally_in(ballot)):
                peer.ballot = ballot
                return ballot
        for running in (steps.finished, steps.running):
            if running and (message := peer.next_of(running)):
                self.has_sent |= isinstance(message, Data)
                return message
        return self._next_for_a_total(peer) if steps.store.held or steps.store.fetch else None

    def _is_urgent(self, peer: PeerProgress) -> bool:
        """News of a step runs along the tree at once, and over the other links at the next tick."""
        steps, pair = self.steps, 1 << self._me | 1 << peer.neighbour
        latest = steps.running or steps.finished
        if peer.flush or steps.retired or latest is None or pair & ~steps.paxos.ballot.members:
            return True
        is_stale = latest.attempt.ballot != steps.paxos.promised
        return is_stale or peer.neighbour in latest.exchange.news_links

    def _holds_back(self, peer: PeerProgress, tally: int) -> bool:
        """Whether a tally of acceptances or signatures can wait for the next tick. Sent at each
        change, it would cost a party more messages the deeper the tree is. So it goes at once only
        to the parent, when this party and its children are in it.
        """
        steps = self.steps
        if not tally or peer.flush or steps.is_stalled or steps.retired:
            return False
        if steps.membership is None or steps.membership.ballot != steps.paxos.promised:
            return False
        parent, children = steps.membership.tree
        below = (tally >> party & 1 for party in (self._me, *children))
        return peer.neighbour != parent or not all(below)

    def _next_for_a_total(self, peer: PeerProgress) -> Want | Part | Release | None:
        store = self.steps.store
        if store.seal and self._is_urgent(peer) and (release := peer.next_release(store.seal)):
            return release
        peer.flush = False
        if store.fetch and (want := peer.next_want(store.fetch)):
            return want
        if part := peer.next_part(store.held):
            self.has_sent = True  # a root may give its total away before it has sent any `Data`
        return part
