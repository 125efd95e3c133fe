"""What is on disk when a run is cut off before its result."""

import asyncio
import threading
from decimal import Decimal

import pytest
from network.parties import until

import hushmean as hm
from hushmean.network.core.agreement.paxos import Paxos
from hushmean.network.core.exchange.exact import DOWN
from hushmean.network.core.node import Node
from hushmean.network.core.wire.messages import Ballot, Data
from hushmean.state.history import History
from hushmean.state.journal import Journal
from hushmean.state.record import Acceptance, Attempt, Record

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")
NOISY = hm.Exact(range=(0, 100), dp_epsilon=0.1)


@pytest.fixture
def cut_off(parties, monkeypatch):
    """Runs a series until the root has a total, which it keeps to itself. Gives that attempt."""
    totals, real = [], Node.outgoing

    def outgoing(node, neighbour):
        while isinstance(message := real(node, neighbour), Data) and message.round == DOWN:
            totals.append(message.at)
        return None if totals else message

    async def take_part(key):
        async with hm.connect(parties.path, key, run="1") as group:
            await group.average(50.0)
            await asyncio.Event().wait()

    async def interrupt():
        tasks = [asyncio.create_task(take_part(key)) for key in parties.keys.values()]
        await until(lambda: totals)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def run():
        before = set(threading.enumerate())
        totals.clear()
        asyncio.run(interrupt())
        for thread in set(threading.enumerate()) - before:
            thread.join(60)
        return totals[0]

    monkeypatch.setattr(Node, "outgoing", outgoing)
    return run


def spent(parties):
    return {History.read(parties.journals(name)[0].parent).spent for name in parties.keys}


def test_a_step_that_is_taken_again_is_charged_again(parties, cut_off):
    parties.agree("abc", protocol=NOISY)
    assert cut_off()[0] == 0 and spent(parties) == {Decimal("0.1")}
    for mark in parties.folder.glob("*.state/*/*.step"):
        mark.unlink()
    assert cut_off()[0] == 0 and spent(parties) == {Decimal("0.2")}


def test_a_sealed_attempt_is_charged_before_its_result(parties, cut_off):
    """The others can open a total without a party that has contributed to it."""
    parties.agree("abcd", protocol=NOISY, survive=1)
    cut_off()
    assert spent(parties) == {Decimal("0.1")}


def test_a_carried_attempt_keeps_its_rank_across_a_restart(tmp_path):
    """Accepted again in ballot 9, an attempt of ballot 5 outranks one accepted in ballot 7."""
    carried, rival = Attempt(0, 5, 0b0111), Attempt(0, 7, 0b1110)
    journal = Journal(tmp_path / "run.journal")
    journal.write(Record(seed=b"s", ballot=9, accepted=Acceptance(0, 9, carried)))
    saved = journal.read()
    paxos = Paxos(0, 4, 0b1111, (3, 3), saved.ballot, saved.accepted)
    paxos.prepare()
    paxos.merge(Ballot(paxos.promised, promised=0b0110, carried=Acceptance(0, 7, rival)))
    paxos.propose(0b1111)
    assert paxos.proposal(0) == carried
