"""Computations of any number of steps, with the peers in memory."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from network.core.computation_schedules import Computing, run_schedule
from network.core.memory import TIMEOUT, VALUE, Network
from network.core.series_schedules import QuickKeyring, Watched, roster_of

from hushmean.network.core.exchange.codec import Codec
from hushmean.network.core.exchange.keyring import Keyring
from hushmean.network.core.exchange.masking import masked_words
from hushmean.network.core.exchange.row import Row, Segment
from hushmean.network.core.states import Phase
from hushmean.protocol.exact import Exact
from hushmean.state.record import Confirmation


def test_computation_schedules():
    tally = sum(map(run_schedule, range(130)), Counter())
    assert all(tally[f"computations that finished {steps} steps"] for steps in (1, 2, 3, 4))


class KilledAtTheEnd(Computing):
    """Party 3, a leaf of the tree, dies as soon as it has read its last total."""

    killed = False

    def _act(self, party, node):
        super()._act(party, node)
        if party == 3 and self._replayed[3] is None and not self.killed:
            self.killed = True
            self.faults[self.writes + 1] = lambda _: self.crash(3)


@pytest.fixture
def three_steps(monkeypatch):
    monkeypatch.setattr("network.core.computation_schedules.is_last", lambda step, *_: step == 2)

    def network_of(kind, survive, version=1):
        roster = roster_of(4, 3, survive, 1, version=version)
        network = kind(roster, 0, 1, series=None, keyring=QuickKeyring)
        network.values = np.array([[1], [2], [3], [5]])
        return network

    return network_of


@pytest.mark.parametrize("survive", [0, 1])
def test_a_party_killed_after_the_last_step_needs_nobody(three_steps, survive):
    network = three_steps(KilledAtTheEnd, survive)
    assert set(network.start_all().run().outcomes) == {0, 1, 2}
    del network.sums[3]
    network.start(3)
    assert network.nodes[3].phase is Phase.PARTING
    assert [total.item() for total in network.sums[3].values()] == [11, 66, 297]
    assert 3 in network.run().outcomes and not network.failures


class KilledBeforeACertificate(Computing):
    """Party 3 has confirmed step 1, and gets that step's certificate only after a restart."""

    killed = False

    def on_wire(self, sender, receiver, message):
        is_whole = isinstance(message, Confirmation) and message.parties == 0b1111
        if is_whole and (receiver, message.claim.attempt.step) == (3, 1) and not self.killed:
            self.killed = True
            self.after(0, self.crash, 3, 1)
        return super().on_wire(sender, receiver, message)


def test_a_restarted_party_goes_on_from_a_certificate_that_comes_before_any_ballot(three_steps):
    network = three_steps(KilledBeforeACertificate, survive=0, version=3).start_all().run()
    assert network.killed and not network.failures
    assert [total.item() for total in network.sums[3].values()] == [11, 66, 297]


def test_a_journal_with_no_earlier_totals_gives_the_latest(three_steps):
    network = three_steps(KilledAtTheEnd, survive=0).start_all().run()
    network.disks[3] = replace(network.disks[3], totals=())
    network._begin = network._act = lambda *_: None
    network.start(3)
    assert list(network.nodes[3].totals) == [2]


def test_a_total_without_this_party_is_not_among_its_totals(three_steps):
    network = three_steps(KilledAtTheEnd, survive=1).start_all().run()
    first, second = network.disks[3].totals
    without = second._replace(attempt=second.attempt._replace(members=0b0111))
    network.disks[3] = replace(network.disks[3], totals=(first, without))
    network._begin = network._act = lambda *_: None
    network.start(3)
    assert list(network.nodes[3].totals) == [0, 2]


def test_a_party_that_is_slow_between_two_steps_is_told_that_it_was_left_out(three_steps):
    network = three_steps(Computing, survive=1)
    network.slow_work[3, 1] = 5 * TIMEOUT
    assert set(network.start_all().run().outcomes) == {0, 1, 2}
    assert "No later sum with its values" in str(network.failures[3])
    assert list(network.sums[3]) == [0] and network.check_computation() == 3


def test_a_party_that_ends_a_computation_early_is_named():
    class Disagreeing(Computing):
        def _act(self, party, node):
            self.most = 1 if party == 0 else 2
            super()._act(party, node)

    network = Disagreeing(roster_of(4, 3, 0, 1), 0, 1, series=None, keyring=QuickKeyring)
    network.values = np.array([[1], [2], [3], [5]])
    assert set(network.start_all().run().outcomes) == {0}
    assert all("<0> has ended" in str(network.failures[party]) for party in (1, 2, 3))


def test_a_series_can_be_left_before_it_has_begun():
    class Leaving(Watched):
        def _begin(self, party, node):
            node.leave()

    network = Leaving(roster_of(4, 3, 0, 1), 0, 1, series=5, keyring=QuickKeyring)
    assert len(network.start_all().run().outcomes) == 4 and not network.sent


def test_under_opac_the_sum_is_the_mean_times_the_members():
    class Summing(Network):
        def _leave(self, party, node):
            row = Row(VALUE, [Segment([self.values[party]], self.roster.terms.averaging)])
            sums.append(next(node.totals[0].sums(row)).item())
            super()._leave(party, node)

    sums, values = [], np.array([[1.0], [2.0], [3.0], [5.0]])
    Summing(roster_of(4, 3, 0, None, opac=True), values).start_all().run()
    assert sums == pytest.approx([11] * 4, abs=1e-5)


def test_masks_cancel_with_no_connection_and_noise_is_fresh_in_every_piece(monkeypatch):
    monkeypatch.setattr("hushmean.network.core.exchange.codec.PIECE_NUMBERS", 8)
    keyrings = [Keyring(bytes([party]) * 32, b"context", party) for party in range(3)]

    def words(protocol, party, piece, masks):
        row = Row(VALUE, [Segment([np.full(16, party + 1.0)], protocol)])
        codec = Codec(row, 3, packed=False)
        piece = codec.pieces[piece]
        return masked_words(row, piece, codec, keyrings[party].noise, masks, step=0)

    exact, shared = Exact(range=(0, 10**6), decimals=0), keyrings[0].mask(1, bytes(32), 0)
    first = words(exact, 0, 0, [(np.add, shared)])
    second = words(exact, 1, 0, [(np.subtract, shared)])
    assert len(set(first)) == 8 and (first + second == 3).all()
    noisy = replace(exact, dp_epsilon=1)
    assert (words(noisy, 0, 0, []) != words(noisy, 0, 1, [])).any()
