"""Nobody waits out a timeout for a neighbour that has its result, with the peers in memory."""

import pytest
from network.core.computation_schedules import Computing
from network.core.memory import TIMEOUT
from network.core.series_schedules import QuickKeyring, Watched, roster_of

from hushmean.network.core.wire.messages import Release


def network_of(kind, survive=0, series=None):
    network = kind(roster_of(4, 3, survive, 1), 0, 1, series=series, keyring=QuickKeyring)
    network.tick, network.most = 0.5, 1
    return network


def assert_all_leave_early(network):
    network.start_all().run()
    assert len(network.outcomes) == 4 and not network.failures
    assert network.now < TIMEOUT / 2


class SlowToLeave(Computing):
    """Party 3 has the last total, and takes two seconds to find that it is the last."""

    asleep = slept = False

    def _act(self, party, node):
        if party != 3 or not node.totals or self.slept:
            super()._act(party, node)
        elif not self.asleep:
            self.asleep = True
            self.after(2, self.wake)

    def wake(self):
        self.slept = True
        self.mishap()


@pytest.mark.parametrize("survive", [0, 1])
def test_a_party_that_restarts_after_the_last_step_finds_its_neighbours(survive):
    network = network_of(SlowToLeave, survive)
    network.mishap = lambda: network.crash(3, back_after=1)
    assert_all_leave_early(network)


def test_a_party_stays_to_tell_a_finished_neighbour_whose_link_is_cut():
    network = network_of(SlowToLeave)
    network.mishap = lambda: network.cut(0, 3, seconds=2)
    assert_all_leave_early(network)


class Behind(Watched):
    """Party 3 sits out a series after step 0. It leaves when the others have finished step 1, whose
    shares reach it only after its `Done`, if it `opens_later`, or never.
    """

    opens_later, asked_at, left_at = False, None, None

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.withheld = []

    def work_time(self, party, step):
        return 20 if step == 2 else 0

    def _submit(self, party, node, step):
        if party != 3 or step == 0:
            super()._submit(party, node, step)

    def on_wire(self, sender, receiver, message):
        if isinstance(message, Release) and (receiver, message.step) == (3, 1):
            if not self.withheld:
                self.after(3, self.ask_to_leave)
            self.withheld.append((sender, message))
            return None
        return super().on_wire(sender, receiver, message)

    def ask_to_leave(self):
        node, self.asked_at = self.nodes[3], self.now
        node.leave()
        self._pump(3)
        assert 3 in self.said_done and node.result.attempt.step == 0
        if self.opens_later:
            for sender, message in self.withheld:
                node.receive(sender, message)
            assert node.result.attempt.step == 1

    def _leave(self, party, node):
        super()._leave(party, node)
        if party == 3:
            self.left_at = self.now


@pytest.mark.parametrize("opens_later", [False, True])
def test_a_party_that_is_a_step_behind_leaves_a_series_at_once(opens_later):
    network = network_of(Behind, survive=1, series=3)
    network.opens_later = opens_later
    network.start_all().run()
    assert not network.failures and network.left_at - network.asked_at < 1
