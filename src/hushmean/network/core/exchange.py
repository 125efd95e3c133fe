"""The part of a run that depends on values: what `opac` and `exact` have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from hushmean.network.core.keyring import Keyring, derive
from hushmean.network.core.record import Checkpoint
from hushmean.network.core.wire import Data
from hushmean.network.roster.figures import Mixing
from hushmean.topology.graph import Graph
from hushmean.types import Floats


@dataclass(frozen=True, eq=False)
class Membership:
    """One party's place among the agreed members, who are named by their places in the roster.

    `graph` is that among `members`, and `offers` holds the z of each neighbour in it.
    """

    members: list[int]
    graph: Graph
    mixing: Mixing
    keyring: Keyring
    offers: Mapping[int, bytes]

    @property
    def me(self) -> int:
        return self.keyring.me

    @property
    def place(self) -> int:
        """This party's node in `graph`."""
        return self.members.index(self.me)

    def check(self, neighbour: int, *shared: bytes) -> bytes:
        """A digest of what both ends of a link must hold alike, which tells nothing of it."""
        key = self.keyring.link_key(neighbour, self.offers[neighbour])
        return derive(key, "check", b"".join(m.to_bytes(2) for m in self.members), *shared)


class Exchange(ABC):
    """Takes in and gives out `Data`, until it has the `mean`.

    Attributes:
        round: the earliest round still wanted from a neighbour.
        checks: `Membership.check` for each neighbour that `Data` passes to or from.
        dependants: the neighbours who may need this party after it has the mean.
        checkpoint_due: whether `checkpoint()` must reach the disk before more is sent.
    """

    round: int
    checks: dict[int, bytes]
    dependants: list[int]
    checkpoint_due = False
    mean: Floats | None = None

    @property
    @abstractmethod
    def awaited(self) -> list[int]:
        """The neighbours whose messages are needed to go on."""

    @abstractmethod
    def take(self, neighbour: int, data: Data) -> bool:
        """Use a neighbour's message, and say if it was news. Raises `PeerError` for a bad one."""

    @abstractmethod
    def give(self, neighbour: int, round_: int) -> Data | None:
        """The first message for a neighbour from `round_` on, if there is one yet."""

    @abstractmethod
    def checkpoint(self) -> Checkpoint: ...
