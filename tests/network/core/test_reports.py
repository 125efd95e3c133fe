"""The ledgers' reports of whom a run would reveal reach each party before it contributes."""

import numpy as np
import pytest
from network.core import memory
from network.core.memory import TIMEOUT, Network, roster_for

from hushmean.network.core.node import Node
from hushmean.network.core.wire.messages import Cause, Mark, Marked, Stop
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.topology.generators import harary

EXACT, RESISTING = Exact(range=(0, 10)), Exact(range=(0, 10), resist=1)
NEWCOMER, VETERAN = 0, 3  # opposite each other, on a ring of six


class Reporting(Network):
    """Only the veteran's ledger knows an earlier run. The `released` parties speak version 2."""

    def __init__(self, monkeypatch, protocol, seed=0, series=None, released=(), **terms):
        ring = harary(list("abcdef"), 2, np.arange(6))
        super().__init__(roster_for(ring, protocol, **terms), np.ones((6, 1)), seed, series=series)
        self.released, self.known, self.reports, self.asked = released, {}, set(), []
        monkeypatch.setattr(memory, "Node", self.node)

    def node(self, task, *arguments, **hooks):
        def would_reveal(members):
            self.asked.append(members)
            return 1 << NEWCOMER if task.me == VETERAN else 0

        return Node(task, *arguments, **hooks, would_reveal=would_reveal)

    def _version(self, a, b):
        return 2 if a in self.released or b in self.released else 3

    def on_wire(self, sender, receiver, message):
        if isinstance(message, Marked) and message.mark == Mark.REVEALED:
            self.reports |= {sender, receiver}
        return message

    def _approve(self, party, *arguments):
        self.known.setdefault(party, self.nodes[party].gathering.marked[Mark.REVEALED])
        super()._approve(party, *arguments)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("protocol", "terms"),
    [
        (OPAC(range=(0, 10)), {}),
        (EXACT, {}),
        (EXACT, {"series": 2}),
        (RESISTING, {"survive": 1}),
        (RESISTING, {"survive": 1, "version": 3, "series": 2}),
    ],
)
def test_the_newcomer_has_the_report_before_it_contributes(monkeypatch, protocol, terms, seed):
    network = Reporting(monkeypatch, protocol, seed, **terms)
    network.slowness[VETERAN] = 20
    network.start_all().run()
    assert len(network.outcomes) == 6 and network.known[NEWCOMER] == 1 << NEWCOMER


def test_a_ledger_is_asked_about_those_who_are_present(monkeypatch):
    network = Reporting(monkeypatch, RESISTING, quorum=4, version=3).start_all(but=[5]).run()
    assert set(network.asked) == {0b011111} and network.known[NEWCOMER] == 1 << NEWCOMER


@pytest.mark.parametrize("released", [[1], [1, 5]])
def test_a_released_node_is_sent_no_report(monkeypatch, released):
    network = Reporting(monkeypatch, EXACT, released=released).start_all().run()
    assert len(network.outcomes) == 6 and network.reports.isdisjoint(released)
    assert (NEWCOMER in network.reports) == (released == [1])


def test_a_stop_of_version_3_is_not_passed_on_to_a_released_node(monkeypatch):
    """That node could not read the frame, and would blame the party that passed it on."""
    network = Reporting(monkeypatch, EXACT, series=1, released=[2])
    network.work_time = lambda party, step: TIMEOUT / 2
    network.after(TIMEOUT / 4, network._carry, 0, 1, Stop(Cause.SPLIT, 0, 0))
    network.start_all().run()
    assert list(map(str, network.refusals)) == [
        "it says that totals differ, which this roster never compares"
    ]
