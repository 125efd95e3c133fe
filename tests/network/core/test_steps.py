"""Series and survived losses, with the peers in memory."""

from contextlib import suppress

import pytest
from network.core.memory import TIMEOUT
from network.core.series_schedules import Schedule, Watched, losses_within_the_limit, run_schedule

from hushmean.network.core.wire.frames import Decoder, encode
from hushmean.network.core.wire.messages import Hello, PeerError


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_series_schedules(first):
    for seed in range(first, first + 100):
        run_schedule(seed)


def test_thirty_parties_with_losses_within_the_limit():
    schedules = (Schedule(seed, sizes=(30, 30)) for seed in range(100))
    losses_within_the_limit(next(s for s in schedules if s.survive in (3, 4) and not s.steps))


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
