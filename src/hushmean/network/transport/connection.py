"""One TLS connection: frames in, and frames out as fast as the other end takes them.

It drives OpenSSL through memory buffers on a bare socket. asyncio's own TLS transport does the
same with three more copies, and takes several times as long over a short message.
"""

import asyncio
import socket
import ssl
import time
import typing
from collections import deque
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from hushmean.forks import kept_from_children
from hushmean.network.core.wire.frames import Decoder, encode
from hushmean.network.core.wire.messages import Message
from hushmean.network.transport.tls import version_of
from hushmean.state.record import Buffer

CHUNK = 1 << 20
_RECORD = 1 << 14
_ReadInto = typing.Callable[[int, memoryview], int]


class State(Enum):
    HANDSHAKE = auto()
    GREETING = auto()
    LINKED = auto()
    CLOSING = auto()
    CLOSED = auto()


class Route(NamedTuple):
    """How a connection came about. `relay` counts from 1, and is 0 for a direct one.
    `by_run` says that the call at the relay had the run's own token.
    """

    client: bool
    expected: int | None = None
    relay: int = 0
    by_run: bool = False


class Owner(typing.Protocol):
    scratch: memoryview
    """Where all connections read to, each only until it has passed on what it read."""

    def opened(self, connection: "Connection", certificate: bytes) -> None: ...
    def arrived(self, connection: "Connection", message: Message) -> None: ...
    def broke(self, connection: "Connection", error: Exception) -> None: ...
    def stirred(self, connection: "Connection") -> None: ...
    def closed(self, connection: "Connection") -> None: ...


class Connection:
    """`peer` is the party that answered, and `error` what ended the connection, if anything."""

    def __init__(
        self,
        owner: Owner,
        raw: socket.socket,
        context: ssl.SSLContext,
        route: Route,
        sizes: tuple[int, int],
    ) -> None:
        self.route, self.peer, self.version = route, -1, 1
        self.state, self.was_linked = State.HANDSHAKE, False
        self.error: OSError | None = None
        self.bytes_sent = 0
        self.opened_at = self.heard_at = self.sent_at = time.monotonic()
        self.gone = asyncio.Event()
        self._owner, self._socket, self._sizes = owner, kept_from_children(raw), sizes
        self._loop, self._descriptor = asyncio.get_running_loop(), raw.fileno()
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=not route.client)
        self._decoder = Decoder(*sizes)
        self._plain: deque[Buffer] = deque()
        self._queued, self._low_water = 0, 1
        self._unsent = memoryview(b"")
        self._blocked = False
        raw.setblocking(False)
        with suppress(OSError):  # the caller may have gone already
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._descriptor, self._readable)
        if route.client:
            self._loop.call_soon(self._guarded, self._shake_hands)

    def _guarded(self, work: typing.Callable[[], None]) -> None:
        if self.state is State.CLOSED:
            return
        try:
            work()
        except (BlockingIOError, InterruptedError):
            pass
        except OSError as error:
            self.error = error
            with suppress(OSError):  # TLS's alert tells the other end why
                self._socket.send(self._outgoing.read())
            self.abort()
        except Exception as error:
            self._owner.broke(self, error)

    def _readable(self) -> None:
        self._guarded(self._read)
        self._owner.stirred(self)

    def _read(self) -> None:
        scratch = self._owner.scratch
        if not (count := self._socket.recv_into(scratch)):
            self.abort()
            return
        if self.state is State.CLOSING:
            return
        self.heard_at = time.monotonic()
        self._incoming.write(scratch[:count])
        if self.state is State.HANDSHAKE:
            self._shake_hands()
        with suppress(ssl.SSLWantReadError):
            while self._is_open and (self._incoming.pending or self._tls.pending()):
                self._decrypt()
        self._wake_for(len(self._decoder.room) - 2 * _RECORD if self._is_open else 1)

    def _wake_for(self, count: int) -> None:
        """Sleep until `count` bytes have come. On a slow link, waking for each packet of a long
        frame would take more time than all else. Windows has no such option.
        """
        if (count := max(count, 1)) != self._low_water:
            self._low_water = count
            with suppress(OSError, AttributeError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, count)

    def listen_for_life(self) -> None:
        """Read what has come of a long frame, which shows that the link still works."""
        if self._low_water > 1:
            self._readable()

    @property
    def _is_open(self) -> bool:
        return self.state is State.LINKED or self.state is State.GREETING

    def _shake_hands(self) -> None:
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            self._write()
            return
        self.state, self.version = State.GREETING, version_of(self._tls)
        self._decoder = Decoder(*self._sizes, self.version)
        self._owner.opened(self, self._tls.getpeercert(True) or b"")
        self._guarded(self._write)

    def _decrypt(self) -> None:
        decoder, scratch = self._decoder, self._owner.scratch
        large = len(decoder.room) >= _RECORD  # so it is decrypted straight into its place
        into = decoder.room if large else scratch
        read, size = typing.cast(_ReadInto, self._tls.read), len(into)
        if not (count := read(size, into)):
            self.abort()
            return
        if large:  # each read gives one record
            with suppress(ssl.SSLWantReadError):
                while count < size and (more := read(size - count, into[count:])):
                    count += more
        for message in [decoder.filled(count)] if large else decoder.feed(scratch[:count]):
            if message is not None and self._is_open:
                self._owner.arrived(self, message)

    @property
    def has_room(self) -> bool:
        return self.state is State.LINKED and not self._blocked and self._queued < CHUNK

    def send(self, message: Message) -> None:
        """Queue a frame. It leaves at the next `flush`, in one write with those beside it."""
        for piece in encode(message, self._sizes[0]):
            self._plain.append(piece)
            self._queued += len(piece)
            self.bytes_sent += len(piece)

    def flush(self) -> None:
        if self._plain and not self._blocked:
            self._guarded(self._write)

    def _write(self) -> None:
        while self._unsent or self._encrypt():
            try:
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
                self.sent_at = time.monotonic()
            except (BlockingIOError, InterruptedError):
                pass
            except ConnectionError as error:
                # The other end has gone, and its farewell may be unread. Reading ends the rest.
                self.error, self._blocked = error, True
                self._loop.remove_writer(self._descriptor)
                return
            if self._unsent:
                if not self._blocked:
                    self._blocked = True
                    self._loop.add_writer(self._descriptor, self._writable)
                return
        if self._blocked:
            self._blocked = False
            self._loop.remove_writer(self._descriptor)
        if self.state is State.CLOSING:
            self._socket.shutdown(socket.SHUT_WR)

    def _writable(self) -> None:
        self._guarded(self._write)
        self._owner.stirred(self)

    def _encrypt(self) -> bool:
        plain = self._plain
        if 0 < self._queued <= _RECORD:
            plain = self._plain = deque([b"".join(plain)])
        while plain and self._outgoing.pending <= CHUNK:
            piece = memoryview(plain.popleft())
            done = self._tls.write(piece[:CHUNK]) if piece else 0
            self._queued -= done
            if done < len(piece):
                plain.appendleft(piece[done:])
        self._unsent = memoryview(self._outgoing.read())
        return bool(self._unsent)

    def close(self) -> None:
        """Let what has been queued arrive, and hang up once the other end has."""
        if self.state is State.HANDSHAKE:
            self.abort()
        elif self._is_open:
            self.state, self.heard_at = State.CLOSING, time.monotonic()
            self._wake_for(1)
            self._guarded(self._write)

    def abort(self) -> None:
        if self.state is not State.CLOSED:
            self.state = State.CLOSED
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._socket.close()
            self.gone.set()
            self._owner.closed(self)
