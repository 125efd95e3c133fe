"""Series and survived losses, with the peers in memory."""

from contextlib import suppress

import pytest
from network.core.memory import TIMEOUT
from network.core.series_schedules import (
    QuickKeyring,
    Schedule,
    Watched,
    losses_within_the_limit,
    roster_of,
    run_schedule,
)

from hushmean.network.core.agreement.paxos import Paxos
from hushmean.network.core.wire.frames import Decoder, encode
from hushmean.network.core.wire.messages import Data, Hello, PeerError


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_series_schedules(first):
    for seed in range(first, first + 100):
        run_schedule(seed)


def test_thirty_parties_with_losses_within_the_limit():
    schedules = (Schedule(seed, sizes=(30, 30)) for seed in range(100))
    losses_within_the_limit(next(s for s in schedules if s.survive in (3, 4) and not s.steps))


def test_a_lost_party_costs_a_series_one_wait():
    roster = roster_of(5, 4, survive=2, resist=1)
    network = Watched(roster, 0, 1, series=8, keyring=QuickKeyring)
    network.faults[100] = lambda _: network.crash(0)
    network.start_all().run()
    assert [attempt.members for attempt in network.results[1]][-6:] == [0b11110] * 6
    assert len(network.check_results()) == 8 and TIMEOUT < network.now < 2 * TIMEOUT


def test_a_counted_party_that_returns_as_a_series_ends():
    class Dying(Watched):
        def on_wire(self, sender, receiver, message):
            if isinstance(message, Data) and (sender, receiver, message.at) == (0, 3, (1, 0)):
                self.after(0, self.crash, 3, TIMEOUT / 2)
            return super().on_wire(sender, receiver, message)

    network = Dying(roster_of(4, 3, survive=1, resist=1), 0, 1, series=2, keyring=QuickKeyring)
    network.start_all().run()
    assert network.decided[1].members == 0b1111 and network.now > TIMEOUT / 2
    assert not network.failures and network.marks[3] == 2


def test_a_party_that_comes_back_without_its_journal_takes_no_part():
    network = Watched(roster_of(5, 4, survive=1, resist=1), 0, 1, keyring=QuickKeyring)
    network.after(5, network.forget, 0, 1)
    network.after(10, network.start, 4)
    network.start_all(but=[4]).run()
    assert "with a journal that is not here" in str(network.failures[0])
    assert [outcome.members for outcome in network.outcomes.values()] == [0b11110] * 4
    assert len(network.check_results()) == 1


def test_a_slow_leader_is_not_deposed_for_ever(monkeypatch):
    network = Watched(roster_of(5, 4, survive=1, resist=1), 0, 1, keyring=QuickKeyring)
    network.tick, since = 1, {}

    def propose_slowly(paxos, members, propose=Paxos.propose):
        if network.now > since.setdefault(paxos.promised, network.now) + TIMEOUT / 4:
            propose(paxos, members)

    monkeypatch.setattr(Paxos, "propose", propose_slowly)
    assert len(network.start_all(but=[0]).run().outcomes) == 4 and len(since) > 1


def test_a_party_whose_neighbours_all_heard_it_first_still_begins():
    class Eager(Watched):
        def _pump_soon(self, party):
            if party == 0:
                return super()._pump_soon(party)
            return self.after(0.5, self._pump, party)

    network = Eager(roster_of(4, 3, survive=1, resist=1), 0, 1, series=1, keyring=QuickKeyring)
    assert len(network.start_all().run().outcomes) == 4 and not network.waited


def test_attempts_that_all_stall_are_given_up():
    class Stalling(Watched):
        def on_wire(self, sender, receiver, message):
            return None if isinstance(message, Data) else message

    network = Stalling(roster_of(4, 3, survive=1, resist=1), 0, 1, keyring=QuickKeyring)
    network.start_all().run(100 * TIMEOUT)
    assert len(network.failures) == 4 and not network.results
    assert any("attempts that stalled" in str(error) for error in network.failures.values())


class Garbling(Watched):
    """Now and then changes a byte of a frame, so that nodes get what no honest one would send."""

    def on_wire(self, sender, receiver, message):
        if isinstance(message, Hello) or self.random.random() > 0.02:
            return message
        frame = bytearray(b"".join(encode(message, len(self.values))))
        frame[self.random.randrange(len(frame))] ^= 1 << self.random.randrange(8)
        decoder = Decoder(len(self.values), 1 << 17, 2)
        opening = b"".join(encode(self.nodes[sender].hello(receiver), len(self.values)))
        with suppress(PeerError):
            _, *garbled = decoder.feed(opening + frame)
            return garbled[0] if garbled else message
        return message

    def _check(self, *_):
        pass


def test_garbled_frames_end_links_or_runs_and_never_the_program():
    """Members are trusted with the mean, so only this is promised."""
    for seed in range(40):
        network = Schedule(seed, sizes=(4, 5), network=Garbling).network
        for party in range(len(network.values)):
            network.after(4 * TIMEOUT, network.crash, party)
        assert not network.start_all().run().nodes


def test_a_step_is_taken_again_if_all_who_announced_its_total_restart():
    assert run_schedule(2106467)["crashes with a restart"] == 3
