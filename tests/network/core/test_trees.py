"""A long vector's pieces take several trees, unless a released node or a failed link forbids it."""

from collections import Counter

import pytest
from network.core.memory import TIMEOUT
from network.core.series_schedules import QuickKeyring, Watched, roster_of

from hushmean.network.core.exchange import codec, exact
from hushmean.network.core.wire.messages import Data

PIECES = 32


@pytest.fixture(autouse=True)
def pieces_of_one_number(monkeypatch):
    monkeypatch.setattr(codec, "PIECE_NUMBERS", 1)


class Upgraded(Watched):
    """Every party speaks version 3 of the wire format, except those of release 0.2.0."""

    released = frozenset()

    def _version(self, a, b):
        return 2 if {a, b} & self.released else 3

    def heaviest_load(self, step):
        """The most pieces that one party sent in a step's last attempt, for each of its own."""
        last = max(at for _, _, _, *at in self.sent if at[0] == step)
        sent = Counter(sender for sender, _, _, *at in self.sent if at == last)
        return max(sent.values()) / PIECES


def series(parties, survive=0, version=3, kind=Upgraded, seed=0):
    roster = roster_of(parties, 4, survive, 1, version=version)
    network = kind(roster, seed, PIECES, series=3, keyring=QuickKeyring)
    network.tick = 1
    return network


def require_every_step(network, parties):
    assert not network.refusals and not network.failures
    assert len(network.check_results()) == 3 and set(network.outcomes) == set(parties)


@pytest.mark.parametrize("version", [1, 3])
@pytest.mark.parametrize(("parties", "survive"), [(8, 0), (8, 2), (18, 0)])
def test_no_party_sends_much_more_than_twice_its_words(parties, survive, version):
    network = series(parties, survive, version).start_all().run()
    require_every_step(network, range(parties))
    assert max(map(network.heaviest_load, range(3))) <= 2.1


@pytest.mark.parametrize("survive", [0, 1])
@pytest.mark.parametrize("released", [0, 5])
def test_one_released_node_keeps_even_the_farthest_party_to_one_tree(released, survive):
    network = series(12, survive, version=1, seed=released)
    network.released = {released}
    require_every_step(network.start_all().run(), range(12))
    assert [network.heaviest_load(step) for step in range(3)] == [4] * 3


@pytest.mark.parametrize(("before", "after"), [({5}, set()), (set(), {5})])
def test_a_party_may_change_its_release_in_a_series(before, after):
    network = series(12, version=1)
    network.released, network.slow_work[5, 1] = before, TIMEOUT / 2
    network.after(20, network.crash, 5, 2)
    network.after(21, setattr, network, "released", after)
    require_every_step(network.start_all().run(), range(12))
    assert network.heaviest_load(2) == 4


def test_a_lost_party_leaves_the_others_their_trees():
    network = series(9, survive=2)
    network.slow_work[0, 1] = TIMEOUT / 2
    network.after(20, network.crash, 0)
    require_every_step(network.start_all().run(), range(1, 9))
    assert network.heaviest_load(2) <= 2


@pytest.mark.parametrize(("link", "survive"), [((0, 1), 2), ((3, 4), 2), ((3, 4), 0)])
def test_a_link_that_fails_by_itself_is_avoided(link, survive):
    network = series(8, survive)
    network.cut(*link, 99 * TIMEOUT)
    require_every_step(network.start_all().run(), range(8))
    assert [attempt.members for attempt in network.results[0]] == [0xFF] * 3


def test_a_lost_party_is_still_named():
    network = series(8)
    network.slow_work[5, 1] = TIMEOUT / 2
    network.after(20, network.crash, 5)
    network.start_all().run()
    assert len(network.failures) == 7 and network.now < 2 * TIMEOUT
    assert all("<5>" in str(failure) for failure in network.failures.values())


@pytest.mark.parametrize("seed", range(6))
def test_cuts_and_duplicates_lose_no_piece(seed):
    network = series(6, seed=seed)
    network.duplicates = 0.1
    for write in range(100, 1000, 60):
        a = network.random.randrange(6)
        network.faults[write] = lambda _, a=a: network.cut(a, (a + 1) % 6)
    require_every_step(network.start_all().run(), range(6))


@pytest.mark.parametrize("window", [16, 200])
def test_a_party_holds_only_a_window_of_sums(monkeypatch, window):
    monkeypatch.setattr(exact, "_WINDOW", window)
    held = []

    class Weighed(Upgraded):
        def on_wire(self, sender, receiver, message):
            if isinstance(message, Data):
                exchange = self.nodes[sender].steps.exchange
                held.append(len(exchange._sums) + len(exchange._ups))
            return super().on_wire(sender, receiver, message)

    network = Weighed(roster_of(5, 4, 0, 1, version=3), 0, 200, series=1, keyring=QuickKeyring)
    network.slowness[3] = 50
    assert len(network.start_all().run().check_results()) == 1
    assert window / 4 < max(held) <= window
