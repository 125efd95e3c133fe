"""One party's share of `exact`: masked sums stream up a tree, and the total back down."""

from collections.abc import Sequence

import numpy as np
from blake3 import blake3

from hushmean.network.core.exchange.base import Exchange
from hushmean.network.core.exchange.codec import AnyWords, Codec, is_long
from hushmean.network.core.exchange.masking import masked_words
from hushmean.network.core.exchange.membership import Membership, Tree
from hushmean.network.core.exchange.row import Row
from hushmean.network.core.exchange.seal import Seal
from hushmean.network.core.wire.messages import Data, PeerError
from hushmean.state.record import Attempt, Buffer, Checkpoint

UP, DOWN = 0, 1
"""Piece k goes up in round 2k, and comes down in round 2k + 1."""
_WINDOW = 64  # pieces on their way up and back, which bounds the sums that any party holds


class _Lane:
    """The pieces that take one tree, in order. With K lanes, they are `first`, `first` + K, ….

    Attributes:
        due: the next piece from each neighbour in the tree.
        summed: the next piece whose sum over this party's subtree is to be passed on.
        totalled: the next piece whose total this party lacks.
    """

    def __init__(self, tree: Tree, first: int) -> None:
        self.parent, self.children = tree
        self.due = dict.fromkeys(tree.neighbours, first)
        self.summed = self.totalled = first


