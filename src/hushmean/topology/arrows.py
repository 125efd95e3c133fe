"""A set of one-way links."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hushmean.topology.graph import Graph
from hushmean.types import Indices


@dataclass(frozen=True, eq=False)
class Arrows:
    """One-way links as sorted `keys`, by receiver and then by sender, with no loop or repeat.

    >>> arrows = Arrows.between(np.array([2, 0, 0, 1]), np.array([0, 1, 1, 1]))
    >>> arrows.senders.tolist(), arrows.receivers.tolist()
    ([2, 0], [0, 1])
    """

    keys: Indices

    @classmethod
    def between(cls, senders: Indices, receivers: Indices) -> Self:
        keys = receivers.astype(np.int64) << 32 | senders
        return cls._distinct(keys[senders != receivers])

    @classmethod
    def both_ways(cls, graph: Graph) -> Self:
        return cls(graph.rows().astype(np.int64) << 32 | graph.indices)

    @classmethod
    def union(cls, parts: Sequence[Self]) -> Self:
        return cls._distinct(np.concatenate([part.keys for part in parts]))

    @classmethod
    def _distinct(cls, keys: Indices) -> Self:
        keys.sort()
        return cls(keys[np.diff(keys, prepend=-1) != 0])

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def senders(self) -> Indices:
        return self.keys & 0xFFFFFFFF

    @property
    def receivers(self) -> Indices:
        return self.keys >> 32

    def starts(self, node_count: int) -> Indices:
        """Where each receiver's links begin, and where the last one's end."""
        return np.searchsorted(self.keys, np.arange(node_count + 1, dtype=np.int64) << 32)

    def strong_parts(self, node_count: int) -> Indices:
        """For each node, the number of the part within which all can reach each other."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        entries = np.ones(len(self)), self.senders, self.starts(node_count)
        hears = csr_array(entries, shape=(node_count, node_count))
        return np.asarray(connected_components(hears, connection="strong")[1])
