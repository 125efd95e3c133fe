"""A rank's nodes with the outside nodes that they touch, and the exchange that updates those."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hushmean.errors import InputError, listing
from hushmean.simulation.mpi.part import Part
from hushmean.simulation.mpi.world import World
from hushmean.types import Indices

_ENTRIES_AT_ONCE = 1 << 20


class Halo:
    """Local number k is node `nodes[k]`. They rise together, and `own` marks the rank's own.

    `indices` are the part's, overwritten in local numbers to save a copy.
    """

    def __init__(self, world: World, part: Part) -> None:
        self._world = world
        first, last = part.first, part.first + len(part.values)
        outside = np.unique(part.indices[(part.indices < first) | (part.indices >= last)])
        below = int(np.searchsorted(outside, first))
        self.nodes: Indices = np.r_[outside[:below], first:last, outside[below:]]
        self.own = slice(below, below + len(part.values))
        self.indptr, self.indices = part.indptr, part.indices
        for start in range(0, len(self.indices), _ENTRIES_AT_ONCE):
            batch = self.indices[start : start + _ENTRIES_AT_ONCE]
            far = (batch < first) | (batch >= last)
            found = np.searchsorted(self.nodes, batch[far])
            batch += below - first
            batch[far] = found

        starts = np.searchsorted(self.nodes, world.boundaries(part.node_count))
        wanted = np.diff(starts)
        wanted[world.rank] = 0
        # Links run both ways, so the ranks that we hear from are those that hear from us.
        peers = np.flatnonzero(wanted).tolist()
        self._comm = world.comm.Create_dist_graph_adjacent(peers, peers)
        self._received = wanted[peers], starts[peers]
        self._sent = np.empty(len(peers), np.int64)
        self._comm.Neighbor_alltoall(
            [self._received[0], 1, world.mpi.INT64_T], [self._sent, 1, world.mpi.INT64_T]
        )
        asked = np.empty(self._sent.sum(), self.nodes.dtype)
        self._comm.Neighbor_alltoallv((self.nodes, self._received), (asked, self._sent))
        self._asked = asked - first

    def spread(self, own: NDArray[Any]) -> NDArray[Any]:
        """Rows for all local nodes: the rank's `own`, and the rest from its neighbours."""
        rows = np.empty((len(self.nodes), *own.shape[1:]), own.dtype)
        rows[self.own] = own
        width = own[0].size
        counts, starts = self._received
        self._comm.Neighbor_alltoallv(
            (own[self._asked], self._sent * width), (rows, (counts * width, starts * width))
        )
        return rows

    def padded_indptr(self) -> Indices:
        """Row starts for all local nodes, with the outside ones' rows empty."""
        return np.pad(self.indptr, (self.own.start, len(self.nodes) - self.own.stop), "edge")

    def require_connected(self) -> None:
        """Pass the lowest node number through each rank's local pieces until it settles."""
        shape = (len(self.nodes), len(self.nodes))
        links = csr_array((np.ones(len(self.indices)), self.indices, self.padded_indptr()), shape)
        pieces, piece = connected_components(links, directed=False)
        del links
        lowest = self.nodes[self.own]
        while True:
            least = np.full(pieces, np.iinfo(lowest.dtype).max)
            np.minimum.at(least, piece, self.spread(lowest))
            before, lowest = lowest, least[piece[self.own]]
            if not self._world.max(int((lowest != before).any())):
                break
        heads = self.nodes[self.own][lowest == self.nodes[self.own]]
        if (parts := int(self._world.sum(len(heads)))) > 1:
            named = listing(map(str, self._world.gather(heads[:10])), parts)
            raise InputError(
                f"the graph is disconnected, in {parts:,} parts, whose first nodes are {named}. "
                "Add links between the parts, or average each by itself"
            )
