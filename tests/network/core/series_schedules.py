"""Seeded schedules for runs with many attempts: series, and rosters that survive losses.

A party that restarts brings other values, so any mask used twice or any second sum would show.
"""

import random
from collections import Counter
from contextlib import ExitStack
from functools import cached_property, lru_cache
from unittest.mock import patch

import numpy as np
from network.core.memory import TIMEOUT, Network, roster_for

from hushmean.errors import UnfinishedError
from hushmean.network.core.exchange import codec, exact, membership, seal
from hushmean.network.core.exchange.exact import DOWN
from hushmean.network.core.exchange.keyring import Keyring, derive
from hushmean.network.core.wire.messages import Ballot, Data, Done, Release
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.roster.members import parties_in
from hushmean.roster.terms import Terms
from hushmean.topology.generators import harary

WIDTH = 1000
# A large group takes a hundred times as long as a small one, so there are few.
SIZES = {(4, 4): 560, (5, 5): 300, (6, 8): 125, (9, 15): 13, (16, 30): 2}


class QuickKeyring(Keyring):
    """Public-key work would be most of a schedule's time, and none of its faults touch it."""

    @cached_property
    def public_key(self):
        return derive(self.seed, "public")

    def partner_key(self, partner, public_key):
        return derive(b"".join(sorted((self.public_key, public_key))), "partner")


def quick_split(seed, threshold, holders):
    """Each share is the seed itself. What shares reveal is the rank test's business."""
    return [seed] * holders


@lru_cache(maxsize=4096)
def roster_of(size, degree, survive, resist, opac=False, version=1):
    graph = harary([f"<{at}>" for at in range(size)], degree, np.arange(size))
    terms = {"range": (0, WIDTH), "resist": resist}
    protocol = OPAC(**terms) if opac else Exact(**terms, decimals=0)
    return roster_for(graph, protocol, survive=survive, version=version)


# These follow from the roster alone, which many schedules share.
REMEMBERED = [
    (owner, name, lru_cache(maxsize=1 << 14)(getattr(owner, name)))
    for owner, name in [
        (Terms, "graph_among"),
        (membership, "spanning_tree"),
        (Terms, "mask_graph"),
    ]
]


class Watched(Network):
    """Draws fresh values for each step and restart, and notes every sum that could be opened."""

    def __init__(self, roster, seed, columns, **options):
        super().__init__(roster, np.zeros((len(roster.terms.cards), columns)), seed, **options)
        self.decided, self.opened, self.slow_work, self.said_done = {}, {}, {}, set()
        self.waited = False
        self.piece_numbers = self.random.choice([1, 2, 99])
        self.window = (1, 2, 64)[seed % 3]
        ticks = self.random.choices([120, 16, 7], [1, 10, 30])[0]  # fine ones are costly
        self.tick = TIMEOUT / ticks
        self.framed = seed % 10 == 0

    def values_of(self, party, step):
        return np.array([float(self.random.randint(0, WIDTH)) for _ in self.values[party]])

    def work_time(self, party, step):
        return self.slow_work.pop((party, step), self.random.choice([0, 0, 0.1, 2]))

    def on_wire(self, sender, receiver, message):
        if isinstance(message, Ballot):
            disk, self.waited = self.disks[sender], self.waited or bool(message.overdue)
            assert disk.ballot >= message.number, "a promise that is not on disk"
            if message.accepted >> sender & 1:
                assert disk.accepted[:2] >= (message.step, message.number), "an unsaved acceptance"
            if attempt := message.decided:
                self._note_decision(attempt)
        elif isinstance(message, Done):
            self.said_done.add(sender)
        elif isinstance(message, Release):
            attempt = self.nodes[sender].steps.store.seal.attempt
            assert self.opened.setdefault(message.step, attempt) == attempt, "two sums opened"
            assert attempt == self.decided[message.step], "a sum opened before it was decided"
        return message

    def _note_decision(self, attempt):
        if attempt.step not in self.decided:
            kept = [disk.accepted for disk in self.disks.values() if not disk.is_over]
            behind = [a for a in kept if not a or (a.step <= attempt.step and a.attempt != attempt)]
            backers = len(self.disks) - len(behind)
            assert backers >= self.roster.terms.quorum, "a decision that no quorum has on disk"
        assert self.decided.setdefault(attempt.step, attempt) == attempt, "two decisions"

    def check_failures(self):
        """Each is exit 3, and only a party that was left out is told that it was."""
        for party, error in self.failures.items():
            assert isinstance(error, UnfinishedError), error
            if "was left out" in str(error):
                counted = [a.members >> party & 1 for a in self.decided.values()]
                assert not all(counted) and ("later" in str(error) or not any(counted)), error

    def check_results(self):
        """Every result is the exact mean of what its members brought to that attempt."""
        exact, by_step = isinstance(self.roster.terms.protocol, Exact), {}
        for results in self.results.values():
            for attempt, outcome in results.items():
                rows = [self.brought[party, attempt.at] for party in parties_in(attempt.members)]
                truth = np.sum(rows, axis=0) / len(rows)
                assert np.abs(outcome.mean - truth).max() <= 1e-9 * WIDTH * (not exact)
                by_step.setdefault(attempt.step, set()).add(attempt)
        return by_step


