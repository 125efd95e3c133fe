"""One party's rounds of `opac`."""

import struct
from collections.abc import Iterator
from itertools import islice

import numpy as np

from hushmean.network.core.exchange.base import Exchange
from hushmean.network.core.exchange.membership import Membership
from hushmean.network.core.exchange.row import Row, Segment
from hushmean.network.core.wire.messages import Data, PeerError
from hushmean.protocol.base import GPAC, Protocol
from hushmean.protocol.consensus import Consensus
from hushmean.protocol.mixing import fast_steps
from hushmean.protocol.noise.laws import Normal
from hushmean.protocol.noise.portable import PortableNormal
from hushmean.protocol.secrets import Secrets, link_mask
from hushmean.roster.figures import stated_bounds
from hushmean.state.record import Attempt, Buffer, Checkpoint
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
        self,
        membership: Membership,
        attempt: Attempt,
        protocol: GPAC,
        row: Row,
        saved: Checkpoint,
    ) -> None:
        graph, place, self._me = membership.graph, membership.place, membership.me
        self._at, self._rounds, self._size = attempt.at, membership.mixing.rounds, row.size
        self._stride = min(max(_STRIDE_NUMBERS // row.size, 1), _LONGEST_STRIDE)
        self.dependants = self.news_links = membership.neighbours
        self.takers = set(self.dependants)
        degrees = graph.degrees[[place]], graph.degrees[graph.neighbours(place)]
        weights = metropolis_weights(*degrees)
        pairs = zip([*self.dependants, self._me], [*weights, 1 - weights.sum()], strict=True)
        self._weights = dict(sorted(pairs))

        calibration = protocol.calibrate(stated_bounds(protocol), int(graph.degrees.max()))
        self._origin = calibration.origin
        plan = _plan(membership, protocol) + calibration.grid.astype("<f8").tobytes()
        tag = () if membership.ballot is None else (attempt.step.to_bytes(8),)
        # A mask goes through log and cos, whose last bit may differ between machines. Neighbours
        # can compare their masks. Partners cannot, so they draw theirs by arithmetic alone.
        far = bool(membership.terms.colluders)
        self.checks = {other: membership.check(other, plan) for other in self.dependants if far}
        steps = np.zeros((1, row.size), np.int64)
        for other in membership.partners:
            draws = membership.mask(other, row.size, *tag)
            mask = link_mask(draws, calibration, PortableNormal() if far else Normal())
            if not far:
                spelt = mask.astype("<i8", copy=False).tobytes()
                self.checks[other] = membership.check(other, plan, spelt)
            (np.add if self._me < other else np.subtract)(steps, mask, out=steps)
        draws = membership.noise(row.size, *tag)
        secrets = Secrets(protocol.law, calibration, draws, steps)
        numbers = _within_range(row, protocol)
        self._consensus = _Resumable(numbers, protocol, secrets, membership.mixing.spectrum)

        self.progress = saved.round, self._rounds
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

    def wanted(self, neighbour: int) -> int:
        return self.round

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
        self.progress = self.round, self._rounds
        if self.round == self._rounds:
            self.total = [_bytes_of(self._sent[self.round] + self._origin)]

    def give(self, neighbour: int, cursor: int, wanted: int) -> tuple[Data | None, int]:
        round_ = max(cursor, wanted, next(iter(self._sent)))
        if round_ > self.round or round_ >= self._rounds:
            return None, cursor
        return Data(round_, _bytes_of(self._sent[round_]), self._at), round_ + 1

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.round, [_bytes_of(m) for m in self._sent.values() if self.round])


def _scales(row: Row, protocol: Protocol) -> Iterator[tuple[Segment, Floats, Floats]]:
    """Each segment, with the a and b for which a·x + b takes the roster's range to its own.

    The roster's rounds, noise and masks then serve a weight or an entry of any range.
    """
    common = stated_bounds(protocol)
    for segment in row.segments:
        own = stated_bounds(segment.protocol)
        stretch = own.width / common.width
        yield segment, stretch, own.low - stretch * common.low


def _within_range(row: Row, protocol: Protocol) -> Floats:
    parts = [
        (np.multiply(each.read(0, each.size), each.factor, dtype=np.float64) - shift) / stretch
        for each, stretch, shift in _scales(row, protocol)
    ]
    return np.concatenate(parts)[None]


def opac_means(total: Buffer, row: Row, protocol: Protocol) -> Iterator[Floats]:
    """Each segment's mean, from a party's last state."""
    states = np.frombuffer(total, "<f8")
    for segment, stretch, shift in _scales(row, protocol):
        yield states[: segment.size] * stretch + shift
        states = states[segment.size :]


def _bytes_of(message: Floats) -> memoryview:
    return np.ascontiguousarray(message[0], "<f8").data.cast("B")


def _plan(membership: Membership, protocol: GPAC) -> bytes:
    """The number of rounds and every fast step, bit for bit."""
    rounds, spectrum = membership.mixing.rounds, membership.mixing.spectrum
    assert spectrum is not None
    steps = islice(fast_steps(spectrum), rounds * (protocol.mixing == "fast"))
    return rounds.to_bytes(4) + b"".join(struct.pack(">2d", s.gain, s.momentum) for s in steps)
