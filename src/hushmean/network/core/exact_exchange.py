"""One party's share of `exact`: a masked sum up the tree, and the total back down."""

import numpy as np

from hushmean.network.core.exchange import Exchange, Membership
from hushmean.network.core.record import Checkpoint
from hushmean.network.core.wire import Buffer, Data, PeerError
from hushmean.network.roster.figures import stated_bounds
from hushmean.protocol.exact import Exact, masked
from hushmean.topology.connectivity import spanning_tree
from hushmean.types import Floats, Note, Words

UP, DOWN = 0, 1


def pack(words: Words, width: int) -> bytes:
    """The lowest `width` bytes of each word, least first.

    >>> pack(np.array([0x010203, 0x04], np.uint64), 3).hex()
    '030201040000'
    """
    whole = np.ascontiguousarray(words, "<u8")
    return np.ndarray(whole.size, f"V{width}", whole, strides=(8,)).tobytes()


def unpack(payload: Buffer, width: int) -> Words:
    """The reverse of `pack`, by overlapping reads of 8 bytes."""
    padded = b"".join((payload, bytes(8 - width)))
    words: Words = np.ndarray(len(payload) // width, "<u8", padded, strides=(width,))
    return words & np.uint64(2 ** (8 * width) - 1)


class ExactExchange(Exchange):
    """Only the total is ever checkpointed. Until a party has it, its children have not, so they
    are still there to send their sums again after a restart.
    """

    def __init__(
        self,
        membership: Membership,
        protocol: Exact,
        numbers: Floats,
        saved: Checkpoint,
        note: Note,
    ) -> None:
        self._parties, self._size = len(membership.members), numbers.size
        self._code = code = protocol.encoding(stated_bounds(protocol), self._parties)
        self._width = (code.bits + 7) // 8
        tree = spanning_tree(membership.graph)
        self.dependants = [membership.members[i] for i in tree.children(membership.place).tolist()]
        self._parent = (
            [membership.members[tree.parent[membership.place]]] if membership.place else []
        )
        plan = bytes([code.bits]) + code.decimals.astype(np.uint8).tobytes()
        self.checks = {
            other: membership.check(other, plan) for other in self._parent + self.dependants
        }
        self.round = UP
        self._missing = list(self.dependants)
        self._up: Buffer | None = None
        self._down: Buffer | None = None
        if saved.arrays:
            self._finish(saved.arrays[0], unpack(saved.arrays[0], self._width))
            return
        links = {
            other: membership.keyring.link(other, offer)
            for other, offer in membership.offers.items()
        }
        self._sum = masked(
            code.encode(numbers, note),
            (draws for other, draws in links.items() if other > membership.me),
            (draws for other, draws in links.items() if other < membership.me),
        )[0]
        self._send_up_if_whole()

    @property
    def awaited(self) -> list[int]:
        # After a restart the total may arrive first, and then the children's sums are moot.
        return self._missing or self._parent

    def take(self, neighbour: int, data: Data) -> bool:
        if data.round != (DOWN if neighbour in self._parent else UP):
            raise PeerError(f"it sent a message for round {data.round:,}, which is not due")
        if len(data.payload) != self._width * self._size:
            raise PeerError("it sent a message of the wrong length")
        if self.mean is not None or neighbour not in self._missing + self._parent:
            return False
        words = unpack(data.payload, self._width)
        if int(words.max()) >> self._code.bits:
            raise PeerError("it sent a number past the modulus")
        if data.round == DOWN:
            self._finish(data.payload, words)
        else:
            self._missing.remove(neighbour)
            self._sum += words
            self._send_up_if_whole()
        return True

    def _send_up_if_whole(self) -> None:
        if not self._missing:
            self._up = pack(self._code.reduce(self._sum), self._width)
            if not self._parent:
                self._finish(self._up, self._sum)

    def _finish(self, payload: Buffer, total: Words) -> None:
        self._up, self._down = None, payload
        self.mean = self._code.mean(total, self._parties)
        self.checkpoint_due = True

    def give(self, neighbour: int, round_: int) -> Data | None:
        due, payload = (UP, self._up) if neighbour in self._parent else (DOWN, self._down)
        return None if payload is None or round_ > due else Data(due, payload)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint() if self._down is None else Checkpoint(DOWN, [self._down])
