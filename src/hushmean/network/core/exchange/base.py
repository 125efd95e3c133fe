"""What `opac` and `exact` have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from hushmean.network.core.wire.messages import Data
from hushmean.state.record import Buffer, Checkpoint


class Exchange(ABC):
    """One attempt at one party: it takes in and gives out `Data`, until it has the `total`.

    Attributes:
        checks: `Membership.check` for each neighbour that `Data` passes to or from.
        dependants: the neighbours who may need this party after it has the total.
        checkpoint_due: whether `checkpoint()` must reach the disk before more is sent.
        total: the pieces from which the mean follows.
        news_links: the neighbours who get news of the step at once, and not at the next tick.
        takers: the neighbours for whom the start, or the last message taken, may have brought news.
        digests: BLAKE3 of each of those pieces, if the total must be confirmed.
        progress: the pieces or rounds that are done, and how many there are.
    """

    checks: dict[int, bytes]
    dependants: list[int]
    news_links: list[int]
    takers: set[int]
    checkpoint_due = has_several_trees = False
    total: Sequence[Buffer] | None = None
    digests: Sequence[bytes] = ()
    progress: tuple[int, int]

    @property
    @abstractmethod
    def awaited(self) -> list[int]:
        """The neighbours whose messages are needed to go on."""

    @abstractmethod
    def wanted(self, neighbour: int) -> int:
        """The earliest round still wanted from a neighbour."""

    def must_ask(self, neighbour: int) -> bool:
        """Whether a neighbour waits for this party's `Ready`."""
        return True

    def is_parent(self, neighbour: int) -> bool:
        return False

    @abstractmethod
    def take(self, neighbour: int, data: Data) -> bool:
        """Use a neighbour's message, and say if it was news. Raises `PeerError` for a bad one."""

    @abstractmethod
    def give(self, neighbour: int, cursor: int, wanted: int) -> tuple[Data | None, int]:
        """The next message for a connection, if there is one yet, and the connection's new cursor.

        A cursor starts at 0. The neighbour wants no round before `wanted`.
        """

    @abstractmethod
    def checkpoint(self) -> Checkpoint: ...
