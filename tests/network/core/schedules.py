"""Seeded schedules of delays, duplicates, cuts, crashes, restarts and absences."""

import random
from collections import Counter
from fractions import Fraction
from unittest.mock import patch

import numpy as np
from network.core.memory import TIMEOUT, Network, roster_for

from hushmean.network.core import opac_exchange
from hushmean.network.core.roll_call import parties_in
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.topology.graph import Graph

WIDTH = 100


def run_schedule(seed):
    """Run one schedule, assert all that must hold of it, and count what happened in it."""
    rng, tally = random.Random(seed), Counter()
    size = rng.randint(3, 7)
    names = [f"<{at}>" for at in range(size)]
    pairs = [(names[at], names[at - 1]) for at in range(rng.random() < 0.15, size)]
    pairs += [rng.sample(names, 2) for _ in range(rng.choice([0, size, 4 * size]))]
    graph = Graph.from_pairs(pairs, names)
    protocol = rng.choice([OPAC(range=(0, WIDTH)), Exact(range=(0, WIDTH), decimals=2)])
    quorum = rng.choice([size, rng.randint(max(3, size // 2 + 1), size)])
    cents = [[rng.randint(0, 100 * WIDTH) for _ in range(2)] for _ in names]
    roster = roster_for(graph, protocol, quorum)
    network = Network(
        roster,
        np.array(cents) / 100,
        seed,
        delay=rng.choice([0.001, 0.05, 0.5]),
        duplicates=rng.choice([0, 0.2]),
    )

    def arrive_as_voting_starts(party):
        """The moment at which votes split, if they ever do."""
        if any(node.roll.vote for node in network.nodes.values()) or not network.nodes:
            network.start(party)
        else:
            network.after(max(network.delay, 0.02), arrive_as_voting_starts, party)

    gone, late = set(), set()
    for party in range(size):
        chance = rng.random()
        if chance < 0.05:
            gone.add(party)
            tally["absences"] += 1
        elif chance < 0.25 and quorum < size:
            late.add(party)
            tally["late arrivals"] += 1
            network.after(TIMEOUT, arrive_as_voting_starts, party)
        else:
            network.after(rng.uniform(0, 5), network.start, party)

    def crash(party):
        tally["crashes with a restart"] += 1
        network.crash(party, rng.uniform(0, TIMEOUT / 8))

    def lose(party):
        tally["crashes for good"] += 1
        gone.add(party)
        network.crash(party)

    def cut(party):
        tally["cuts"] += 1
        network.cut(
            party, rng.choice(graph.neighbours(party).tolist()), rng.uniform(0, TIMEOUT / 8)
        )

    def crash_with_neighbours(party):
        for victim in [party, *graph.neighbours(party).tolist()]:
            crash(victim)

    rounds = roster.figures.mixing.rounds * isinstance(protocol, OPAC)
    steps = 2 * graph.link_count * (rounds + 5) + 4 * size
    faults = rng.choices([crash, cut, crash_with_neighbours], [3, 3, 1], k=rng.randint(0, 6))
    for fault in faults + [lose] * (rng.random() < 0.15):
        network.faults[rng.randint(1, steps)] = fault
    # Short strides bring many checkpoints into a short run.
    with patch.object(opac_exchange, "_LONGEST_STRIDE", rng.choice([1, 2, 5, 32])):
        network.run()

    assert not network.refusals, "an honest party was refused in mid-run"
    agreed = {node.roll.members for node in network.outcomes.values()}
    assert len(agreed) <= 1, "two sets of members both finished"
    members = parties_in(agreed.pop()) if agreed else []
    for party, node in network.outcomes.items():
        assert party in members and len(members) >= quorum
        for column, mean in enumerate(node.mean):
            truth = Fraction(sum(cents[at][column] for at in members), 100 * len(members))
            assert abs(mean - float(truth)) <= 1e-9 * WIDTH * isinstance(protocol, OPAC)
    assert {sender for sender, _, _ in network.sent} <= set(members or range(size))
    if not gone and not late:
        assert len(network.outcomes) == size, network.failures
    if members and not gone:
        assert sorted(network.outcomes) == members, network.failures
    # A party that crashes as it passes the name on is a second loss, and may be named instead.
    if len(gone) == 1 and not (late or network.outcomes or network.struck_while_stopping):
        assert all(names[min(gone)] in str(error) for error in network.failures.values())

    if not network.outcomes:
        tally["runs that ended with no mean"] += 1
    elif len(members) < size:
        tally["runs that gave a quorum's mean"] += 1
    else:
        tally["runs that gave the mean of all"] += 1
    return tally
