from contextlib import closing

import pytest
from network.parties import Parties

from hushmean.network.transport.driver import Driver


@pytest.fixture(scope="session")
def relays(tmp_path_factory):
    """The addresses of two real relays."""
    with closing(Parties(tmp_path_factory.mktemp("relays"))) as host:
        yield [host.start_relay().address for _ in range(2)]


@pytest.fixture
def linked(monkeypatch):
    """Each connection that a node took as a link: (party, neighbour, relay from 1 or else 0)."""
    taken, link = [], Driver._link

    def noting(driver, connection, hello):
        if accepted := link(driver, connection, hello):
            taken.append((driver._node.task.me, connection.peer, connection.route.relay))
        return accepted

    monkeypatch.setattr(Driver, "_link", noting)
    return taken
