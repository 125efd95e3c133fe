"""Seeded schedules for series that go by the clock: gaps, wrong clocks, restarts and losses."""

import random
from collections import Counter, defaultdict, deque
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np
from network.core.memory import TIMEOUT
from network.core.series_schedules import (
    REMEMBERED,
    WIDTH,
    QuickKeyring,
    Watched,
    quick_split,
    roster_of,
)

from hushmean.network.core.exchange import seal
from hushmean.network.core.states import Phase
from hushmean.network.core.wire.messages import Ballot
from hushmean.network.periods.timetable import Closed, Fault, Refused, Timetable
from hushmean.roster.members import parties_in
from hushmean.roster.terms import Roster
from hushmean.state.bookmark import Bookmark

EVERY = 900
START = 2_000_000
YEAR = 365 * 86_400 // EVERY


def timed(roster):
    return Roster(replace(roster.terms, every=EVERY), roster.figures)


class Meters(Watched):
    """Each party has a feed of (period, reading or None), which is read again after a restart.

    Attributes:
        pace: the seconds between two lines of a feed. History has none.
        is_live: whether the meters wait out an outage.
        closed, refused: what each party was told.
        readers: who put a reading, and not the filler, into each attempt.
    """

    is_live = False

    def __init__(self, roster, feeds, seed=0, pace=0.0, **options):
        super().__init__(timed(roster), seed, 1, series=0, keyring=QuickKeyring, **options)
        self.feeds, self.pace, self.tick = feeds, pace, TIMEOUT / 16
        self.bookmarks, self.timetables, self.lines, self.pending = {}, {}, {}, {}
        self.closed, self.refused = defaultdict(dict), defaultdict(list)
        self.readers, self.steps_of = defaultdict(set), defaultdict(set)
        self.ballots, self.messages, self.last_closed_at = set(), 0, 0.0
        self._is_stopping = False

    def _begin(self, party, node):
        self.timetables.pop(party, None)
        self.pending.pop(party, None)
        self.lines[party] = deque(enumerate(self.feeds[party]))

    def on_wire(self, sender, receiver, message):
        self.messages += 1
        if isinstance(message, Ballot):
            self.ballots.add(message.number)
        return super().on_wire(sender, receiver, message)

    def _approve(self, party, task, record, attempt):
        timetable, row = self.timetables[party], self.nodes[party].steps.row.among(attempt.members)
        if (used := timetable.bookmark.used) and row.segments[0].arrays[0] is used.numbers:
            assert self.bookmarks[party].used is used, "a reading whose step is not on disk"
            self.readers[attempt].add(party)
            self.steps_of[party, used.period].add(attempt.step)

    def _tell(self, party, event):
        if isinstance(event, Closed):
            self.closed[party][event.period], self.last_closed_at = event, self.now
        else:
            self.refused[party].append(event)
        if self.pending.get(party) == event.period:
            del self.pending[party]
            if isinstance(event, Refused) and event.fault is not Fault.LATE:
                self.after(1, self._excuse, party, self.timetables[party])

    def _excuse(self, party, timetable):
        if party not in self.pending and self.lines[party]:
            timetable.excuse()
            self._pump_soon(party)

    def _act(self, party, node):
        if party not in self.timetables:
            if node.phase is not Phase.IDLE:
                return
            save, tell = partial(self.bookmarks.__setitem__, party), partial(self._tell, party)
            mark = self.bookmarks.get(party, Bookmark())
            self.timetables[party] = Timetable(node, mark, save, tell)
            node.timeouts.outlasts_outages = self.is_live
        timetable, lines = self.timetables[party], self.lines[party]
        moved = timetable.proceed()
        self.marks[party] = node.steps.step
        while party not in self.pending and lines and lines[0][0] * self.pace <= self.now:
            _, (period, reading) = lines.popleft()
            self.pending[party] = period
            numbers = None if reading is None else np.array([reading])
            if refused := timetable.offer(period, numbers):
                self._tell(party, refused)
            moved = True
        if party not in self.pending and not lines:
            self.pending[party], moved = "the end", True
            timetable.end()
        if moved:
            self._pump_soon(party)
        if self.pending.get(party) == "the end" and not self._is_stopping and self._all_have_ended:
            self._is_stopping = True
            self.after(TIMEOUT / 2, self._stop_if_all_have_ended)

    @property
    def _all_have_ended(self):
        return all(self.pending.get(each) == "the end" for each in self.nodes)

    def _stop_if_all_have_ended(self):
        self._is_stopping = False
        returning = any(action == self.start for _, _, action, _ in self._events)
        if not returning and self._all_have_ended:
            self.nodes.clear()
            self.pipes.clear()

    def play(self, limit=200 * TIMEOUT):
        with ExitStack() as patches:
            for owner, name, remembering in REMEMBERED:
                patches.enter_context(patch.object(owner, name, remembering))
            patches.enter_context(patch.object(seal, "split", quick_split))
            patches.enter_context(patch.object(seal, "combine", lambda shares: shares[0][1]))
            self.run(limit)
        assert not self.refusals, self.refusals
        return self.means()

    def means(self):
        """Each period's counted parties, once all that holds of any schedule is checked."""
        needed, counted = self.roster.terms.quorum, {}
        readings = [dict(feed) for feed in self.feeds]
        assert all(len(steps) == 1 for steps in self.steps_of.values()), "a reading in two steps"
        for attempt in self.opened.values():
            assert not 0 < len(self.readers[attempt]) < needed, "a sum of too few readings"

        @cache
        def truth(period, group):
            return np.mean([readings[party][period] for party in parties_in(group)])

        for period, event in (each for told in self.closed.values() for each in told.items()):
            if event.total is not None:
                assert counted.setdefault(period, event.counted) == event.counted, "two sums"
                assert abs(event.total.mean[0] - truth(period, event.counted)) <= 1e-9 * WIDTH
                assert event.counted.bit_count() >= needed
        return counted


