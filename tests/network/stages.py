"""How far a real node has come in a run that survives losses, so that it can be killed there."""

from enum import IntEnum
from unittest.mock import patch

from hushmean.network.core.node import Node


class Stage(IntEnum):
    STARTING = 0
    EXCHANGING = 1
    AGREEING = 2
    OPENING = 3
    FINISHED = 4


def stage_of(node):
    if (steps := node.steps) is None:
        return Stage.STARTING
    reached = [True, steps.exchange, steps.paxos.acceptance, steps.paxos.decided, steps.result]
    return max(stage for stage in Stage if reached[stage])


def watching(see):
    """Patch every node to call `see(node, stage)` before it may send a message."""
    outgoing = Node.outgoing

    def watched(node, neighbour):
        see(node, stage_of(node))
        return outgoing(node, neighbour)

    return patch.object(Node, "outgoing", watched)
