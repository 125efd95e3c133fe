"""One rank's share of a job, read straight from the files or dealt out by rank 0."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from hushmean.errors import InputError
from hushmean.files.row_ranges import csr_rows, csr_size, npy_rows, npy_shape
from hushmean.protocol.noise.draws import scramble
from hushmean.simulation.mpi.world import World
from hushmean.topology.connectivity import require_enough
from hushmean.topology.graph import Graph
from hushmean.types import Floats, Indices, Note

_ENTRIES_AT_ONCE = 1 << 16
_BUCKETS = 4096


@dataclass(frozen=True, eq=False)
class Part:
    """The values and neighbour lists of the nodes from `first` on, with their global numbers."""

    node_count: int
    first: int
    values: Floats
    indptr: Indices
    indices: Indices

    @classmethod
    def read(cls, world: World, values: Path, graph: Path, note: Note) -> Self:
        """Each rank reads its own rows of a `.npy` array and of a CSR `.npz` matrix."""
        with world.together():
            count, held = csr_size(graph), npy_shape(values)[0]
            if held != count:
                raise InputError(f"{values} has {held:,} rows, but {graph} has {count:,} nodes")
            require_spread(world, count)
            first, last = world.boundaries(count)[world.rank : world.rank + 2].tolist()
            rows = csr_rows(graph, first, last)
            part = cls(count, first, npy_rows(values, first, last), rows.indptr, rows.indices)
        if merged := int(world.sum(rows.merged)):
            note(f"{graph}: merged {merged:,} repeated entries and self-loops")
        if (link := part._one_way_link(world)) is not None:
            raise InputError(
                f"{graph}: the link between nodes {link[0]} and {link[1]} runs one way only; "
                "the matrix must hold each link in both directions"
            )
        return part

    @classmethod
    def deal(cls, world: World, values: Floats, graph: Graph) -> Self:
        """Share out what rank 0 holds. The other ranks' arguments are placeholders."""
        count, columns = world.broadcast(np.array(values.shape)).tolist()
        require_spread(world, count)
        ends = world.boundaries(count)
        entries = world.broadcast(graph.indptr.take(ends, mode="clip").astype(np.int64))
        degrees = world.scatter(graph.degrees.astype(np.int64), ends)
        return cls(
            count,
            int(ends[world.rank]),
            world.scatter(values.ravel(), ends * columns).reshape(-1, columns),
            np.r_[0, np.cumsum(degrees)],
            world.scatter(graph.indices, entries),
        )

    def _one_way_link(self, world: World) -> tuple[int, int] | None:
        """Find a link that only one end lists, without sending any links.

        Each entry adds its link's hash to a bucket, or takes it away when listed from the higher
        end. A bucket that does not come to 0 over all ranks is searched in the same way.
        """
        rows = np.repeat(np.arange(len(self.values), dtype=np.int32), np.diff(self.indptr))
        low, span = 0, self.node_count**2
        while span > 1:
            size = -(-span // _BUCKETS)
            buckets = np.zeros(_BUCKETS, np.int64)
            for start in range(0, len(rows), _ENTRIES_AT_ONCE):
                batch = slice(start, start + _ENTRIES_AT_ONCE)
                own, other = rows[batch].astype(np.int64) + self.first, self.indices[batch]
                link = np.minimum(own, other) * self.node_count + np.maximum(own, other) - low
                hashes = scramble(link.astype(np.uint64) + np.uint64(1)).view(np.int64)
                signed = hashes * np.sign(other - own) * ((link >= 0) & (link < span))
                np.add.at(buckets, (link // size).clip(0, _BUCKETS - 1), signed)
            uneven = np.flatnonzero(world.sum(buckets.view(np.uint64)))
            if not len(uneven):
                return None
            low, span = low + int(uneven[0]) * size, size
        return divmod(low, self.node_count)


def require_spread(world: World, node_count: int) -> None:
    require_enough(node_count)
    if node_count < world.size:
        raise InputError(f"{world.size} ranks need as many nodes, got {node_count}")
