"""The agreement, searched exhaustively. `scripts/search_agreement.py` goes deeper."""

import pytest
from network.core.paxos_search import SEALED, UNSEALED, Search

from hushmean.network.core.agreement.paxos import Paxos


@pytest.mark.parametrize("quorums", [SEALED, UNSEALED])
def test_every_state_near_the_start(quorums):
    search = Search(quorums)
    states, moves = search.explore([search.start], depth=6)
    assert moves > 10 * states > 10_000


@pytest.mark.parametrize("quorums", [SEALED, UNSEALED])
def test_every_state_near_a_run_with_rival_ballots(quorums):
    search = Search(quorums)
    states, moves = search.explore(search.story(), depth=3)
    assert moves > 10 * states > 1000


def test_the_search_catches_a_journal_that_forgets_acceptances(monkeypatch):
    monkeypatch.setattr(Search, "journal", lambda _, paxos: (paxos.promised, None))
    search = Search(SEALED)
    with pytest.raises(AssertionError, match="a rival to a chosen attempt"):
        search.explore(search.story(), depth=2)


def test_quorums_must_overlap():
    with pytest.raises(AssertionError):
        Paxos(0, 4, 0b1111, (2, 2))