class Schedule:
    def __init__(self, seed, sizes=None, network=Watched, story=None, sealed=None):
        self.rng = rng = random.Random(seed)
        self.story = story or rng.choices(list(STORIES), list(STORIES.values()))[0]
        sizes = sizes or rng.choices(list(SIZES), list(SIZES.values()))[0]
        self.size = size = rng.randint(*sizes)
        sealed = self.story is not restarts_in_a_series if sealed is None else sealed
        self.survive = rng.randint(1, min((size - 1) // 2, size - 3)) * sealed
        resist = rng.randint(1, min(3, size - self.survive - 2))
        degree = min(max(2, self.survive + 1) + rng.choice([0, 0, 1]), size - 1)
        opac = self.story is restarts_in_a_series and rng.random() < 0.06
        version = 1 if seed % 7 < 3 else 3
        resist = resist if sealed or seed % 2 else None
        roster = roster_of(size, degree, self.survive, resist, opac, version)
        self.steps = rng.choice([None, None, None, 2, 2, 3]) if sealed else rng.randint(2, 4)
        self.network = network(
            roster,
            seed,
            rng.choice([1, 1, 3]),
            series=self.steps,
            keyring=QuickKeyring,
            delay=rng.choice([0.001, 0.05, 0.1]),
            duplicates=rng.choice([0, 0.1]),
        )
        self.everyone, self.tally = set(range(size)), Counter([self.story.__doc__])
        self.tally[f"schedules of {sizes[0]:>2} to {sizes[1]} parties"] += 1
        self.tally[f"schedules on a roster of version {roster.version}"] += 1
        self.tally["schedules with duplicates"] += bool(self.network.duplicates)
        self.writes = size * degree * (4 + (3 + 20 * opac) * (self.steps or 1))

    def at_some_write(self, fault, *arguments):
        """Half the faults come soon after another, while the parties are still recovering."""
        faults, rng = self.network.faults, self.rng
        at = rng.randint(1, self.writes) + (max(faults, default=0) if rng.random() < 0.5 else 0)
        while at in faults:
            at += 1
        faults[at] = lambda _: fault(*arguments)

    def start(self, parties):
        spread = self.rng.choice([0, 0, 0.05, 0.5]) * TIMEOUT
        for party in sorted(parties):
            self.network.after(self.rng.uniform(0, spread), self.network.start, party)

    def isolate(self, side, seconds):
        for a in side:
            for b in self.everyone - side:
                self.network.cut(a, b, seconds)

    def add_hiccups(self, most):
        """Restarts and cuts at anybody, far shorter than a timeout."""
        rng, network = self.rng, self.network
        for _ in range(rng.randint(0, most)):
            party, seconds = rng.randrange(self.size), rng.uniform(0, TIMEOUT / 20)
            if rng.random() < 0.6:
                self.tally["crashes with a restart"] += 1
                self.at_some_write(network.crash, party, seconds)
            else:
                self.tally["cuts"] += 1
                other = rng.choice(network.roster.terms.graph.neighbours(party).tolist())
                self.at_some_write(network.cut, party, other, seconds)

    def afflict(self, victims):
        """Give each victim a fate, and start all who are not absent."""
        rng, network, absent = self.rng, self.network, set()
        for party in sorted(victims):
            fate = rng.choice(["absences", "kills", "kills", "returns", "slow ones", "cut off"])
            self.tally[fate] += 1
            long = rng.uniform(0.1, 3) * TIMEOUT
            if fate == "absences":
                absent.add(party)
                if rng.random() < 0.4:
                    network.after(long, network.start, party)
            elif fate == "kills":
                self.at_some_write(network.crash, party)
            elif fate == "returns":
                for _ in range(rng.randint(1, 2)):
                    self.at_some_write(network.crash, party, long)
            elif fate == "cut off":
                self.at_some_write(self.isolate, {party}, rng.choice([long, 99 * TIMEOUT]))
            elif self.steps and rng.random() < 0.5:
                network.slow_work[party, rng.randrange(self.steps)] = long
            else:
                self.at_some_write(network.slowness.__setitem__, party, long / 4 / network.delay)
        self.start(self.everyone - absent)

    def run(self):
        with ExitStack() as patches:
            patches.enter_context(patch.object(codec, "PIECE_NUMBERS", self.network.piece_numbers))
            patches.enter_context(patch.object(codec, "_SHORT_PIECES", 1))
            patches.enter_context(patch.object(exact, "_WINDOW", self.network.window))
            for owner, name, remembering in REMEMBERED:
                patches.enter_context(patch.object(owner, name, remembering))
            if self.network.keyring is QuickKeyring:
                patches.enter_context(patch.object(seal, "split", quick_split))
                patches.enter_context(patch.object(seal, "combine", lambda shares: shares[0][1]))
            self.network.run(100 * TIMEOUT)
        assert not self.network.refusals, self.network.refusals
        by_step = self.network.check_results()
        if self.survive:
            assert all(len(attempts) == 1 for attempts in by_step.values()), "two results"
            self.network.check_failures()
        self.tally["runs that gave a mean"] = int(bool(by_step))
        self.tally["sums that left somebody out"] = sum(
            each.members.bit_count() < self.size for found in by_step.values() for each in found
        )
        return by_step

    def demand_every_mean_at(self, parties):
        for party in parties:
            assert party in self.network.outcomes, (party, self.network.failures)
            results = self.network.results[party]
            assert {attempt.step for attempt in results} == set(range(self.steps or 1))
            assert all(attempt.members >> party & 1 for attempt in results)

    def demand_the_last_mean_at(self, parties):
        """For those who restarted, and so may have missed a step of a series."""
        for party in parties:
            assert party in self.network.outcomes, (party, self.network.failures)
            assert self.steps or self.network.outcomes[party].members >> party & 1


def losses_within_the_limit(schedule):
    """stories with at most F parties absent, killed, cut off or slow"""
    count = schedule.rng.choice([schedule.survive, schedule.rng.randint(0, schedule.survive)])
    victims = set(schedule.rng.sample(range(schedule.size), count))
    if victims and schedule.rng.random() < 0.3:  # the first tree's root, and the likeliest leader
        victims = set(sorted(victims)[1:]) | {schedule.rng.choice([0, schedule.size - 1])}
    schedule.afflict(victims)
    schedule.run()
    assert victims or not schedule.network.waited, "a timeout with nobody lost"
    schedule.demand_every_mean_at(schedule.everyone - victims)


def a_partition(schedule):
    """stories with a partition that outlasts the run"""
    network, count = schedule.network, schedule.survive
    small, barred = set(schedule.rng.sample(range(schedule.size), count)), set()

    def split():
        schedule.isolate(small, 999 * TIMEOUT)
        accepted = (node.steps and node.steps.paxos.acceptance for node in network.nodes.values())
        last = sum(bool(each) and each.step + 1 == (schedule.steps or 1) for each in accepted)
        if last + len(network.outcomes) < schedule.size - 2 * count:
            barred.update(small)

    schedule.at_some_write(split)
    schedule.start(schedule.everyone)
    schedule.run()
    schedule.demand_every_mean_at(schedule.everyone - small)
    for party in barred:
        named, _ = str(network.failures[party]).split(": the roster survives")
        assert named.count("<") >= min(count + 1, 10), named
        schedule.tally["parties that gave up on the small side"] += 1


def a_partition_that_heals(schedule):
    """stories with a partition that heals"""
    small = set(schedule.rng.sample(range(schedule.size), schedule.survive))
    for _ in range(schedule.rng.randint(1, 2)):
        schedule.at_some_write(schedule.isolate, small, schedule.rng.uniform(0.1, 1.6) * TIMEOUT)
    schedule.start(schedule.everyone)
    schedule.run()
    schedule.demand_every_mean_at(schedule.everyone - small)


def quick_returns(schedule):
    """stories in which F parties restart within the timeout, and get the mean"""
    rng, network = schedule.rng, schedule.network
    victims, excused = rng.sample(range(schedule.size), schedule.survive), set()

    def crash(party):
        excused.update({party} & network.said_done)  # nobody stays for one who has said goodbye
        network.crash(party, rng.uniform(0, TIMEOUT / 3 / len(victims)))

    for party in victims:
        schedule.at_some_write(crash, party)
    schedule.start(schedule.everyone)
    schedule.run()
    assert not network.waited or excused, "a timeout, although everybody came back"
    schedule.demand_every_mean_at(schedule.everyone - set(victims))
    schedule.demand_the_last_mean_at(set(victims) - excused)


def too_many_killed(schedule):
    """stories with more than F parties killed, and the run then tried again"""
    rng, network = schedule.rng, schedule.network
    victims = rng.sample(range(schedule.size), rng.randint(schedule.survive + 1, schedule.size))
    schedule.at_some_write(lambda: [network.crash(party) for party in victims])
    schedule.start(schedule.everyone)
    schedule.run()
    some_are_done = bool(network.outcomes)
    network.faults.clear()
    schedule.start(schedule.everyone)
    schedule.run()
    schedule.demand_the_last_mean_at(() if some_are_done else schedule.everyone)


def roots_lost_with_the_total(schedule):
    """stories in which F roots are lost as they hand down a total"""
    rng, network, victims, struck = schedule.rng, schedule.network, set(), set()

    def on_wire(sender, receiver, message, watch=network.on_wire):
        descends = isinstance(message, Data) and message.round % 2 == DOWN
        if descends and message.at not in struck and len(victims) < schedule.survive:
            struck.add(message.at)
            victims.add(sender)
            soon, away = rng.choice([0, 0, network.delay]), rng.uniform(0.5, 3) * TIMEOUT
            if rng.random() < 0.5:
                network.after(soon, network.crash, sender, rng.choice([None, away]))
            else:
                network.after(soon, schedule.isolate, {sender}, away)
        return watch(sender, receiver, message)

    network.on_wire = on_wire
    schedule.start(schedule.everyone)
    schedule.run()
    schedule.demand_every_mean_at(schedule.everyone - victims)


def too_many_absent(schedule):
    """stories with more than F parties absent"""
    absent = set(schedule.rng.sample(range(schedule.size), schedule.survive + 1))
    schedule.start(schedule.everyone - absent)
    assert not schedule.run() and not schedule.network.opened and not schedule.network.sent
    for party in schedule.everyone - absent:
        error = str(schedule.network.failures[party])
        assert "more" in error or all(f"<{at}>" in error for at in absent), error


def mayhem(schedule):
    """stories with any faults at all, in which only safety is promised"""
    rng = schedule.rng
    for _ in range(rng.randint(0, 2)):
        side = set(rng.sample(range(schedule.size), rng.randint(1, schedule.size // 2)))
        schedule.at_some_write(schedule.isolate, side, rng.uniform(0.2, 2) * TIMEOUT)
    for party in range(schedule.size):
        schedule.network.timeouts[party] = TIMEOUT * rng.choice([1, 1, 0.5, 0.2])
    schedule.add_hiccups(5)
    schedule.afflict(rng.sample(range(schedule.size), rng.randint(0, schedule.survive + 1)))
    schedule.run()


def restarts_in_a_series(schedule):
    """stories of a series that survives no loss, with restarts and long work"""
    rng, network = schedule.rng, schedule.network
    if rng.random() < 0.2:
        network.slow_work[rng.randrange(schedule.size), 1] = 5 * TIMEOUT
    schedule.add_hiccups(3)
    for party in range(schedule.size):
        network.after(rng.uniform(0, 5), network.start, party)
    by_step = schedule.run()
    assert set(by_step) == set(range(schedule.steps))
    crashes = schedule.tally["crashes with a restart"]
    # Only a result that a party took to its grave can be replaced.
    assert sum(map(len, by_step.values())) <= schedule.steps + crashes
    # One that crashes as the series ends may find that the others have gone.
    assert len(network.outcomes) >= schedule.size - crashes, network.failures
    assert all(
        len(network.results[party]) >= schedule.steps - crashes for party in network.outcomes
    )


STORIES = {
    losses_within_the_limit: 10,
    a_partition: 2,
    a_partition_that_heals: 2,
    quick_returns: 2,
    roots_lost_with_the_total: 2,
    too_many_killed: 2,
    too_many_absent: 1,
    mayhem: 6,
    restarts_in_a_series: 2,
}


def run_schedule(seed):
    """Run one schedule, assert all that must hold of it, and count what happened in it."""
    schedule = Schedule(seed)
    schedule.story(schedule)
    return schedule.tally
