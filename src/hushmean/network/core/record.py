"""What a party must remember of a run, if a restart is to be safe."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hushmean.network.core.exchange.base import Checkpoint
from hushmean.network.core.wire.messages import Acceptance
from hushmean.network.roster.figures import Mixing


@dataclass(frozen=True, kw_only=True, repr=False)
class Record:
    """One run at one party. When the run is over the `seed`, the `offers` and the `values` are
    gone, and what is left is the `failure`, or the mean as the checkpoint's one array.

    Attributes:
        values: a keyed digest of the values, once something that depends on them may have left.
        vote, members: the roll call's, as an int's bits.
        offers: what other parties sent, from which the masks' keys follow.
        ballot: the highest that this party has promised.
        accepted: its latest acceptance. The checkpoint is then that total, of this `layout`.
        step: the step that was due.
    """

    values: bytes = b""
    seed: bytes = b""
    vote: int = 0
    members: int = 0
    mixing: Mixing | None = None
    offers: Mapping[int, bytes] = field(default_factory=dict)
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    failure: str | None = None
    ballot: int = 0
    accepted: Acceptance | None = None
    layout: bytes = b""
    step: int = 0

    @property
    def is_over(self) -> bool:
        return not self.seed
