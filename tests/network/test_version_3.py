"""Rosters of version 3 on real nodes: what they promise, and what a user is told of a cheat."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from network.clock import SHORT
from network.parties import assert_means

from hushmean.cli.terms import term_rows
from hushmean.errors import PrivacyWarning, UnfinishedError
from hushmean.network.core.exchange.codec import Codec
from hushmean.network.core.news import News
from hushmean.network.core.steps import Steps
from hushmean.network.core.wire.messages import Data
from hushmean.network.group import connect_blocking
from hushmean.network.transport import tls
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.roster.drafting import make_roster
from hushmean.roster.roster_file import read_roster
from hushmean.state.history import History
from hushmean.state.journal import Journal
from hushmean.state.record import Attempt, Checkpoint, Claim, Confirmation, Record

VALUES = {"a": 10, "b": 20, "c": 30, "d": 60}
EXACT = Exact(range=(0, 100), decimals=0)


@pytest.mark.parametrize(
    ("protocol", "terms", "version", "withstood"),
    [
        (EXACT, {}, 1, 0),
        (EXACT, {"relays": ["127.0.0.1:1"]}, 2, 0),
        (replace(EXACT, resist=2), {}, 3, 2),
        (replace(EXACT, resist=2), {"quorum": 4}, 3, 2),
        (replace(EXACT, resist=1), {"quorum": 3}, 3, 0),
        (replace(EXACT, dp_epsilon=1), {}, 3, 1),
        (EXACT, {"survive": 1}, 3, 2),
        (EXACT, {"survive": 2}, 3, 0),
        (OPAC(range=(0, 100), resist=1), {}, 3, 0),
    ],
)
def test_a_new_roster_says_how_many_cheats_it_withstands(
    parties, protocol, terms, version, withstood
):
    make_roster(parties.enrol("abcde"), protocol=protocol, out=parties.path, **terms)
    roster = read_roster(parties.path)
    assert (roster.version, roster.terms.cheats_withstood) == (version, withstood)
    assert dict(term_rows(roster))["cheats"].startswith(f"{withstood or 'none'} withstood")
    assert bool(roster.terms.missing_safeguards) == (version < 3)


def test_a_roster_of_version_2_says_what_it_lacks(parties):
    new = parties.agree("abcde", protocol=EXACT, survive=1).roster
    old = replace(new, terms=replace(new.terms, least_version=2))
    assert old.digest != new.digest and old.terms.cheats_withstood == 0
    assert "One cheat can open two sums of a step" in dict(term_rows(old))["cheats"]


@pytest.mark.parametrize("survive", [1, 2])
def test_an_old_roster_is_promised_only_what_a_new_one_gives(parties, survive):
    new = parties.agree("abcde", protocol=EXACT, survive=survive).roster
    said = dict(term_rows(replace(new, terms=replace(new.terms, least_version=2))))["cheats"]
    assert ("--resist T prevents this" in said) == (new.terms.cheats_withstood > 0)


def test_version_3_confirms_totals_with_no_partners_too(parties, monkeypatch):
    made = parties.agree("abcd", protocol=EXACT).roster
    roster = replace(made, terms=replace(made.terms, least_version=3))
    assert_means(parties.run(VALUES, roster=roster), 30)

    def outgoing(self, neighbour, honest=News.outgoing):
        message = honest(self, neighbour)
        if isinstance(message, Data) and (message.round, neighbour) == (1, 1):
            return message._replace(payload=(140).to_bytes(2, "little"))
        return message

    monkeypatch.setattr(News, "outgoing", outgoing)
    for error in parties.run(VALUES, roster=roster, run="2"):
        assert isinstance(error, UnfinishedError) and "not all given the same total" in str(error)


@pytest.mark.parametrize("terms", [{}, {"survive": 1}])
def test_a_mean_outside_the_range_is_refused_by_all(parties, monkeypatch, terms):
    def encode(self, row, piece, honest=Codec.encode):
        words = honest(self, row, piece)
        return words + 352 if words[0] == 60 else words

    monkeypatch.setattr(Codec, "encode", encode)
    for error in parties.agree("abcd", protocol=EXACT, **terms).run_to_the_end(VALUES):
        assert isinstance(error, UnfinishedError) and "no values in the roster's" in str(error)
    assert all(Journal(parties.journals(name)[0]).read().is_over for name in VALUES)


@pytest.mark.filterwarnings("ignore:the noise drowns")
def test_each_further_noisy_attempt_is_warned_of_and_charged(parties, monkeypatch):
    def finish_running(self, honest=Steps._finish_running):
        """The first root reads its total, and then says that it has restarted."""
        total = honest(self)
        if total and (self._task.me, total.attempt.ballot) == (0, 0):
            self.finished = total = None
            self.paxos.prepare()
        return total

    def take_a_step(name):
        parties.clock.wait_for([name])
        with connect_blocking(parties.path, parties.keys[name], run="1", timeout=20) as group:
            return group.average(VALUES[name])

    monkeypatch.setattr(Steps, "_finish_running", finish_running)
    parties.agree("abcd", protocol=replace(EXACT, dp_epsilon=1))
    with pytest.warns(PrivacyWarning, match="costs ε = 1 more"), ThreadPoolExecutor(4) as pool:
        results = list(pool.map(take_a_step, VALUES))
    assert sum("in attempt 2" in text for text in results[1].warnings) == 1
    assert History.read(parties.journals("b")[0].parent, locked=False).spent == 2


def test_a_pledge_that_comes_alone_spares_the_long_write(tmp_path):
    journal, claim = Journal(tmp_path / "run.journal"), Claim(Attempt(3, 7, 0b111), bytes(32))
    accepted = Record(seed=b"s", ballot=7, checkpoint=Checkpoint(0, [b"total"]))
    journal.write(accepted)
    before = journal.path.read_bytes()
    journal.write(pledged := replace(accepted, pledge=claim), accepted)
    assert journal.path.read_bytes() == before and journal.read() == pledged

    later = claim._replace(attempt=Attempt(4, 0, 0b111))
    newer = replace(pledged, ballot=9, pledge=later, certificate=Confirmation(claim, 3, b"proof"))
    journal.write(newer, pledged)
    assert journal.read() == newer
    journal.write(Record(members=7), newer)
    assert [path.name for path in tmp_path.iterdir()] == ["run.journal"]


@pytest.mark.parametrize("offered", [{"hm/2": 2}, {}])
def test_an_earlier_connection_is_refused_on_a_roster_of_version_3(
    parties, clock, monkeypatch, offered
):
    monkeypatch.setattr(tls, "_VERSIONS", offered)
    parties.agree("abcd", protocol=replace(EXACT, resist=1))
    for error in parties.run(VALUES, timeout=SHORT):
        assert isinstance(error, UnfinishedError) and "the roster needs 3" in str(error)


def test_a_single_long_vector_takes_several_trees_and_keeps_its_result(parties, monkeypatch):
    parties.agree("abcdef", "complete", Exact(range=(0, 100), decimals=0, resist=1))
    sent, pattern = [], np.arange(6 << 16) % 7

    def outgoing(self, neighbour, real=News.outgoing):
        if isinstance(message := real(self, neighbour), Data):
            sent.append((self, neighbour, message.at, message.round))
        return message

    monkeypatch.setattr(News, "outgoing", outgoing)
    values = {name: pattern * own for own, name in enumerate("abcdef")}
    first = parties.run_to_the_end(values)
    senders = [sender for sender, *_ in set(sent)]  # a replaced connection is sent a piece again
    assert max(map(senders.count, senders)) <= 2 * 6  # of six pieces, one tree's root sends 30
    with pytest.warns(PrivacyWarning, match="already finished"):
        again = parties.run(values)
    assert all(np.array_equal(result.sum, 15 * pattern) for result in [*first, *again])
