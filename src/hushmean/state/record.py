"""What a party must remember of a run, if a restart is to be safe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from hushmean.roster.figures import Mixing

SEED_BYTES = 32

Buffer: TypeAlias = bytes | bytearray | memoryview
At: TypeAlias = tuple[int, int]
"""A step and a ballot, which together name an attempt."""


class Attempt(NamedTuple):
    """One try at a step's sum, over `members`, with masks that no other attempt has."""

    step: int
    ballot: int
    members: int

    @property
    def at(self) -> At:
        return self.step, self.ballot


class Acceptance(NamedTuple):
    """An attempt that was accepted in `ballot`. Later steps and later ballots sort higher."""

    step: int
    ballot: int
    attempt: Attempt


class Total(NamedTuple):
    """An attempt's whole sum, for rows of one `layout`. A sealed sum is opened by its `seeds`."""

    attempt: Attempt
    layout: bytes
    pieces: Sequence[Buffer]
    seeds: Sequence[bytes] = ()


class Claim(NamedTuple):
    """That an attempt's total, as it travels, has this `digest`."""

    attempt: Attempt
    digest: bytes


class Confirmation(NamedTuple):
    """The tags or signatures with which some `parties` confirm a claim."""

    claim: Claim
    parties: int
    proof: bytes


class Checkpoint(NamedTuple):
    """How far an exchange has come. With the same secrets it goes on to the same messages."""

    round: int = 0
    arrays: Sequence[Buffer] = ()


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
        seeds: those that open the accepted total, if it is sealed and a computation has opened it.
        totals: a computation's other opened totals, from which a restart replays its steps.
        step: the step that was due.
        pledge: the latest total that this party has confirmed. It confirms no other for that step.
        certificate: the latest confirmation by a whole quorum.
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
    seeds: Sequence[bytes] = ()
    totals: Sequence[Total] = ()
    step: int = 0
    pledge: Claim | None = None
    certificate: Confirmation | None = None

    @property
    def accepted_total(self) -> Total | None:
        if self.accepted is None:
            return None
        return Total(self.accepted.attempt, self.layout, self.checkpoint.arrays, self.seeds)

    @property
    def is_over(self) -> bool:
        return not self.seed
