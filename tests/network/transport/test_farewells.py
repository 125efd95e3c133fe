"""A farewell that was sent is heard, however the connection that carries it ends."""

import asyncio
import socket
import sys

import pytest
from network.parties import assert_means, until
from network.series import series

from hushmean.network.core.wire.messages import Done, Hello, Ping, Stop
from hushmean.network.transport import links
from hushmean.network.transport.connection import CHUNK, Connection, Route, State
from hushmean.network.transport.driver import Driver
from hushmean.network.transport.tls import tls_context
from hushmean.protocol.exact import Exact
from hushmean.roster.keys import read_key

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")


@pytest.fixture
def moved_late(monkeypatch):
    """Both a and b dial, and they run on b's call. Then b moves to a's call, too late to read a's
    farewell on the old connection, and a leaves without having moved. Gives what b reads next.
    """
    arrived, waiting, greetings, heard = Driver.arrived, {0: [], 1: []}, {}, []

    def arriving(driver, connection, message):
        me = driver._node.task.me
        if {me, connection.peer} != {0, 1}:
            arrived(driver, connection, message)
            return
        if connection.route.client != (me == 0):
            if me == 0 or not isinstance(message, Done | Stop):
                waiting[me].append((connection, message))
        elif isinstance(message, Hello):
            greetings[me] = message
        elif me == 1 and connection.state is State.GREETING:
            heard.append(message)
            arrived(driver, connection, greetings[me])
            arrived(driver, connection, message)
        while me in greetings and waiting[me]:  # with a link, a party would dial no more
            arrived(driver, *waiting[me].pop(0))

    monkeypatch.setattr(Driver, "arrived", arriving)
    monkeypatch.setattr(links, "HANDSHAKE_SECONDS", 60)
    return heard


def test_a_done_reaches_a_neighbour_that_has_moved_to_another_connection(parties, moved_late):
    assert_means(parties.agree().run_to_the_end({"a": 10, "b": 20, "c": 60}), 30)
    assert moved_late == [Done()]
    assert not any("left without hearing" in note for note in parties.notes["b"])


def test_a_stop_reaches_a_neighbour_that_has_moved_to_another_connection(parties, moved_late):
    def work(group, at):
        for _ in range(1 + (at != 2)):
            group.average(at)

    a, b, _ = series(parties.agree(protocol=Exact(range=(0, 100))), work)
    assert all("c has ended the series" in str(error) for error in (a, b))
    assert [type(message) for message in moved_late] == [Stop]


class End:
    """Owns one connection, and keeps what arrives."""

    def __init__(self, parties, name, raw, client):
        self.scratch, self.heard = memoryview(bytearray(CHUNK)), []
        key, cards = read_key(parties.keys[name].key), parties.roster.terms.cards
        context = tls_context(key, cards, server=not client)
        self.connection = Connection(self, raw, context, Route(client), (3, 1))

    def opened(self, connection, certificate):
        connection.state = State.LINKED

    def arrived(self, connection, message):
        self.heard.append(message)

    def broke(self, connection, error):
        raise error

    def stirred(self, connection):
        pass

    closed = stirred

    def say(self, message):
        self.connection.send(message)
        self.connection.flush()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a reset may discard unread data")
def test_a_failed_write_does_not_discard_an_unread_farewell(parties):
    hello = Hello(bytes(32), bytes(32), bytes(32), bytes(32), "1", "")

    async def main():
        with socket.create_server(("127.0.0.1", 0)) as listener:
            leaver = End(parties, "a", socket.create_connection(listener.getsockname()), True)
            slow = End(parties, "b", listener.accept()[0], False)
        await until(lambda: leaver.connection.has_room and slow.connection.has_room)
        leaver.say(hello)
        leaver.say(Done())
        leaver.connection.abort()
        while slow.connection.error is None:  # with no turn of the loop, so nothing is read
            slow.say(Ping())
        assert not slow.connection.has_room
        await until(slow.connection.gone.is_set)
        return slow.heard

    parties.agree()
    assert asyncio.run(main()) == [hello, Done()]
