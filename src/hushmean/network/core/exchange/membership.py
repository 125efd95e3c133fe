"""One party's place among the members of a ballot, which lasts for all of its steps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hushmean.network.core.exchange.keyring import CipherDraws, derive
from hushmean.network.core.exchange.pairing import Pairing
from hushmean.roster.figures import Mixing
from hushmean.roster.members import parties_in
from hushmean.roster.terms import Terms
from hushmean.topology.connectivity import spanning_tree
from hushmean.topology.forest import balanced_trees
from hushmean.topology.graph import Graph

ONE_TREE_BALLOT = 1 << 32
"""Ballots from this one on keep to one tree, which can avoid a link that has failed by itself."""
_TREES = 16


class Tree(NamedTuple):
    """A party's place in a tree. The root has no parent."""

    parent: int | None
    children: list[int]

    @property
    def neighbours(self) -> list[int]:
        return self.children if self.parent is None else [self.parent, *self.children]


def ballot_tag(ballot: int, members: int) -> tuple[bytes, ...]:
    """What binds a secret to one ballot and its members, so that no other can use it again."""
    return ballot.to_bytes(8), members.to_bytes((members.bit_length() + 7) // 8)


class Membership:
    """Parties are named by their places in the roster, and `graph` is their links.

    `ballot` is None in a run that can have only one attempt. `older` are the parties who run a
    release that knows only one tree.
    """

    def __init__(
        self,
        terms: Terms,
        group: int,
        ballot: int | None,
        mixing: Mixing,
        pairing: Pairing,
        older: int = 0,
    ) -> None:
        self._has_one_tree = ballot is None or ballot >= ONE_TREE_BALLOT or bool(older & group)
        self.terms, self.ballot, self.mixing, self.pairing = terms, ballot, mixing, pairing
        self.keyring, self.me = pairing.keyring, pairing.keyring.me
        self.members, self.graph = parties_in(group), terms.graph_among(group)
        self.place = self.members.index(self.me)
        self.tag = () if ballot is None and terms.version < 3 else ballot_tag(ballot or 0, group)
        self._checks: dict[int, tuple[tuple[bytes, ...], bytes]] = {}

    def _around(self, graph: Graph) -> list[int]:
        return [self.members[i] for i in graph.neighbours(self.place).tolist()]

    @cached_property
    def neighbours(self) -> list[int]:
        return self._around(self.graph)

    @cached_property
    def partners(self) -> list[int]:
        """Those with whom this party shares a mask."""
        return self._around(self.terms.mask_graph(self.graph))

    @cached_property
    def tree(self) -> Tree:
        """The tree for a short vector. Each ballot's tree has another root, so that a link
        which fails by itself is not relied on for ever.
        """
        root = (self.ballot or 0) // len(self.terms.cards) % len(self.members)
        return self._place_in(spanning_tree(self.graph, root).parent.tolist())

    @cached_property
    def trees(self) -> list[Tree]:
        """The trees that a long vector's pieces take in turn."""
        if self._has_one_tree:
            return [self.tree]
        return list(map(self._place_in, balanced_trees(self.graph, _TREES)))

    def _place_in(self, parents: list[int]) -> Tree:
        children = [
            m for m, above in zip(self.members, parents, strict=True) if above == self.place
        ]
        parent = parents[self.place]
        return Tree(None if parent < 0 else self.members[parent], children)

    def mask(self, other: int, columns: int = 0, *tag: bytes) -> CipherDraws:
        return self.keyring.mask(other, self.pairing.key(other), columns, *self.tag, *tag)

    def noise(self, columns: int, *tag: bytes) -> CipherDraws:
        return self.keyring.noise(columns, *self.tag, *tag)

    @cached_property
    def masks(self) -> list[tuple[np.ufunc, CipherDraws]]:
        """Each partner's words, with a stream for each step. The first of a pair adds them."""
        return [(np.add if self.me < p else np.subtract, self.mask(p)) for p in self.partners]

    def masks_after(self, binding: bytes) -> list[tuple[np.ufunc, CipherDraws]]:
        """Masks that cancel only between partners who have the same `binding`."""
        return [
            (np.add if self.me < p else np.subtract, self.mask(p, 0, binding))
            for p in self.partners
        ]

    @cached_property
    def _members_and_keys(self) -> tuple[bytes, list[bytes]]:
        return b"".join(m.to_bytes(2) for m in self.members), self.pairing.digest(self.members)

    def check(self, neighbour: int, *shared: bytes) -> bytes:
        """A digest of what both ends of a link must hold alike, which tells nothing of it."""
        if neighbour not in self._checks or self._checks[neighbour][0] != shared:
            members, keys = self._members_and_keys
            alike = members, *shared, *self.tag, *keys
            digest = derive(self.pairing.key(neighbour), "check", *alike)
            if len(shared) > 1:  # it holds a whole mask, which is not worth keeping
                return digest
            self._checks[neighbour] = shared, digest
        return self._checks[neighbour][1]
