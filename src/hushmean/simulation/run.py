"""What a simulation leaves behind."""

from dataclasses import dataclass

from hushmean.protocol.calibration import Calibration
from hushmean.protocol.exact import FixedPoint
from hushmean.topology.connectivity import Tree
from hushmean.types import Floats, Words

TRANSCRIPT_LIMIT = 2**27
"""The most numbers that a transcript may hold: 1 GiB."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One simulated run. Arrays of nodes × columns are in the values' units.

    Attributes:
        states: what each node holds at the end.
        errors: the paper's d, the largest distance of a node from the true mean, before the
            first round and after each.
        converged: whether the nodes agree and, unless the protocol gives that up, on the mean.
        bytes_sent: the numbers sent over all links, without headers.
        seed: the seed used, from which any node's secrets can be drawn again.
        broadcast: rounds × nodes × columns, if recorded. NaN where a node was silent.
    """

    states: Floats
    errors: Floats
    converged: bool
    bytes_sent: int
    seed: int
    broadcast: Floats | None

    @property
    def mean(self) -> Floats:
        """The result as the first node holds it."""
        return self.states[0].copy()  # type: ignore[no-any-return]

    @property
    def rounds(self) -> int:
        return len(self.errors) - 1

    @property
    def error(self) -> float:
        return float(self.errors[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class ConsensusRun(Run):
    calibration: Calibration


@dataclass(frozen=True, eq=False, kw_only=True)
class TreeRun(Run):
    """A run of `exact`. `sent_up[i]` is the masked sum of node i's subtree, as its parent got it.

    The root's row is the total, which goes back down.
    """

    encoding: FixedPoint
    tree: Tree
    sent_up: Words
