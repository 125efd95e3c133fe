"""The states of a party and of one of its links. docs/architecture.md draws them."""

from enum import Enum, IntEnum, auto


class Phase(Enum):
    """Where a party is in a run.

    Attributes:
        ROLL_CALL: the members are not yet agreed.
        SET_UP: they are, and it waits for its links' secrets or the mixing figures.
        EXCHANGE: messages that depend on its value may leave.
        PARTING: it has the mean, and stays for the neighbours who have not.
        WITHDRAWN: it gave up before anything of its value could leave, so it may come back.
        STOPPING: the run has failed, and it stays to say so.
    """

    ROLL_CALL = auto()
    SET_UP = auto()
    EXCHANGE = auto()
    PARTING = auto()
    WITHDRAWN = auto()
    STOPPING = auto()


MOVES: dict[Phase, set[Phase]] = {
    Phase.ROLL_CALL: {Phase.SET_UP, Phase.WITHDRAWN, Phase.STOPPING},
    Phase.SET_UP: {Phase.EXCHANGE, Phase.STOPPING},
    Phase.EXCHANGE: {Phase.PARTING, Phase.STOPPING},
    Phase.PARTING: set(),
    Phase.WITHDRAWN: set(),
    Phase.STOPPING: set(),
}


class Sent(IntEnum):
    """The last thing that a party has said once on a connection. It says them in this order."""

    HELLO = auto()
    MIXING = auto()
    READY = auto()
    FAREWELL = auto()
