"""Agreement on who takes part, before anything that depends on a value is sent.

Neighbours pass on all they know of who is present and of who votes for which members. A set is
agreed once each of its members has voted for it. A party's vote only ever grows, and only when a
member of the set it votes for has voted for something outside that set.

So nobody leaves a set that all its members vote for: the first to leave would have seen one who
left earlier. Any two majorities share a party, so two sets cannot both be agreed. And while votes
differ, one of them can grow or the smallest is agreed, so parties who keep in touch do agree.
"""

from hushmean.errors import listing
from hushmean.messages import flag
from hushmean.network.core.wire.messages import LinkState, PeerError, Roll
from hushmean.roster.members import parties_in
from hushmean.roster.terms import Terms
from hushmean.topology.connectivity import components

_LAST_SERIAL = 1 << 62  # the answer to a higher one might not fit a frame


def objection(terms: Terms, group: int) -> str | None:
    """Why these parties cannot run by themselves. If two groups can, so can their union."""
    if (count := group.bit_count()) < terms.quorum:
        return f"{count} present, and the quorum is {terms.quorum}"
    graph = terms.graph_among(group)
    if components(graph).any():
        return "those present are not connected"
    accepted = {terms.graph.names[i] for i in terms.protocol.exposed(terms.graph).tolist()}
    exposed = [graph.names[i] for i in terms.protocol.exposed(graph).tolist()]
    if newly := [name for name in exposed if name not in accepted]:
        remedy = flag("--resist T")
        return f"a run without them would expose {listing(newly)}; {remedy} would prevent that"
    return None


class RollCall:
    """One party's view. `vote` must be on disk before `report` is sent; `members` is 0 until
    a set is agreed, which need not hold this party.
    """

    def __init__(self, terms: Terms, me: int, vote: int = 0, members: int = 0) -> None:
        self._terms, self._me = terms, 1 << me
        self.everyone = (1 << len(terms.cards)) - 1
        self.present = self._me | vote | members
        self.vote, self.members = vote, members
        self._voters = {members: members} if members else {}
        self._allowed = {self.everyone}
        if terms.quorum == len(terms.cards):
            self.vote = self.everyone  # nothing else could be agreed
        self._settle()

    @property
    def awaited(self) -> int:
        """The parties that agreement is waiting for."""
        if self.vote:
            return self.vote & ~self._voters[self.vote]
        return self.everyone & ~self.present

    def see(self, present: int) -> None:
        """Take those who are there now. A vote, once cast, stands."""
        if not self.members and present != self.present:
            self.present = present
            self._settle()

    def merge(self, roll: Roll) -> None:
        if self.members:
            return
        for group, voters in roll.votes:
            if voters & ~group or (group not in self._allowed and objection(self._terms, group)):
                raise PeerError("it reported a vote that the roster does not allow")
            if len(self._allowed) <= len(self._terms.cards):
                self._allowed.add(group)
        for group, voters in roll.votes:
            self._voters[group] = self._voters.get(group, 0) | voters
        self._settle()

    def close(self) -> str | None:
        """Stop waiting and vote for those present, or say why they cannot run."""
        if why := objection(self._terms, self.present):
            return why
        self.vote = self.present
        self._settle()
        return None

    def _settle(self) -> None:
        if not self.vote:
            invited = [group for group in self._voters if group & self._me]
            self.vote = self.everyone if self.present == self.everyone else max(invited, default=0)
        while rivals := [g for g, by in self._voters.items() if by & self.vote and g & ~self.vote]:
            self.vote |= rivals[0]
        if self.vote:
            self._voters[self.vote] = self._voters.get(self.vote, 0) | self._me
        # Only a party's latest vote, which is its largest, counts.
        counted, latest = 0, {}
        for group in sorted(self._voters, reverse=True):
            if voters := self._voters[group] & ~counted:
                latest[group] = voters
                counted |= voters
        self._voters = latest
        self.members = next((group for group, voters in latest.items() if voters == group), 0)
        self.report = Roll(self.present, tuple(latest.items()))


class LinkStates:
    """Who is there now, for a roll call that may leave somebody out.

    Each party floods its own links, as in link-state routing. Those whom the links reach are
    present, so one that looks in and leaves is absent again.
    """

    def __init__(self, me: int) -> None:
        self._me = me
        self.states = {me: LinkState(me, 0, 0, False)}
        self.present = 1 << me

    def announce(self, linked: int, overdue: bool) -> None:
        own = self.states[self._me]
        if (linked, overdue) != (own.linked, own.overdue):
            self.states[self._me] = LinkState(self._me, own.serial + 1, linked, overdue)
            self._search()

    def merge(self, states: tuple[LinkState, ...]) -> None:
        for state in states:
            known = self.states.get(state.party)
            if state.serial <= _LAST_SERIAL and (known is None or state > known):
                # A state of this party's own is from before a restart, and must be outbid.
                mine = state.party == self._me and known
                self.states[state.party] = mine._replace(serial=state.serial + 1) if mine else state
        self._search()

    def _search(self) -> None:
        self.present, reached = 0, 1 << self._me
        while fresh := reached & ~self.present:
            self.present = reached
            for party in parties_in(fresh):
                reached |= self.states[party].linked if party in self.states else 0

    @property
    def all_overdue(self) -> bool:
        """A node of version 1 has no state, and joins whatever vote it is invited to."""
        return all(self.states[p].overdue for p in parties_in(self.present) if p in self.states)
