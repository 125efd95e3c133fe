"""The graph as a coalition leaves it, and what each observer hears of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import connected_components

from hushmean.privacy.analysis.leak import HEARD, Leak
from hushmean.privacy.analysis.unmixing import Unmixer, unmixer
from hushmean.topology.graph import Graph
from hushmean.types import Flags, Floats, Indices

OBSERVERS = ("broadcast", "local", "insider", "global")


def closed_adjacency(graph: Graph) -> csr_array:
    return graph.adjacency() + eye_array(graph.node_count, format="csr")


@dataclass(frozen=True, eq=False)
class HonestGraph:
    """A run's graph, against a coalition that shares its secrets and all that it hears."""

    graph: Graph
    leak: Leak
    coalition: Indices

    @cached_property
    def is_honest(self) -> Flags:
        honest = np.ones(self.graph.node_count, bool)
        honest[self.coalition] = False
        return honest

    @cached_property
    def secret(self) -> Graph:
        """All the nodes, with only the links whose masks the coalition does not hold."""
        if not len(self.coalition):
            return self.graph
        kept = self.is_honest[self.graph.rows()] & self.is_honest[self.graph.indices]
        indptr = np.r_[0, np.cumsum(kept)][self.graph.indptr].astype(self.graph.indptr.dtype)
        return Graph(self.graph.names, indptr, self.graph.indices[kept])

    @cached_property
    def part(self) -> Indices:
        """The number of each node's part of the `secret` graph."""
        return np.asarray(connected_components(self.secret.adjacency(), connection="strong")[1])

    @cached_property
    def group(self) -> Indices:
        """Nodes with the same number here have a known sum."""
        return self.part if self.leak.sums == "groups" else self.is_honest.astype(np.int64)

    @cached_property
    def membership(self) -> csr_array:
        """Groups × nodes: the matrix that adds up each group."""
        nodes = np.arange(self.graph.node_count)
        return csr_array((np.ones(len(nodes)), (self.group, nodes)))

    def group_count(self, flags: Flags) -> Indices:
        """For each node, how many in its group are flagged."""
        return np.bincount(self.group[flags], minlength=self.group.max() + 1)[self.group]

    @cached_property
    def group_size(self) -> Indices:
        return np.bincount(self.group)[self.group]

    @cached_property
    def masked(self) -> Flags:
        """The nodes whose later messages a secret mask covers."""
        return (self.secret.degrees > 0) & (self.leak.mask > 0)

    @cached_property
    def overheard(self) -> Flags:
        """The nodes whose messages the coalition sends or gets."""
        return ~self.is_honest | (self.secret.degrees < self.graph.degrees)

    @cached_property
    def unmixer(self) -> Unmixer:
        variance = self.leak.levels[HEARD].variance + self.leak.residue
        return unmixer(self.secret, self.part, variance / self.leak.mask**2)

    @cached_property
    def unmixed_variance(self) -> Floats:
        """The variance of a global observer's estimate of each masked node by way of the rest."""
        own, residue = self.leak.levels[HEARD].variance, self.leak.residue
        variance = self.unmixer.crowd * (own + residue) + residue
        if not residue:
            return variance
        gain = residue / own / (own + residue) / self.group_size  # from knowing the result
        return np.maximum(1 / (1 / (variance + own) + gain) - own, 0)

    def heard(self, observer: str, target: int) -> Flags:
        """Whose messages an observer who is after `target` hears."""
        heard = self.overheard | (observer == "global")
        if observer in ("broadcast", "local"):
            heard[target] = True
        if observer == "local":
            heard[self.graph.neighbours(target)] = True
        return heard

    def traced(self, heard: Flags) -> Flags:
        """The honest nodes whose every input is heard, so that their noise can be worked out."""
        missed = np.logical_or.reduceat(~heard[self.graph.indices], self.graph.indptr[:-1])
        return np.asarray(heard & self.is_honest & ~missed)

    def cut_off(self) -> list[Indices]:
        """The honest parts, smallest first, if there are several."""
        nodes = np.flatnonzero(self.is_honest)
        nodes = nodes[np.argsort(self.part[nodes], kind="stable")]
        parts = np.split(nodes, np.flatnonzero(np.diff(self.part[nodes])) + 1)
        return sorted(parts, key=len) if len(parts) > 1 else []
