"""Drives a `Node` with asyncio: dials, answers, reconnects and keeps strangers out."""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from hushmean.network.core.node import Node
from hushmean.network.core.record import Record
from hushmean.network.core.wire import Buffer, Hello, PeerError, Ping
from hushmean.network.roster.keys import Key
from hushmean.network.transport.connection import CHUNK, Connection
from hushmean.network.transport.sockets import reason
from hushmean.network.transport.tls import tls_context
from hushmean.types import Note

HANDSHAKE_SECONDS = 5.0
SPARE_HANDSHAKES = 32
"""Callers that may be unproven at once, beyond one for each neighbour. The oldest makes room."""

_CLOSE_SECONDS = 2.0
_PING_SECONDS = 1.0
_FIRST_RETRY, _LAST_RETRY = 0.1, 2.0
_NOTE_SECONDS = 1.5


class Driver:
    """Both ends of a link dial, so one reachable end is enough and a latecomer waits for nobody.

    `began` and `ended` are the times at which the members were agreed and the mean was on disk.
    """

    def __init__(self, node: Node, key: Key, save: Callable[[Record], None], note: Note) -> None:
        self._node, self._save, self._note = node, save, note
        self._cards = node.task.roster.terms.cards
        around = [self._cards[n] for n in node.neighbours]
        self._client, self._server = (tls_context(key, around, server=s) for s in (False, True))
        self._pinned = {self._cards[n].certificate: n for n in node.neighbours}
        self._connections: set[Connection] = set()
        self._links: dict[int, Connection] = {}
        self._callers: dict[asyncio.Task[None], None] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._finished = asyncio.get_running_loop().create_future()
        self._pump_due = self._noted_stranger = False
        self.scratch = memoryview(bytearray(CHUNK))
        self.bytes_sent = 0
        self.began: float | None = None
        self.ended: float | None = None

    async def run(self, listener: socket.socket) -> None:
        """Return when the node is over."""
        listener.setblocking(False)
        self._pump()  # the seed reaches the disk before any z leaves
        try:
            for work in (self._answer(listener), self._keep_time()):
                self._spawn(work)
            for neighbour in self._node.neighbours:
                self._spawn(self._dial(neighbour))
            await self._finished
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            listener.close()
            await self._hang_up()

    async def _hang_up(self) -> None:
        try:
            for connection in list(self._connections):
                connection.close()
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_SECONDS):
                    for connection in list(self._links.values()):
                        await connection.gone.wait()
        finally:
            for connection in list(self._connections):
                connection.abort()
            await asyncio.sleep(0)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            self._callers.pop(task, None)
            if not task.cancelled():
                with self._guarded():
                    task.result()

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(done)
        return task

    @contextmanager
    def _guarded(self, connection: Connection | None = None) -> Iterator[None]:
        """A peer's error ends its connection. Any other ends the run, and is never swallowed."""
        try:
            yield
        except PeerError as error:
            assert connection is not None
            if connection.greeted:
                self._node.timeouts.fault(connection.peer, str(error))
            else:
                self._node.timeouts.refusals[connection.peer] = str(error)
            self._unlink(connection)
            connection.close()
        except Exception as error:
            if not self._finished.done():
                self._finished.set_exception(error)

    def _connection(self, dialled: int | None) -> Connection:
        return Connection(self, len(self._cards), self._node.task.numbers.size, dialled)

    async def _dial(self, neighbour: int) -> None:
        address, pause = self._cards[neighbour].address, _FIRST_RETRY
        assert address is not None
        obstacles = self._node.timeouts.obstacles
        while True:
            if link := self._links.get(neighbour):
                await link.gone.wait()
                pause = _FIRST_RETRY if time.monotonic() - link.opened_at > 1 else pause
            else:
                try:
                    async with asyncio.timeout(2 * HANDSHAKE_SECONDS):
                        _, link = await asyncio.get_running_loop().create_connection(
                            partial(self._connection, neighbour),
                            address.host,
                            address.port,
                            ssl=self._client,
                            server_hostname="",
                            ssl_shutdown_timeout=_CLOSE_SECONDS,
                        )
                    await link.gone.wait()
                    why = "it hung up, as it would if its roster lacked this key or this link"
                    if link.peer != neighbour:
                        why = "another party answers there"
                except ssl.SSLCertVerificationError:
                    why = "the key there is not the one in the roster"
                except ssl.SSLError:
                    why = "what answers there is no hushmean node"
                except OSError as error:
                    why = reason(error)
                if neighbour not in self._links and not (link and link.greeted):
                    obstacles[neighbour] = f"at {address}, {why}"
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LAST_RETRY, self._node.timeouts.timeout / 8)

    async def _answer(self, listener: socket.socket) -> None:
        while True:
            try:
                caller, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:  # the caller has gone, or there are no descriptors for now
                await asyncio.sleep(_FIRST_RETRY)
                continue
            if len(self._callers) >= SPARE_HANDSHAKES + len(self._pinned):
                oldest = next(iter(self._callers))
                del self._callers[oldest]
                oldest.cancel()
            self._callers[self._spawn(self._prove(caller))] = None
            await asyncio.sleep(0)  # a flood of callers must not starve the links

    async def _prove(self, caller: socket.socket) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                partial(self._connection, None),
                caller,
                ssl=self._server,
                ssl_handshake_timeout=HANDSHAKE_SECONDS,
                ssl_shutdown_timeout=_CLOSE_SECONDS,
            )
        except OSError as error:
            if isinstance(error, ssl.SSLError) and not self._noted_stranger:
                self._noted_stranger = True
                self._note("refused a caller without a neighbour's key; no more will be noted")

    async def _keep_time(self) -> None:
        node, timeout = self._node, self._node.timeouts.timeout
        idle, patience = min(_PING_SECONDS, timeout / 4), min(max(timeout / 3, 3), 30)
        said, said_at = "", 0.0
        while True:
            await asyncio.sleep(min(0.25, timeout / 8))
            now = time.monotonic()
            for connection in list(self._connections):
                if not connection.greeted and now - connection.opened_at > HANDSHAKE_SECONDS:
                    connection.abort()
                elif now - connection.heard_at > patience:
                    connection.abort()  # a partition leaves a connection open, and silent
                elif (
                    connection.greeted and now - connection.sent_at > idle and connection.has_room()
                ):
                    connection.send(Ping())
            node.tick()
            self._pump()
            if node.awaited and min(node.timeouts.stalled_for, now - said_at) > _NOTE_SECONDS:
                verb = "waiting for" if node.mean is None else "finished, and staying for"
                if (text := f"{verb} {node.timeouts.describe(node.awaited)}") != said:
                    said, said_at = text, now
                    self._note(text)

    def opened(self, connection: Connection, certificate: bytes) -> None:
        self._connections.add(connection)
        connection.peer = self._pinned.get(certificate, -1)
        unproven = [c for c in self._connections if c.peer == connection.peer and not c.greeted]
        if len(unproven) > SPARE_HANDSHAKES:
            min(unproven, key=lambda other: other.opened_at).abort()
        expected = connection.peer >= 0 and connection.dialled in (None, connection.peer)
        if expected and not self._finished.done():
            connection.send(self._node.hello(connection.peer))
        else:
            connection.abort()

    def arrived(self, connection: Connection, data: Buffer) -> None:
        if connection.closing or self._finished.done():
            return
        with self._guarded(connection):
            if connection.greeted:
                self._node.timeouts.hear(connection.peer)
            for message in connection.decoder.feed(data):
                now = time.time()
                if connection.greeted:
                    self._node.receive(connection.peer, message)
                elif not (isinstance(message, Hello) and self._link(connection, message)):
                    connection.close()
                    break
                if self.began is None and self._node.roll.members:
                    self.began = now
        self.drained()

    def _link(self, connection: Connection, hello: Hello) -> bool:
        """When both ends dial at once, both keep the call of whichever is first in the roster."""
        peer, old = connection.peer, self._links.get(connection.peer)
        first_calls = self._node.task.me < peer
        preferred = [c and (c.dialled is not None) == first_calls for c in (old, connection)]
        if preferred == [True, False]:
            connection.greeted = True
            return False
        self._node.connect(peer, hello)
        connection.greeted, self._links[peer] = True, connection
        if old:
            old.close()
        return True

    def _unlink(self, connection: Connection) -> None:
        if self._links.get(connection.peer) is connection:
            del self._links[connection.peer]
            self._node.disconnect(connection.peer)

    def closed(self, connection: Connection) -> None:
        self._connections.discard(connection)
        self.bytes_sent += connection.bytes_sent
        self._unlink(connection)
        self.drained()

    def drained(self) -> None:
        """Pump once, after all that has arrived so far is taken in."""
        if not self._pump_due:
            self._pump_due = True
            asyncio.get_running_loop().call_soon(self._pump)

    def _pump(self) -> None:
        self._pump_due, node = False, self._node
        if self._finished.done():
            return
        with self._guarded():
            if record := node.unsaved():
                self._save(record)
            if self.ended is None and node.mean is not None:
                self.ended = time.time()
            for neighbour, connection in list(self._links.items()):
                with self._guarded(connection):
                    while connection.has_room() and (message := node.outgoing(neighbour)):
                        connection.send(message)
            if node.over and not self._finished.done():
                self._finished.set_result(None)
