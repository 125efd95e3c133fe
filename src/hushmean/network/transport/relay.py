"""Meeting a neighbour at a Magic Wormhole transit relay, which joins two callers with one token."""

import hashlib
import socket

from hushmean.network.transport.proxy import converse
from hushmean.network.transport.sockets import RouteError

PATIENCE = 30.0
"""Seconds until a caller calls afresh, since a NAT may forget a connection that is silent."""


def request(roster_digest: bytes, me: int, neighbour: int) -> bytes:
    """The token tells the relay nothing of the roster. It leaves the run id out, so that parties
    with different ids still meet and can say so.
    """
    ends = b"".join(end.to_bytes(2) for end in sorted((me, neighbour)))
    token = hashlib.sha256(b"hushmean 2 relay" + roster_digest + ends).hexdigest()
    return f"please relay {token} for side {int(me > neighbour):016x}\n".encode()


async def meet(raw: socket.socket, asking: bytes) -> socket.socket:
    """Return once the neighbour has called the relay too."""
    if (answer := await converse(raw, asking, (b"\n",))) != b"ok\n":
        raw.close()
        raise RouteError("what answers there is no relay" if answer else "it hung up")
    return raw
