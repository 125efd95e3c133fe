"""Try a series that goes by the clock, at full size, on made-up readings.

Usage: python scripts/meters.py week|kills|machines [--meters N] [--periods N] [--survive F]

week      20 real processes replay a week, with gaps, the end of daylight saving, a wrong clock and
          restarts. Every period with enough readings must have pandas' mean.
kills     100 real processes take 50 periods, while F of them get SIGKILL at random periods.
machines  1,000 state machines do the same in memory, on links of 1 ms, with stand-ins for the
          public-key work. It prints a party's messages in a period, and the depth of the tree.

A wrong or missing mean raises an AssertionError.
"""

import argparse
import gc
import random
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import networkx as nx
import pandas as pd
from network import street
from network.core.memory import TIMEOUT, roster_for
from network.parties import Parties
from network.periods.period_schedules import START, WIDTH, Meters, feeds_for

from hushmean.files.graphs.reader import load_graph
from hushmean.network.core.exchange.exact import UP
from hushmean.network.core.wire.messages import Data
from hushmean.protocol.exact import Exact
from hushmean.roster.survival import lasting_links


def agree(parties, names, survive):
    terms = {"columns": ["kwh"], "survive": survive, "every": "15m"}
    parties.agree(names, protocol=Exact(range=(0, 50)), **terms)


def week(parties, names, given):
    agree(parties, names, given.survive)
    readings = street.made_up_readings(names, given.periods, gaps=0.6 * given.survive / len(names))
    means = street.live_through(parties, readings, sittings=3)
    print(f"{means:,} of {given.periods:,} periods had enough readings, and each has pandas' mean")


def kills(parties, names, given):
    agree(parties, names, given.survive)
    readings, rng = street.made_up_readings(names, given.periods, gaps=0), random.Random(0)
    timeout = "--timeout", given.timeout
    meters = {
        name: street.start_meter(parties, name, *timeout, feed=street.lines_of(readings[name], at))
        for at, name in enumerate(names)
    }
    moments = sorted(rng.randint(1, given.periods // 2) for _ in range(given.survive))
    for name, moment in zip(rng.sample(names, given.survive), moments, strict=True):
        victim = meters.pop(name)
        while victim.poll() is None and len(street.results_of(parties, name)) < moment:
            time.sleep(0.01)
        victim.kill()
    for name, meter in meters.items():
        assert meter.wait() == 0, street.log_of(parties, name)
    counted = readings.copy()
    for result in street.results_of(parties, next(iter(meters))):
        assert meters.keys().isdisjoint(result["absent"]), result
        counted.loc[pd.Timestamp(result["time"]), result["absent"]] = None
    for name in meters:
        means = street.check_means(street.results_of(parties, name), counted, len(meters))
        assert means == given.periods
    print(f"{len(meters):,} survivors have pandas' mean for all {given.periods:,} periods")


class Killing(Meters):
    """Kills each party at the period of its fate. `trees` has each ballot's parents."""

    def __init__(self, roster, feeds, fates):
        super().__init__(roster, feeds, delay=0.001)
        self.fates, self.trees, self.latest = fates, defaultdict(dict), 0
        self.framed, self.tick = False, 1.0

    def on_wire(self, sender, receiver, message):
        if isinstance(message, Data) and message.round == UP:
            self.trees[message.at[1]][sender] = receiver
        return super().on_wire(sender, receiver, message)

    def _next(self, node, other):
        """As a real driver does, ask only for the neighbours who are due."""
        return super()._next(node, other) if other in node.due else None

    def _tell(self, party, event):
        super()._tell(party, event)
        if event.period > self.latest:
            self.latest = event.period
            print(f"period {event.period - START + 1:,}", end="\r", file=sys.stderr)
        self.sent.clear()  # all payloads of a full run would take gigabytes
        if self.fates.get(party) == event.period:
            self.after(self.random.random() * 10 * self.delay, partial(self.crash, party))

    @property
    def depth(self):
        trees = self.trees.values()
        return max(nx.dag_longest_path_length(nx.DiGraph(list(tree.items()))) for tree in trees)


def machines(_, names, given):
    graph, rng = load_graph(lasting_links(names, given.survive), nodes=names), random.Random(0)
    roster = roster_for(graph, Exact(range=(0, WIDTH), resist=1), survive=given.survive, version=3)
    feeds = feeds_for(rng, len(names), given.periods)
    victims = rng.sample(range(len(names)), given.survive)
    fates = {party: START + rng.randrange(given.periods // 2) for party in victims}
    meters = Killing(roster, feeds, fates)
    gc.set_threshold(100_000)  # a full collection would walk the state of all parties
    counted = meters.start_all().play(limit=(99 + given.periods) * TIMEOUT)
    assert len(counted) == given.periods and not meters.failures
    assert counted[START + given.periods - 1].bit_count() == len(names) - given.survive
    print(f"{len(counted):,} periods, each with the mean of those counted")
    print(f"{meters.messages / len(names) / given.periods:,.0f} messages a party and period")
    print(f"{len(meters.ballots) - 1:,} ballots, and the deepest tree was {meters.depth} deep")


TRIALS = {"week": (week, 20, 672), "kills": (kills, 100, 50), "machines": (machines, 1000, 50)}

parser = argparse.ArgumentParser(usage=__doc__)
parser.add_argument("trial", choices=TRIALS)
parser.add_argument("--meters", type=int)
parser.add_argument("--periods", type=int)
parser.add_argument("--survive", type=int, default=5)
parser.add_argument("--timeout", default="120", help="for kills. It must cover the start of all")
arguments = parser.parse_args()
trial, count, periods = TRIALS[arguments.trial]
arguments.periods, began = arguments.periods or periods, time.monotonic()
with tempfile.TemporaryDirectory() as folder, closing(Parties(Path(folder))) as made:
    trial(made, [f"m{at:03}" for at in range(arguments.meters or count)], arguments)
print(f"in {time.monotonic() - began:,.0f} s")
