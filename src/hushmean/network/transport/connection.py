"""One TLS connection: frames in, and frames out as fast as the other end takes them."""

import asyncio
import time
import typing
from collections import deque

from hushmean.network.core.wire import Buffer, Decoder, Message, encode

CHUNK = 1 << 18


class Owner(typing.Protocol):
    scratch: memoryview
    """Where all connections read to, each only until `arrived` returns."""

    def opened(self, connection: "Connection", certificate: bytes) -> None: ...
    def arrived(self, connection: "Connection", data: Buffer) -> None: ...
    def drained(self) -> None: ...
    def closed(self, connection: "Connection") -> None: ...


class Connection(asyncio.BufferedProtocol):
    """`dialled` is the party that this end called, if it did. `peer` is the one that answered."""

    def __init__(self, owner: Owner, parties: int, numbers: int, dialled: int | None) -> None:
        self.dialled, self.peer = dialled, -1
        self.decoder = Decoder(parties, numbers)
        self.greeted = self.closing = False
        self.bytes_sent = 0
        self.opened_at = self.heard_at = self.sent_at = time.monotonic()
        self.gone = asyncio.Event()
        self._owner, self._parties = owner, parties
        self._unsent: deque[Buffer] = deque()
        self._paused = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = typing.cast(asyncio.Transport, transport)
        self.opened_at = self.heard_at = time.monotonic()
        self._owner.opened(self, transport.get_extra_info("ssl_object").getpeercert(True))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._owner.scratch

    def buffer_updated(self, nbytes: int) -> None:
        self.heard_at = time.monotonic()
        self._owner.arrived(self, self._owner.scratch[:nbytes])

    def connection_lost(self, exc: Exception | None) -> None:
        self.closing = True
        self.gone.set()
        self._owner.closed(self)

    def pause_writing(self) -> None:
        self._paused = True

    def resume_writing(self) -> None:
        self._paused = False
        self._owner.drained()

    def has_room(self) -> bool:
        """Write on, and say whether another frame can follow."""
        while self._unsent and not (self._paused or self.closing):
            piece = memoryview(self._unsent.popleft())
            if len(piece) > CHUNK:
                self._unsent.appendleft(piece[CHUNK:])
            self._transport.write(piece[:CHUNK])
        return not (self._unsent or self._paused or self.closing)

    def send(self, message: Message) -> None:
        pieces = encode(message, self._parties)
        size = sum(map(len, pieces))
        self._unsent.extend(pieces if size > CHUNK else [b"".join(pieces)])
        self.bytes_sent += size
        self.sent_at = time.monotonic()
        self.has_room()

    def close(self) -> None:
        """Let what has been written arrive, then hang up."""
        if not self.closing:
            self.closing = True
            self._transport.close()

    def abort(self) -> None:
        self.closing = True
        if not self.gone.is_set():
            self._transport.abort()