def feeds_for(rng, size, periods, gaps=0.0):
    """A gap is a line with no reading, or no line. The last line is always there."""
    feeds = []
    for _ in range(size):
        lines = [(START + at, float(rng.randint(0, WIDTH))) for at in range(periods)]
        for at in reversed(range(periods - 1)):
            if rng.random() < gaps:
                lines[at : at + 1] = rng.choice([[], [(START + at, None)]])
        feeds.append(lines)
    return feeds


def expected(feeds, needed):
    readers = defaultdict(int)
    for party, feed in enumerate(feeds):
        for period, reading in feed:
            readers[period] |= (reading is not None) << party
    return {period: group for period, group in readers.items() if group.bit_count() >= needed}


def gaps_and_clocks(rng, meters):
    """stories with gaps and wrong clocks, in which nobody waits a timeout"""
    for _ in range(rng.randint(0, 2)):
        feed = meters.feeds[0]
        wrong = START + rng.choice([-1, 1]) * rng.randint(1, 50) * YEAR
        feed.insert(rng.randrange(len(feed)), (wrong, 1.0))
    counted = meters.start_all().play()
    assert counted == expected(meters.feeds, meters.roster.terms.quorum)
    assert not meters.waited and not meters.failures
    assert all(abs(period - START) < 99 for told in meters.closed.values() for period in told)


def restarts(rng, meters):
    """stories with restarts at any write, of one meter or of all"""

    def crash(parties, _):
        for party in parties:
            meters.crash(party, rng.uniform(0, TIMEOUT / 20))

    size, crashes = len(meters.feeds), rng.randint(1, 4)
    for _ in range(crashes):
        parties = range(size) if rng.random() < 0.3 else [rng.randrange(size)]
        meters.faults[rng.randint(1, 60 * size)] = partial(crash, parties)
    counted = meters.start_all().play()
    assert not meters.failures
    assert len(expected(meters.feeds, meters.roster.terms.quorum)) - len(counted) <= crashes


def losses(rng, meters):
    """stories in which F meters are killed, and some come back"""
    size, terms = len(meters.feeds), meters.roster.terms
    victims = rng.sample(range(size), terms.survive)
    for party in victims:
        crash = partial(meters.crash, party, rng.choice([None, rng.uniform(0, 3 * TIMEOUT)]))
        meters.faults[rng.randint(1, 60 * size)] = lambda _, crash=crash: crash()
    counted = meters.start_all().play()
    steady = [[] if party in victims else feed for party, feed in enumerate(meters.feeds)]
    assert expected(steady, terms.quorum).keys() <= counted.keys()


def outages(rng, meters):
    """stories in which live meters are cut off, and all come back"""
    size, feeds = len(meters.feeds), meters.feeds
    last = max(feed[-1][0] for feed in feeds)
    for feed in feeds:
        feed += [(last + at, 1.0) for at in range(1, 17 - len(feed))] + [(last + 20, 1.0)]
    meters.is_live, meters.pace = True, TIMEOUT
    lost, seconds = rng.sample(range(size), rng.randint(1, size // 2)), rng.uniform(1, 6) * TIMEOUT

    def cut(_):
        for a in lost:
            for b in set(range(size)).difference(lost):
                meters.cut(a, b, seconds)

    meters.faults[rng.randint(30, 70) * size] = cut
    counted = meters.start_all().play()
    assert not meters.failures and counted[last + 20].bit_count() == size


def run_schedule(seed):
    """Run one schedule, assert all that must hold of it, and count what happened in it."""
    rng = random.Random(seed)
    story, size = rng.choice([gaps_and_clocks, restarts, losses, outages]), rng.randint(4, 6)
    survive = rng.randint(story is losses, min((size - 1) // 2, size - 3))
    opac = not survive and rng.random() < 0.1
    roster = roster_of(size, min(max(2, survive + 1), size - 1), survive, 1, opac, 3)
    feeds = feeds_for(rng, size, rng.randint(3, 5), rng.choice([0, 0.1, 0.3]))
    meters = Meters(roster, feeds, seed, delay=rng.choice([0.001, 0.05]))
    story(rng, meters)
    told = {p: e for each in meters.closed.values() for p, e in each.items()}
    without = sum(event.total is None for event in told.values())
    return Counter({story.__doc__: 1, "periods": len(told), "periods with no mean": without})
