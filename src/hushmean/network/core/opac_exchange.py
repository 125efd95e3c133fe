"""One party's rounds of `opac`."""

import struct
from itertools import islice

import numpy as np

from hushmean.network.core.exchange import Exchange, Membership
from hushmean.network.core.record import Checkpoint
from hushmean.network.core.wire import Data, PeerError
from hushmean.network.roster.figures import stated_bounds
from hushmean.protocol.base import GPAC
from hushmean.protocol.consensus import Consensus
from hushmean.protocol.mixing import fast_steps
from hushmean.protocol.secrets import Secrets, link_mask
from hushmean.topology.weights import metropolis_weights
from hushmean.types import Floats

_LONGEST_STRIDE = 32
_STRIDE_NUMBERS = 1 << 20
_LARGEST_MESSAGE = 1e200  # far above any honest state, and far enough from overflow


class _Resumable(Consensus):
    def resume(self, round_: int, earlier: Floats, message: Floats) -> None:
        for _ in range(round_):
            self._next_round()
        self._earlier, self.message = earlier, message


class OpacExchange(Exchange):
    """Checkpoints come every `stride` rounds, and the rounds between are worked out again.

    A neighbour whose message of round k has arrived has a checkpoint at most one stride before
    k. So two strides of sent messages serve any restart, however long the run.
    """

    def __init__(
        self, membership: Membership, protocol: GPAC, numbers: Floats, saved: Checkpoint
    ) -> None:
        graph, place, self._me = membership.graph, membership.place, membership.me
        self._rounds, self._size = membership.mixing.rounds, numbers.size
        self._stride = min(max(_STRIDE_NUMBERS // numbers.size, 1), _LONGEST_STRIDE)
        around = graph.neighbours(place)
        self.dependants = [membership.members[i] for i in around.tolist()]
        weights = metropolis_weights(graph.degrees[[place]], graph.degrees[around])
        row = zip([*self.dependants, membership.me], [*weights, 1 - weights.sum()], strict=True)
        self._weights = dict(sorted(row))

        calibration = protocol.calibrate(stated_bounds(protocol), int(graph.degrees.max()))
        self._origin = calibration.origin
        plan = _plan(membership, protocol) + calibration.grid.astype("<f8").tobytes()
        steps, self.checks = np.zeros(numbers.shape, np.int64), {}
        for other in self.dependants:
            mask = link_mask(membership.keyring.link(other, membership.offers[other]), calibration)
            # The mask went through log and cos, whose last bit may differ between machines.
            self.checks[other] = membership.check(
                other, plan, mask.astype("<i8", copy=False).tobytes()
            )
            (np.add if membership.me < other else np.subtract)(steps, mask, out=steps)
        secrets = Secrets(protocol.law, calibration, membership.keyring.noise(), steps)
        self._consensus = _Resumable(numbers, protocol, secrets, membership.mixing.spectrum)

        self.round = saved.round
        self._inbox: dict[int, dict[int, Floats]] = {}
        self._sent = {0: self._consensus.message}
        if saved.round:
            arrays = [np.frombuffer(array, "<f8")[None] for array in saved.arrays]
            self._sent = dict(enumerate(arrays, saved.round + 1 - len(arrays)))
            self._consensus.resume(saved.round, *arrays[-2:])
            self._finish_if_due()

    @property
    def awaited(self) -> list[int]:
        heard = self._inbox.get(self.round, {})
        return [other for other in self.dependants if other not in heard]

    def take(self, neighbour: int, data: Data) -> bool:
        if data.round >= min(self.round + self._stride + 1, self._rounds):
            raise PeerError(f"it sent a message for round {data.round:,}, which is not due")
        if len(data.payload) != 8 * self._size:
            raise PeerError("it sent a message of the wrong length")
        message = np.frombuffer(data.payload, "<f8")[None]
        if not -_LARGEST_MESSAGE < message.min() <= message.max() < _LARGEST_MESSAGE:
            raise PeerError("it sent a number that is not finite, or far too large")
        if data.round < self.round or neighbour in self._inbox.get(data.round, {}):
            return False
        self._inbox.setdefault(data.round, {})[neighbour] = message
        while len(self._inbox.get(self.round, {})) == len(self.dependants):
            self._advance(self._inbox.pop(self.round))
        return True

    def _advance(self, messages: dict[int, Floats]) -> None:
        messages[self._me] = self._consensus.message
        mixed, term = np.zeros((1, self._size)), np.empty((1, self._size))
        for party, weight in self._weights.items():
            mixed += np.multiply(messages[party], weight, out=term)
        self._consensus.absorb(mixed)
        self.round += 1
        last = self.round == self._rounds
        self._sent[self.round] = self._consensus.state if last else self._consensus.message
        if self.round % self._stride == 0:
            self._sent = {k: m for k, m in self._sent.items() if k >= self.round - self._stride}
        self.checkpoint_due |= last or self.round % self._stride == 0
        self._finish_if_due()

    def _finish_if_due(self) -> None:
        if self.round == self._rounds:
            self.mean = self._sent[self.round][0] + self._origin

    def give(self, neighbour: int, round_: int) -> Data | None:
        round_ = max(round_, next(iter(self._sent)))
        if round_ > self.round or round_ >= self._rounds:
            return None
        return Data(round_, _bytes_of(self._sent[round_]))

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.round, [_bytes_of(m) for m in self._sent.values() if self.round])


def _bytes_of(message: Floats) -> memoryview:
    return np.ascontiguousarray(message[0], "<f8").data.cast("B")


def _plan(membership: Membership, protocol: GPAC) -> bytes:
    """The number of rounds and every fast step, bit for bit."""
    rounds, spectrum = membership.mixing.rounds, membership.mixing.spectrum
    assert spectrum is not None
    steps = islice(fast_steps(spectrum), rounds * (protocol.mixing == "fast"))
    return rounds.to_bytes(4) + b"".join(struct.pack(">2d", s.gain, s.momentum) for s in steps)
