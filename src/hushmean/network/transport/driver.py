"""Drives a `Node` with asyncio: brings it messages and the time, and saves before it sends."""

import asyncio
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import numpy as np

from hushmean.network.core.node import Node
from hushmean.network.core.states import Phase
from hushmean.network.core.wire.messages import Hello, Message, PeerError, Ping
from hushmean.network.transport.connection import CHUNK, Connection, State
from hushmean.network.transport.links import Links
from hushmean.network.transport.proxy import Proxy
from hushmean.roster.keys import Key
from hushmean.state.record import Record
from hushmean.types import Note

_CLOSE_SECONDS = 2.0
_PING_SECONDS = 1.0
_NOTE_SECONDS = 1.5


def tick_seconds(timeout: float) -> float:
    """How long a driver sleeps before it tells its node the time again."""
    return min(0.25, timeout / 16)


class Driver:
    """`report` is called whenever the node may have moved on, and its journal is up to date.

    `began` is the time at which the members were agreed.
    """

    def __init__(
        self,
        node: Node,
        key: Key,
        proxy: Proxy | None,
        save: Callable[[Record], None],
        report: Callable[[], None],
        note: Note,
    ) -> None:
        self._node, self._save, self._report, self._note = node, save, report, note
        self._links = Links(self, node, key, proxy)
        self._ended = asyncio.Event()
        self._error: Exception | None = None
        self._pump_due = self._noted_stranger = False
        self.scratch = np.empty(CHUNK, np.uint8).data
        self.bytes_sent = 0
        self.began: float | None = None

    async def run(self, listener: socket.socket | None) -> None:
        """Return when the node is over, or after `stop`."""
        self.pump()  # the seed reaches the disk before any z leaves
        errands = [] if self._ended.is_set() else [self._keep_time, *self._links.errands()]
        tasks = [asyncio.create_task(self._run_errand(errand)) for errand in errands]
        try:
            if listener is not None:
                self._links.listen(listener)
            await self._ended.wait()
        finally:
            self._ended.set()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            if listener is not None:
                asyncio.get_running_loop().remove_reader(listener)
                listener.close()
            await self._hang_up()
        if self._error is not None:
            raise self._error

    def stop(self, error: Exception | None = None) -> None:
        self._error = self._error or error
        self._ended.set()

    async def _run_errand(self, errand: Callable[[], Awaitable[None]]) -> None:
        try:
            await errand()
        except Exception as error:
            self.stop(error)

    async def _hang_up(self) -> None:
        told = [*self._links.current.values(), *self._tell_greeted()] if self._node.over else []
        for connection in told:
            connection.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_SECONDS):
                for connection in told:
                    await connection.gone.wait()
        for connection in list(self._links.all):
            connection.abort()

    def _tell_greeted(self) -> list[Connection]:
        """Say farewell on each connection that is only half greeted. The neighbour may have moved
        to that connection already, and then reads nothing more from the one that it replaces.
        """
        told = []
        for connection in self._links.all:
            if connection.state is not State.GREETING:
                continue
            if (farewell := self._node.farewell(connection.peer, connection.version)) is not None:
                connection.send(farewell)
                told.append(connection)
        return told

    async def _keep_time(self) -> None:
        node, timeout = self._node, self._node.timeouts.timeout
        idle, patience = min(_PING_SECONDS, timeout / 4), min(max(timeout / 3, 3), 30)
        said, said_at = "", 0.0
        while True:
            await asyncio.sleep(tick_seconds(timeout))
            now = time.monotonic()
            for connection in list(self._links.current.values()):
                connection.listen_for_life()
            self._links.sweep(patience)
            for connection in list(self._links.current.values()):
                if now - connection.sent_at > idle and connection.has_room:
                    connection.send(Ping())
                    connection.flush()
            node.tick()
            self.pump()
            if min(node.timeouts.stalled_for, now - said_at) > _NOTE_SECONDS and node.awaited:
                verb = "finished, and staying for" if node.phase is Phase.PARTING else "waiting for"
                if (text := f"{verb} {node.timeouts.describe(node.awaited)}") != said:
                    said, said_at = text, now
                    self._note(text)

    def opened(self, connection: Connection, certificate: bytes) -> None:
        connection.peer = self._links.pinned.get(certificate, -1)
        expected = connection.peer >= 0 and connection.route.expected in (None, connection.peer)
        if expected and not self._ended.is_set():
            connection.send(self._node.hello(connection.peer))
        else:
            connection.abort()

    def arrived(self, connection: Connection, message: Message) -> None:
        if self._ended.is_set():
            return
        now = self.began or time.time()
        if connection.state is State.LINKED:
            self._node.receive(connection.peer, message)
        elif not (isinstance(message, Hello) and self._link(connection, message)):
            connection.close()
        if self.began is None and self._node.gathering.members:
            self.began = now

    def _link(self, connection: Connection, hello: Hello) -> bool:
        links, peer = self._links, connection.peer
        ours = self._node.task.roster.digest, self._node.task.run
        # A call that was left waiting at a relay may be taken by another run of the same keys.
        stray = connection.route.relay and (hello.roster, hello.run) != ours
        if (old := links.current.get(peer)) and (stray or links.rank(old) < links.rank(connection)):
            connection.was_linked = True
            return False
        self._node.connect(peer, hello, connection.version)
        connection.state, connection.was_linked = State.LINKED, True
        links.current[peer] = connection
        links.met.add(peer)
        if old:
            old.close()
        return True

    def broke(self, connection: Connection, error: Exception) -> None:
        """A peer's error ends its connection. Any other ends the run, and is never swallowed."""
        if not isinstance(error, PeerError):
            self.stop(error)
            return
        if connection.state is State.LINKED:
            self._node.timeouts.fault(connection.peer, str(error))
        else:
            self._node.timeouts.refusals[connection.peer] = str(error)
        self._unlink(connection)
        connection.close()

    def _unlink(self, connection: Connection) -> None:
        if self._links.current.get(connection.peer) is connection:
            del self._links.current[connection.peer]
            self._node.disconnect(connection.peer)

    def closed(self, connection: Connection) -> None:
        self._links.all.pop(connection, None)
        self.bytes_sent += connection.bytes_sent
        self._unlink(connection)
        stranger = connection.route.expected is None and connection.peer < 0
        if stranger and isinstance(connection.error, ssl.SSLError) and not self._noted_stranger:
            self._noted_stranger = True
            self._note(
                "refused a caller without a neighbour's key; later callers will be refused silently"
            )

    def stirred(self, connection: Connection) -> None:
        if connection.state is State.LINKED:  # part of a long frame is a sign of life too
            self._node.timeouts.hear(connection.peer)
        if self._node.task.is_open_ended:  # a series rarely saves, so batching gains nothing
            self.pump()
        else:
            self.pump_soon()

    def pump_soon(self) -> None:
        """Pump once, after all that has arrived so far is taken in."""
        if not self._pump_due:
            self._pump_due = True
            asyncio.get_running_loop().call_soon(self.pump)

    def pump(self) -> None:
        self._pump_due, node = False, self._node
        if self._ended.is_set():
            return
        try:
            if record := node.unsaved():
                self._save(record)
            for neighbour in list(node.due):
                if connection := self._links.current.get(neighbour):
                    self._feed(neighbour, connection)
            self._report()
            if node.over:
                self.stop()
        except Exception as error:
            self.stop(error)

    def _feed(self, neighbour: int, connection: Connection) -> None:
        """Send a connection up to one chunk, so that a long vector starves no other work."""
        message = None
        try:
            while connection.has_room and (message := self._node.outgoing(neighbour)) is not None:
                connection.send(message)
        except PeerError as error:
            self.broke(connection, error)
        connection.flush()
        if message is not None and connection.has_room:
            self.pump_soon()
