"""What a party must remember of a run, if a restart is to repeat it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hushmean.network.core.wire import Buffer
from hushmean.network.roster.figures import Mixing


class Checkpoint(NamedTuple):
    """How far an exchange has come. With the same secrets it goes on to the same messages."""

    round: int = 0
    arrays: Sequence[Buffer] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class Record:
    """One run at one party. When the run is over the `seed` and the `offers` are gone, and what
    is left is the `failure`, or the mean as the checkpoint's one array.

    `values` is a digest keyed by the party's secret key. Sets of parties are an int's bits.
    """

    values: bytes
    seed: bytes = b""
    vote: int = 0
    members: int = 0
    mixing: Mixing | None = None
    offers: Mapping[int, bytes] = field(default_factory=dict)
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    failure: str | None = None

    @property
    def is_over(self) -> bool:
        return not self.seed
