"""Rosters that survive losses, on real sockets."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event

import numpy as np
import pytest
from network.clock import SHORT
from network.stages import Stage, watching

from hushmean.errors import UnfinishedError
from hushmean.findings.review import review_members
from hushmean.network.group import connect_blocking
from hushmean.protocol.exact import Exact
from hushmean.state.journal import load

VALUES = {"a": 1, "b": 10, "c": 100, "d": 1000, "e": 10_000}
WHOLE = Exact(range=(0, 10_000), decimals=0)
LONG = 60

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.errors.PrivacyWarning")


class KilledError(Exception):
    """Stops a node where it stands, with no farewell and no more written, as a kill does."""


def killing(**stages):
    def see(node, stage):
        name = node.task.roster.terms.names[node.task.me]
        if name in stages and stage >= stages[name]:
            del stages[name]
            raise KilledError

    return watching(see)


def own(names):
    return {name: VALUES[name] for name in names}


def assert_mean_of(members, *results):
    for result in results:
        assert getattr(result, "members", result) == list(members)
        assert result.mean == sum(own(members).values()) / len(members)


def test_absent_parties_are_left_out(parties, clock):
    parties.agree("abcde", protocol=WHOLE, survive=2)
    results = parties.run(own("bce"), timeout=SHORT)
    assert_mean_of("bce", *results)
    assert results[0].absent == ["a", "d"] and "the run left out a, d" in parties.notes["b"]


def test_a_loss_that_leaves_the_resistance_whole_raises_no_alarm_about_colluders(parties):
    parties.agree("abcde", protocol=Exact(range=(0, 100), resist=2), survive=1)
    for lost in range(5):
        for me in set(range(5)) - {lost}:
            said = review_members(parties.roster.terms, me, 0b11111 ^ 1 << lost, 1)
            assert not any("whole roster needs" in text for text in said)


def test_a_root_killed_with_the_only_total_is_left_out(parties, clock):
    parties.agree("abcd", protocol=WHOLE, survive=1)
    with killing(a=Stage.AGREEING):
        root, *others = parties.run(own("abcd"), timeout=SHORT)
    assert isinstance(root, KilledError)
    assert_mean_of("bcd", *others)
    assert load(parties.journals("a")[0].read_bytes()).accepted.attempt.members == 0b1111


def test_a_counted_sealer_is_stood_in_for_and_gets_the_result_on_its_return(parties):
    parties.agree("abcd", protocol=WHOLE, survive=1)

    async def main():
        with killing(b=Stage.AGREEING):
            a, b, c, d = await parties.gather(own("abcd"), timeout=LONG)
        assert isinstance(b, KilledError)
        return a, c, d, await parties.join("b", VALUES["b"], timeout=LONG)

    assert_mean_of("abcd", *asyncio.run(main()))


def test_a_party_that_was_left_out_is_told_so(parties, clock, cli):
    parties.agree("abcd", protocol=WHOLE, survive=1)

    def see(node, stage):
        """The others stay for d, which dies counted, so a is late and still finds them."""
        if stage is Stage.FINISHED:
            node.timeouts.timeout = LONG

    with watching(see), killing(d=Stage.FINISHED):
        b, c, _ = parties.run(own("bcd"), timeout=SHORT)
    for _ in range(2):  # the second time from its journal
        late = cli(*parties.arguments("a", 1, "--json", "--timeout", LONG))
        assert (late.code, late.out) == (3, "")
        assert "was left out" in late.err and "that of b, c, d" in late.err
    assert load(parties.journals("a")[0].read_bytes()).is_over
    assert_mean_of("bcd", b, c, *parties.run(own("d"), timeout=LONG))


def test_with_too_many_lost_nothing_is_opened_and_the_run_can_be_tried_again(parties, clock, cli):
    parties.agree("abcd", protocol=WHOLE, survive=1)
    reached = set()
    clock.wait_for("abcd")
    with (
        killing(c=Stage.EXCHANGING, d=Stage.EXCHANGING),
        watching(lambda _, stage: reached.add(stage)),  # first, as only c and d may get that far
        ThreadPoolExecutor() as pool,
    ):
        others = pool.submit(parties.run, own("bcd"), timeout=SHORT)
        ended = cli(*parties.arguments("a", 1, "--json", "--timeout", SHORT))
        error, *_ = others.result()
    assert (ended.code, ended.out) == (3, "") and isinstance(error, UnfinishedError)
    for said in (ended.err, str(error)):
        assert "gave up on c, d" in said and "opened no sum" in said
    assert max(reached) == Stage.EXCHANGING
    assert_mean_of("abc", *parties.run(own("abc"), timeout=SHORT))


def test_noise_is_sized_for_the_members(parties, clock):
    columns, epsilon = 20_000, 20_000 / 10
    private = Exact(range=(0, 100), decimals=0, resist=1, dp_epsilon=epsilon)
    parties.agree("abcde", protocol=private, survive=2)
    results = parties.run(dict.fromkeys("ace", np.full(columns, 50)), timeout=SHORT)
    assert all(np.array_equal(result.mean, results[0].mean) for result in results)
    q = np.exp(-epsilon / columns / 100)
    # Three members, two of them honest. Shares sized for the roster would give half as much.
    variance = 3 / 2 * 2 * q / (1 - q) ** 2
    assert np.mean((3 * results[0].mean - 150) ** 2) == pytest.approx(variance, rel=0.1)
    assert np.mean(abs(results[0].mean - 50) <= results[0].margin) == pytest.approx(0.95, abs=0.015)


def test_in_a_series_a_lost_party_costs_one_wait_and_comes_back(parties, clock):
    parties.agree("abcd", protocol=WHOLE, survive=1)
    alone, ballots = Event(), {}
    clock.wait_for("abcd")

    def meet(name):
        return connect_blocking(parties.path, parties.keys[name], run="1", timeout=SHORT)

    def until_all_are_counted(group, name):
        while len((result := group.average(VALUES[name])).members) < 4:
            assert result.step < 5000
        return result

    def stay(name):
        with meet(name) as group:
            results = [group.average(VALUES[name]) for _ in range(5)]
            alone.set()
            return [*results, until_all_are_counted(group, name)]

    def go_and_return():
        with suppress(KilledError), meet("a") as group:
            group.average(VALUES["a"])
            raise KilledError
        assert alone.wait(LONG)
        with meet("a") as group:
            return until_all_are_counted(group, "a")

    def see(node, _):
        if node.result:
            ballots[node.result.attempt.step] = node.result.attempt.ballot

    with watching(see), ThreadPoolExecutor(4) as pool:
        returned = pool.submit(go_and_return)
        for first, *without, last in pool.map(stay, "bcd"):
            assert_mean_of("abcd", first, last, returned.result())
            assert_mean_of("bcd", *without)
            assert last.step == returned.result().step
            assert not any("earlier runs" in warning for warning in first.warnings)
            assert any("reveals the value of a " in warning for warning in without[0].warnings)
    assert len({ballots[step] for step in range(1, 5)}) == 1  # each wait ends in a new ballot
