"""The graph type. It needs NumPy alone, so that a real node starts quickly."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from hushmean.types import Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """An undirected graph with no loops or parallel links, in compressed sparse rows.

    Node `i` is called `names[i]`, and its neighbours, in rising order, are
    `indices[indptr[i]:indptr[i + 1]]`. `labels` are second names that a file gave the nodes.

    >>> path = Graph.from_pairs([("a", "b"), ("b", "c"), ("c", "b")])
    >>> path, path.degrees.tolist()
    (Graph(3 nodes, 2 links), [1, 2, 1])
    """

    names: Sequence[str]
    indptr: Indices
    indices: Indices
    labels: Sequence[str] | None = None

    @classmethod
    def from_links(
        cls,
        names: Sequence[str],
        tails: Indices,
        heads: Indices,
        labels: Sequence[str] | None = None,
    ) -> Self:
        """Build from the positions of each link's ends, merging repeats and dropping loops."""
        count, total = len(names), len(tails)
        # One sorted key a directed link gives the rows, their order and the repeats at once.
        keys = np.empty(2 * total, np.int64)
        for half, row, column in ((keys[:total], tails, heads), (keys[total:], heads, tails)):
            half[:] = row
            half <<= 32
            half |= column
            half[tails == heads] = -1
        keys.sort()
        keep = keys >= 0
        keep[1:] &= keys[1:] != keys[:-1]
        if not keep.all():
            keys = keys[keep]
        indptr = np.searchsorted(keys, np.arange(count + 1, dtype=np.int64) << 32)
        if len(keys) < 2**31:
            indptr = indptr.astype(np.int32)
        return cls(names, indptr, keys.astype(np.int32), labels)

    @classmethod
    def from_pairs(cls, pairs: Iterable[Sequence[str]], names: Iterable[str] = ()) -> Self:
        """Build from pairs of names. `names` come first, then the others as they appear."""
        position = {name: i for i, name in enumerate(names)}
        ends = [position.setdefault(name, len(position)) for pair in pairs for name in pair]
        flat = np.array(ends, np.int64)
        return cls.from_links(tuple(position), flat[0::2], flat[1::2])

    def __repr__(self) -> str:
        return f"Graph({self.node_count} nodes, {self.link_count} links)"

    @property
    def node_count(self) -> int:
        return len(self.names)

    @property
    def link_count(self) -> int:
        return len(self.indices) // 2

    @cached_property
    def degrees(self) -> Indices:
        return np.diff(self.indptr)

    @cached_property
    def position(self) -> dict[str, int]:
        """Each name's index."""
        return {name: i for i, name in enumerate(self.names)}

    def neighbours(self, node: int) -> Indices:
        return self.indices[self.indptr[node] : self.indptr[node + 1]]

    def rows(self) -> Indices:
        """The node that owns each entry of `indices`."""
        return np.repeat(np.arange(self.node_count, dtype=np.int32), self.degrees)

    def links(self) -> tuple[Indices, Indices]:
        """Each link once, as (lower ends, higher ends), sorted."""
        rows = self.rows()
        upward = rows < self.indices
        return rows[upward], self.indices[upward]

    def pairs(self) -> list[tuple[str, str]]:
        """`links`, by name."""
        return [(self.names[a], self.names[b]) for a, b in zip(*self.links(), strict=True)]

    def subgraph(self, nodes: Indices) -> Self:
        """The graph among `nodes`, numbered in the order given."""
        renumbered = np.full(self.node_count, -1, np.int32)
        renumbered[nodes] = np.arange(len(nodes))
        tails, heads = (renumbered[ends] for ends in self.links())
        inside = (tails >= 0) & (heads >= 0)
        kept = nodes.tolist()
        labels = None if self.labels is None else [self.labels[i] for i in kept]
        return self.from_links([self.names[i] for i in kept], tails[inside], heads[inside], labels)

    def adjacency(self) -> "csr_array":
        from scipy.sparse import csr_array

        shape = (self.node_count, self.node_count)
        return csr_array((np.ones(len(self.indices)), self.indices, self.indptr), shape=shape)
