"""One connection's part in the steps: what it has asked for, and what it has been sent."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from hushmean.network.core.exchange.base import Exchange
from hushmean.network.core.exchange.row import Layout
from hushmean.network.core.exchange.seal import Seal
from hushmean.network.core.totals import Fetch
from hushmean.network.core.wire.messages import Ballot, Data, Part, PeerError, Ready, Release, Want
from hushmean.state.record import At, Attempt, Total

_T = TypeVar("_T")


class Running(NamedTuple):
    attempt: Attempt
    at: At
    layout: Layout
    exchange: Exchange


class LayoutError(Exception):
    """A neighbour's step has other shapes than this `layout`."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout


@dataclass(eq=False, repr=False)
class PeerProgress:
    """`has_ballots` is the task's. Without ballots, a `Ready` names no layout and is always sent.

    Attributes:
        ballot, released: what the other end is known to have.
        asked: its `Ready` for the latest attempts, and `early` any opening that came with one.
        cursor: how far each attempt has been sent, once this party's own `Ready` has gone.
        wants, requested: its request for a total, and this party's latest.
        flush: whether news may go now, although the link is not in the tree.
        has_led: whether the other end has led a ballot on this connection.
    """

    neighbour: int
    has_ballots: bool
    ballot: Ballot | None
    released: set[tuple[int, int, int]] = field(default_factory=set)
    asked: dict[At, Ready] = field(default_factory=dict)
    early: Data | None = None
    cursor: dict[At, int] = field(default_factory=dict)
    wants: Want | None = None
    requested: Want | None = None
    flush: bool = True
    has_led: bool = False
    _last_part: tuple[int, ...] = ()

    @property
    def served(self) -> tuple[int, ...]:
        """How far past its first piece the latest total has been sent, as a mark that grows."""
        marks = [(*at, 0, cursor) for at, cursor in self.cursor.items() if cursor > 1]
        return max([self._last_part, *marks])

    def tally_in(self, ballot: Ballot) -> int:
        """Who has accepted, if the other end lacks nothing else of a ballot. Otherwise 0."""
        if (known := self.ballot) is None or known.decided != ballot.decided:
            return 0
        is_same = known.number == ballot.number and known.members == ballot.members
        return ballot.accepted if is_same else 0

    def take_ready(self, ready: Ready) -> None:
        if self.has_ballots != bool(ready.layout):
            raise PeerError("it asked for a step that this run does not have")
        _keep_latest(self.asked, ready.at, ready)

    def ready_for(self, running: Running) -> Ready | None:
        """The other end's `Ready` for an attempt, which must fit this party's own."""
        if (asked := self.asked.get(running.at)) is None:
            return None
        if asked.layout not in (b"", running.layout.digest):
            raise LayoutError(running.layout)
        if asked.check != running.exchange.checks.get(self.neighbour):
            raise PeerError("its masks or its steps are not the same as this party's")
        return asked

    def may_send_data(self, running: Running) -> bool:
        """A parent has checked this party's `Ready`, and may answer it without sending its own."""
        answers = self.has_ballots and running.exchange.is_parent(self.neighbour)
        return bool(self.ready_for(running)) or (answers and running.at in self.cursor)

    def next_of(self, running: Running) -> Ready | Data | None:
        at, exchange, neighbour = running.at, running.exchange, self.neighbour
        if neighbour not in exchange.checks:
            return None
        if (cursor := self.cursor.get(at)) is None:
            _keep_latest(self.cursor, at, cursor := 0)
            if not self.has_ballots or exchange.must_ask(neighbour):
                layout = running.layout.digest if self.has_ballots else b""
                return Ready(exchange.wanted(neighbour), exchange.checks[neighbour], at, layout)
        if asked := self.ready_for(running):
            data, self.cursor[at] = exchange.give(neighbour, cursor, asked.round)
        elif self.has_ballots and not cursor and exchange.is_parent(neighbour):
            # The first piece goes up unasked, which saves a step a round trip.
            data, self.cursor[at] = exchange.give(neighbour, 0, 0)
        else:
            return None
        return data

    def next_release(self, seal: Seal) -> Release | None:
        """The shares that the other end lacks, once it has been told of their decision."""
        if self.ballot is None or self.ballot.decided != seal.attempt:
            return None
        step = seal.attempt.step
        shares = [(*k, s) for k, s in seal.released.items() if (step, *k) not in self.released]
        if not shares:
            return None
        self.released = {(step, *key) for key in seal.released}
        return Release(step, tuple(shares))

    def next_want(self, fetch: Fetch) -> Want | None:
        if fetch.source not in (None, self.neighbour) or self.requested is fetch.request:
            return None
        self.requested = fetch.request
        return fetch.request

    def next_part(self, totals: Mapping[At, Total]) -> Part | None:
        if (want := self.wants) is None or (total := totals.get(want.at)) is None:
            return None
        more = want.rest and want.piece + 1 < len(total.pieces)
        self.wants = want._replace(piece=want.piece + 1) if more else None
        if want.piece >= len(total.pieces):
            return None
        if more:
            self._last_part = *want.at, 1, want.piece + 1
        return Part(want.at, want.piece, len(total.pieces), total.layout, total.pieces[want.piece])


def _keep_latest(kept: dict[At, _T], at: At, value: _T) -> None:
    """A neighbour is in this party's attempt, the one before it or the one after."""
    if len(kept) > 2 and at not in kept:
        del kept[next(iter(kept))]
    kept[at] = value
