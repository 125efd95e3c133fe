"""T colluders who hear every message learn one sum a step, and any weaker design tells more."""

import random
from collections import defaultdict
from contextlib import ExitStack
from unittest.mock import patch

import pytest
from network.core import series_schedules as stories
from network.core.linear_forms import Traced

from hushmean.network.core.exchange import membership
from hushmean.network.core.exchange.membership import Membership
from hushmean.network.core.exchange.seal import Seal
from hushmean.network.core.news import News
from hushmean.network.core.wire.messages import Release

SCHEDULES = 48
STORIES = [
    stories.roots_lost_with_the_total,
    stories.losses_within_the_limit,
    stories.mayhem,
    stories.a_partition_that_heals,
    stories.too_many_killed,
    stories.quick_returns,
]


def leaks(seed, network=Traced):
    """Run a schedule, and give the most that a coalition learns beyond one sum for each step."""
    story = STORIES[seed % len(STORIES)]
    schedule = stories.Schedule(seed, sizes=(4, 11), network=network, story=story)
    story(schedule)
    network, rng, worst = schedule.network, random.Random(seed), 0
    terms = network.roster.terms
    opened = {attempt for results in network.results.values() for attempt in results}
    # The first parties are the sealers, and one party's partners are the likeliest to cut it off.
    pools = [range(terms.colluders), range(schedule.size), range(1, terms.colluders + 1)]
    pools += [terms.mask_graph(terms.graph).neighbours(at).tolist() for at in pools[1]]
    for coalition in {frozenset(rng.sample(pool, terms.colluders)) for pool in pools}:
        learnt, beyond = network.beyond_the_sums(coalition)
        assert learnt >= len(opened), "the ranks miss a sum that was opened"
        worst = max(worst, beyond)
    return worst


def test_colluders_learn_one_sum_a_step():
    assert [seed for seed in range(SCHEDULES) if leaks(seed)] == []


def test_colluders_learn_no_more_from_several_trees():
    class Long(Traced):
        pieces = 2

    on_version_3 = [seed for seed in range(14) if seed % 7 >= 3]
    assert [seed for seed in on_version_3 if leaks(seed, Long)] == []


def no_seal():
    class Zeros:
        def fill(self, words, *_):
            words[:] = 0

    def unsealed(self, apply=Seal.apply):
        return None, apply(self)[1]

    return [
        patch.object(Seal, "apply", unsealed),
        patch("hushmean.network.core.totals.stream", lambda _: Zeros()),
    ]


def two_attempts_opened():
    """Sealers also open the attempts that were passed over, under a step that receivers ignore."""
    seeds = defaultdict(dict)

    def outgoing(self, neighbour, honest=News.outgoing):
        steps = self.steps
        if steps.running:
            own = Seal(steps.running.attempt, steps._terms.colluders, steps._pairing)
            own.release_seed()
            seeds[self][own.attempt] = tuple((*k, seed) for k, seed in own.released.items())
        for attempt in seeds[self]:
            if attempt.ballot < steps.paxos.promised and not steps.running:
                return Release(999, seeds[self].pop(attempt))
        return honest(self, neighbour)

    return [patch.object(News, "outgoing", outgoing)]


def masks_reused():
    return [patch.object(membership, "ballot_tag", lambda *_: ())]


def masks_graph_not_drawn_again():
    def partners(self):
        first = self.terms.mask_graph(self.terms.graph).neighbours(self.me).tolist()
        return [party for party in first if party in self.members]

    return [patch.object(Membership, "partners", property(partners))]


def only_t_sealers():
    def fewer(self, *arguments, honest=Seal.__init__):
        honest(self, *arguments)
        self._sealers = self._sealers[:-1]

    return [patch.object(Seal, "__init__", fewer)]


def t_shares_suffice():
    def fewer(self, *arguments, honest=Seal.__init__):
        honest(self, *arguments)
        self._threshold -= 1

    return [patch.object(Seal, "__init__", fewer)]


BROKEN = [
    no_seal,
    two_attempts_opened,
    masks_reused,
    masks_graph_not_drawn_again,
    only_t_sealers,
    t_shares_suffice,
]


@pytest.mark.parametrize("design", BROKEN)
def test_a_broken_design_is_caught(design):
    with ExitStack() as patches:
        for each in design():
            patches.enter_context(each)
        assert any(map(leaks, range(SCHEDULES)))
