"""What neighbours say to each other. A set of parties is an int's bits."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from hushmean.roster.figures import Mixing
from hushmean.state.record import Acceptance, At, Attempt, Buffer, Confirmation

LONGEST_TEXT = 200
NO_OFFER = bytes(32)

FIRST: At = (0, 0)


class PeerError(Exception):
    """The other end broke the protocol. That ends its connection, not the run."""


@dataclass(frozen=True)
class Hello:
    """Opens a connection. `echo` is the receiver's offer, if the sender has already used one."""

    roster: bytes
    layout: bytes
    offer: bytes = field(repr=False)
    echo: bytes = field(repr=False)
    run: str
    holding: str


class Roll(NamedTuple):
    """Who is present, and who votes for which members."""

    present: int
    votes: tuple[tuple[int, int], ...]


class Ready(NamedTuple):
    """Asks for `Data` from `round` on. `check` shows that both ends have one mask and one plan.

    Where a run has several attempts, it names one, and the digest of that step's `layout`.
    """

    round: int
    check: bytes
    at: At = FIRST
    layout: bytes = b""


class Data(NamedTuple):
    """Masked numbers, or their total."""

    round: int
    payload: Buffer
    at: At = FIRST

    def __repr__(self) -> str:
        return f"Data({self.round}, {len(self.payload)} bytes, {self.at})"


class Done(NamedTuple):
    """The sender has its result, that of `last` if there were several attempts."""

    last: Attempt | None = None
    leaving: bool = True


class Cause(IntEnum):
    """Why a run stops. Under `UNHEARD` a party is lost before anybody can have the mean."""

    LOST = 1
    LAYOUT = 2
    UNHEARD = 3
    FORGED = 4
    LEFT = 5
    SPLIT = 6


class Stop(NamedTuple):
    """The run is over, because of what `witness` found of `party`."""

    cause: Cause
    party: int
    witness: int
    detail: str = ""


class Ping(NamedTuple):
    """Shows that an idle link still works."""


class Keys(NamedTuple):
    """Parties' X25519 keys for this run, each followed by its owner's signature."""

    signed: tuple[tuple[int, bytes], ...]


class LinkState(NamedTuple):
    """Whom a party is connected to, and whether it has waited long enough for the rest."""

    party: int
    serial: int
    linked: int
    overdue: bool


class Presence(NamedTuple):
    states: tuple[LinkState, ...]


class Mark(IntEnum):
    """Something that is known of some parties. Its value is the kind of its frame.

    Attributes:
        REVEALED: the run could give their values away, by some party's ledger.
        OLDER: they have been seen to speak a version of the wire format before 3.
    """

    REVEALED = 21
    OLDER = 22


class Marked(NamedTuple):
    """All the parties whom the sender knows to have a mark. Such a set only grows."""

    mark: Mark
    parties: int


class Shapes(NamedTuple):
    """The sender's layout in full, so that the receiver can name the entry that differs."""

    spelt: bytes


class Ballot(NamedTuple):
    """All that the sender knows of the highest ballot that it has seen.

    Attributes:
        promised: who will accept nothing from a lower ballot.
        ready, overdue: those of them who want to be members, and who have waited a timeout.
        carried: the highest acceptance among them, which the ballot must propose again.
        first_step: the lowest step that any of them thinks is due.
        former: the latest earlier ballot that had members, and those members.
        members: 0 until the leader has chosen them.
        step, accepted: who has accepted this ballot's proposal for that step. In a series that
            survives no loss, `step` is the highest that is thought due, until there are members.
        decided: the latest attempt that a quorum is known to have accepted.
    """

    number: int
    promised: int = 0
    ready: int = 0
    overdue: int = 0
    carried: Acceptance | None = None
    first_step: int = 0
    former: tuple[int, int] = (0, 0)
    members: int = 0
    step: int = 0
    accepted: int = 0
    decided: Attempt | None = None


class Want(NamedTuple):
    """Asks whoever holds an attempt's total for one piece of it or, with `rest`, all from there."""

    at: At
    piece: int
    rest: bool


class Part(NamedTuple):
    """One of a total's `pieces`."""

    at: At
    piece: int
    pieces: int
    layout: bytes
    payload: Buffer

    def __repr__(self) -> str:
        return f"Part({self.at}, {self.piece} of {self.pieces})"


class Release(NamedTuple):
    """Shares of a decided step's seals, as (sealer, holder, share). Holder 0 is the seed itself."""

    step: int
    shares: tuple[tuple[int, int, bytes], ...]


StepMessage: TypeAlias = Ready | Data | Ballot | Want | Part | Release | Confirmation
GatheringMessage: TypeAlias = Marked | Keys | Presence | Roll | Mixing
Message: TypeAlias = Hello | GatheringMessage | Shapes | StepMessage | Done | Stop | Ping