class ExactExchange(Exchange):
    """A run of one attempt has one tree, and checkpoints only the whole total. Until a party has
    that, its children have not, so they are still there to send their sums again after a restart.

    Under a `seal`, the first piece is led by the sealers' encrypted shares. So whoever has the
    total has every share too. A `binding` is the digest of the total that this step follows.
    """

    def __init__(
        self,
        membership: Membership,
        attempt: Attempt,
        row: Row,
        codec: Codec,
        seal: Seal | None = None,
        saved: Checkpoint | None = None,
        binding: bytes = b"",
    ) -> None:
        self._membership, self._at, self._codec = membership, attempt.at, codec
        self._row: Row | None = row
        self._count = count = len(codec.pieces)
        trees = membership.trees[:count] if is_long(row.size) else [membership.tree]
        self._lanes = [_Lane(tree, first) for first, tree in enumerate(trees)]
        self._parents = {tree.parent for tree in trees if tree.parent is not None}
        self.dependants, self.news_links = membership.tree.children, membership.tree.neighbours
        # The rounds for each neighbour, in the order in which they became ready.
        self._outbox: dict[int, list[int]] = {n: [] for tree in trees for n in tree.neighbours}
        self.has_several_trees = len(trees) > 1
        plan = codec.plan + b"trees" if self.has_several_trees else codec.plan
        self.checks = {other: membership.check(other, plan) for other in self._outbox}
        if binding:
            self.digests = self._digests = [b""] * count
            bound = int.from_bytes(binding)
            self.checks = {
                n: (int.from_bytes(c) ^ bound).to_bytes(32) for n, c in self.checks.items()
            }
        self._sums: dict[int, AnyWords] = {}
        self._ups: dict[int, Buffer] = {}
        self._downs: dict[int, Buffer] = {}
        self._lead = seal.size if seal else 0
        if count > _WINDOW:  # one block goes back to the system, as many small ones do not
            self._room = np.empty(self._lead + codec.size, np.uint8).data
        stream, self._shares = seal.apply() if seal else (None, 0)
        masks = membership.masks_after(binding) if binding else membership.masks
        self._masks = [*masks, (np.add, stream)] if stream else masks
        self.progress = 0, count
        self.takers = set(self.checks if count > 1 else self._parents)
        if saved and saved.arrays:
            self._restore(saved.arrays)
        else:
            self._sum(0)  # while the children are still at theirs
            for lane in self._lanes:
                self._pass_up(lane)

    def _restore(self, total: Sequence[Buffer]) -> None:
        (lane,) = self._lanes
        lane.due = dict.fromkeys(lane.due, self._count)
        for payload in total:
            self._pass_down(lane, payload)

    @property
    def awaited(self) -> list[int]:
        found: set[int] = set()
        for lane in self._lanes:
            if lane.totalled < self._count:
                # After a restart the total may arrive first, and then the children's sums are moot.
                behind = [child for child in lane.children if lane.due[child] <= lane.totalled]
                found.update(behind or ([] if lane.parent is None else [lane.parent]))
        return sorted(found)

    def wanted(self, neighbour: int) -> int:
        return 2 * min([lane.due[neighbour] for lane in self._lanes if neighbour in lane.due])

    def must_ask(self, neighbour: int) -> bool:
        return neighbour in self._parents or self._count > 1

    def is_parent(self, neighbour: int) -> bool:
        return neighbour in self._parents

    def take(self, neighbour: int, data: Data) -> bool:
        index, way = divmod(data.round, 2)
        lane = self._lanes[index % len(self._lanes)]
        due = lane.due.get(neighbour, -1)
        if way != (neighbour == lane.parent) or index >= self._count or index > due:
            raise PeerError(f"it sent a message for round {data.round:,}, which is not due")
        lead = 0 if index else self._lead
        body = memoryview(data.payload)[lead:] if lead else data.payload
        words = self._codec.from_bytes(body, self._codec.pieces[index])
        if index < due:
            return False
        lane.due[neighbour] += len(self._lanes)
        if self.total is not None:
            return False
        self.takers = set()
        if way == DOWN:
            self._pass_down(lane, data.payload)
        else:
            total = self._sum(index)
            total += words
            if lead:
                self._shares ^= int.from_bytes(data.payload[:lead])
        self._pass_up(lane)
        return True

    def _sum(self, index: int) -> AnyWords:
        """A piece's sum so far, which starts as this party's own words under its masks."""
        if index not in self._sums:
            assert self._row is not None
            codec, noise = self._codec, self._membership.noise
            self._sums[index] = masked_words(
                self._row, codec.pieces[index], codec, noise, self._masks, self._at[0]
            )
        return self._sums[index]

    def _up(self, index: int) -> Buffer:
        """A piece's sum over this party's subtree. A leaf masks a piece only when it can leave."""
        if index not in self._ups:
            payload = self._codec.to_bytes(self._sum(index), self._codec.pieces[index])
            if self._lead and not index:
                payload = self._shares.to_bytes(self._lead) + payload
            self._ups[index] = payload
            del self._sums[index]
        return self._ups[index]

    def _pass_up(self, lane: _Lane) -> None:
        """Pass on each piece that all children have sent. At the root, its sum is its total."""
        while (index := lane.summed) < min(self._count, lane.totalled + _WINDOW):
            if any(lane.due[child] <= index for child in lane.children):
                return
            lane.summed += len(self._lanes)
            if lane.parent is None:
                self._pass_down(lane, self._up(index))
            else:
                self._post(lane.parent, 2 * index + UP)

    def _pass_down(self, lane: _Lane, payload: Buffer) -> None:
        index = lane.totalled
        lane.totalled += len(self._lanes)
        if self._membership.ballot is not None:  # a restart means a new ballot, not a resending
            self._ups.pop(index, None)
        if self._count > _WINDOW:
            self._room[: len(payload)] = payload
            payload, self._room = self._room[: len(payload)], self._room[len(payload) :]
        self._downs[index] = payload
        if self.digests:  # now, while the piece is in cache and others are still on their way
            self._digests[index] = blake3(payload).digest()
        for child in lane.children:
            self._post(child, 2 * index + DOWN)
        self.progress = len(self._downs), self._count
        if len(self._downs) == self._count:
            self.total, self.checkpoint_due = [self._downs[k] for k in range(self._count)], True
            self._row, self._ups, self._sums = None, {}, {}

    def _post(self, neighbour: int, round_: int) -> None:
        self._outbox[neighbour].append(round_)
        self.takers.add(neighbour)

    def give(self, neighbour: int, cursor: int, wanted: int) -> tuple[Data | None, int]:
        outbox = self._outbox[neighbour]
        while cursor < len(outbox):
            round_, cursor = outbox[cursor], cursor + 1
            index, way = divmod(round_, 2)
            if round_ >= wanted and (way == DOWN or self._may_be_needed(index)):
                payload = self._downs[index] if way == DOWN else self._up(index)
                return Data(round_, payload, self._at), cursor
        return None, cursor

    def _may_be_needed(self, index: int) -> bool:
        """Whether a parent may lack a piece's sum. With one attempt, a restart can lose it."""
        return self.total is None if self._membership.ballot is None else index not in self._downs

    def checkpoint(self) -> Checkpoint:
        return Checkpoint() if self.total is None else Checkpoint(DOWN, self.total)
