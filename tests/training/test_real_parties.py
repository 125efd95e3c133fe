"""Private training over real sockets. All gradients here are made up, but for the digits'."""

import asyncio
import json
import math
import runpy
import shutil
import threading
import tomllib
from itertools import pairwise

import numpy as np
import pytest
from network.clock import SHORT
from network.series import connected, finished, together
from pages import ROOT
from scipy import stats

import hushmean as hm
from hushmean.network import trainer
from hushmean.network.core.exchange.keyring import Keyring
from hushmean.network.core.steps import Steps
from hushmean.state.history import History

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")
TERMS = {"epsilon": 3, "delta": 1e-5, "clip_norm": 2, "sample_rate": 0.5, "steps": 4}
FLAGS = "--dp-epsilon 3 --dp-delta 1e-5 --clip-norm 2 --sample-rate 0.5 --steps 4"


class Crash(Exception):
    pass


def agree(parties, names="abc", resist=None, survive=0, **terms):
    private = hm.PrivateTraining(**TERMS | terms)
    parties.agree(names, protocol=hm.Exact(resist=resist), training=private, survive=survive)
    return private


def step(group, numbers=3):
    return group.sum_gradients(np.zeros((len(group.sample(20)), numbers)))


def ledger(parties, name):
    (entry,) = History.read(parties.journals(name)[0].parent).entries
    return entry


@pytest.fixture
def noise_keys(monkeypatch):
    """What each party's noise was drawn from."""
    seen, draw = [], Keyring.noise

    def noise(keyring, columns, *tag):
        seen.append((keyring.seed, tag))
        return draw(keyring, columns, *tag)

    monkeypatch.setattr(Keyring, "noise", noise)
    return seen


def test_the_sum_is_of_all_clipped_rows_in_the_container_that_was_given(parties):
    private = agree(parties, sample_rate=1)

    def work(group, at):
        rows = len(group.sample(10_000 * at))  # so that the first party's batch is empty
        w, b = np.tile(np.float32([[30], [0]]), (rows, 1, 1)), np.full(rows, -40.0)
        entries = [("w", w), ("frozen", None), ("b", [b])]
        result = group.sum_gradients(dict(entries[:: 1 if at else -1]))
        return result, group.latest(result.sum)

    for result, latest in finished(parties, work):
        total, noise = result.sum, 6 * 2 * private.noise_multiplier * 1.5**0.5
        assert total["w"].dtype == "f4" and total["frozen"] is None
        assert total["w"] == pytest.approx(np.array([[36_000], [0]]), abs=noise)
        assert total["b"][0] == pytest.approx(-48_000, abs=noise)
        assert result.mean["b"][0] == pytest.approx(total["b"][0] / 3)
        assert result.epsilon == result.to_dict()["epsilon"] == private.epsilon_after(1)
        assert result.exposure == 0 and not result.warnings and "δ = 1e-05" in result.statement[0]
        assert (latest.sum["w"] == total["w"]).all() and latest.sum["frozen"] is None


@pytest.mark.parametrize(("resist", "survive", "honest"), [(None, 0, 4), (3, 0, 2), (1, 2, 2)])
def test_the_noise_is_enough_without_colluders_and_lost_parties(parties, resist, survive, honest):
    private = agree(parties, "abcde", resist, survive)
    (first, second), *_ = finished(parties, lambda g, _: [step(g, 70_000) for _ in range(2)])
    deviation = 2 * private.noise_multiplier * math.sqrt(len(first.members) / honest)
    assert stats.kstest(first.sum / deviation, "norm").pvalue > 1e-6
    assert abs(np.corrcoef(first.sum, second.sum)[0, 1]) < 0.025
    assert abs(np.corrcoef(first.sum[:4000], first.sum[65_536:69_536])[0, 1]) < 0.1
    assert (abs(first.mean) < first.margin).mean() == pytest.approx(0.95, abs=0.005)


def test_a_planted_row_shows_no_more_than_epsilon_in_real_results(parties):
    """Each planted row has an axis of its own, and as many axes have no row.

    The attacker is a party, and takes off the shares of noise that it drew itself.
    """
    private = agree(parties, epsilon=1, delta=0.1, sample_rate=0.25, steps=12)
    planted, rate, noise = 1000, private.sample_rate, private.noise_multiplier
    gradients = 50 * np.eye(planted, 2 * planted, dtype="f4")

    def scores(group, at):
        score = 0
        for _ in range(private.steps):
            total = group.sum_gradients(gradients[group.sample(0 if at else planted)]).sum
            exchange = group._session.node.steps.exchange
            draws = exchange._membership.noise(len(total), (group.step - 1).to_bytes(8), bytes(4))
            gaussian = parties.roster.terms.protocol.mechanism
            own = exchange._codec.pieces[0].code.noise.draw(draws, 0, len(total))[0].view("i8")
            seen = (total - own * gaussian.unit) / private.clip_norm
            score += np.log(1 - rate + rate * np.exp((seen - 0.5) / noise**2))
        return score.reshape(2, planted)

    runs = [finished(parties, scores, run=str(run))[2] for run in range(8)]
    present, absent = np.concatenate(runs, axis=1)
    shown = []
    for threshold in np.quantile(absent, [0.8, 0.9, 0.95, 0.98]):
        hits, alarms = (
            stats.binomtest(int((side > threshold).sum()), len(side)).proportion_ci(0.9999)
            for side in (present, absent)
        )
        shown.append(math.log(max(hits.low - private.delta, 1e-9) / alarms.high))
    assert 0.5 < max(shown) <= private.epsilon


def test_mistakes_are_refused_and_cost_nothing(parties):
    private = agree(parties)

    def work(group, at):
        with pytest.raises(hm.InputError, match="call `sample` first"):
            group.sum_gradients(np.ones((0, 3)))
        with pytest.raises(hm.InputError, match="`sample` and `sum_gradients`"):
            group.average(1)
        for rows in (None, -1, 2.5, "3"):
            with pytest.raises(hm.InputError, match="the number of rows"):
                group.sample(rows)
        gradients = np.ones((len(batch := group.sample(200)), 3))
        assert group.sample(200).tolist() == batch.tolist()
        with pytest.raises(hm.InputError, match="another number of rows"):
            group.sample(201)
        with pytest.raises(hm.InputError, match="one gradient for each row of the batch"):
            group.sum_gradients(gradients[1:])
        with pytest.raises(hm.InputError, match="takes no weight"):
            group.sum_gradients(gradients, weight=len(batch))
        spent = [group.sum_gradients(gradients).epsilon]
        with pytest.raises(hm.InputError, match="call `sample` first"):
            group.sum_gradients(gradients)
        group.sample(0)
        with pytest.raises(hm.InputError, match="even an empty one"):
            group.sample(0)
        spent.append(group.sum_gradients(gradients[:0]).epsilon)
        spent += [step(group).epsilon for _ in range(2)]
        with pytest.raises(hm.InputError, match="used all of its 4 steps"):
            group.sample(200)
        return spent

    assert finished(parties, work) == [[private.epsilon_after(k) for k in (1, 2, 3, 4)]] * 3


def test_the_async_group_trains_and_runs_lists_the_delta(parties, cli):
    private = agree(parties)

    async def train(name):
        async with hm.connect(parties.path, parties.keys[name], run="1") as group:
            return await group.sum_gradients(np.ones((len(group.sample(9)), 2)))

    async def main():
        return await asyncio.gather(*map(train, "abc"))

    assert len({tuple(result.sum) for result in asyncio.run(main())}) == 1
    listed = json.loads(cli("runs", "--key", parties.keys["a"].key, "--json").out)
    assert (listed["dp_epsilon"], listed["dp_delta"]) == (private.epsilon_after(1), 1e-5)
    assert "and δ = 1e-05 in all" in cli("runs", "--key", parties.keys["a"].key).out


def test_a_budget_stops_the_training(parties):
    budget = agree(parties).epsilon_after(2)

    def work(group, at):
        spent = [step(group).epsilon for _ in range(2)]
        with pytest.raises(hm.HushmeanError):
            step(group)
        return spent[-1]

    assert finished(parties, work, dp_budget=budget) == [budget] * 3
    assert [ledger(parties, name).sums for name in "abc"] == [2] * 3


def test_a_step_that_is_taken_again_gets_a_new_batch_and_is_charged_again(
    parties, noise_keys, monkeypatch
):
    private, sent, contribute = agree(parties), threading.Semaphore(0), Steps._contribute
    batches, draw = [], trainer.poisson_sample

    def contributing(steps, attempt, row):
        contribute(steps, attempt, row)
        if attempt.step == 1:
            sent.release()

    monkeypatch.setattr(Steps, "_contribute", contributing)
    monkeypatch.setattr(trainer, "poisson_sample", lambda *a: batches.append(a) or draw(*a))

    def work(name):
        try:
            with connected(parties, name) as group:
                step(group)
                if name == "c":
                    assert sent.acquire(timeout=60) and sent.acquire(timeout=60)
                    raise Crash
                with pytest.raises(hm.UnfinishedError, match="step 1 must be taken again"):
                    step(group)
                with pytest.raises(hm.InputError, match="call `sample` first"):
                    group.sum_gradients(np.ones((1, 3)))
                return step(group)
        except Crash:
            with connected(parties, name) as group:
                return step(group)

    a, b, c = together("abc", work)
    assert a.step == 1 and a.sum.tolist() == b.sum.tolist() == c.sum.tolist()
    assert [r.epsilon for r in (a, b, c)] == [private.epsilon_after(k) for k in (3, 3, 2)]
    assert not a.warnings and "sums of step 0 since" in c.warnings[-1]
    assert len(batches) == len(noise_keys) == len(set(noise_keys)) == 8


def test_a_restart_of_all_parties_keeps_the_count(parties, noise_keys):
    private, all_have_it = agree(parties, steps=3), threading.Barrier(3)

    def crash(name):
        with pytest.raises(Crash), connected(parties, name) as group:
            step(group), step(group), all_have_it.wait(60)
            raise Crash

    def resume(group, at):
        result = step(group)
        with pytest.raises(hm.InputError, match="used all of its 3 steps"):
            group.sample(20)
        return result.step, result.epsilon

    assert together("abc", crash) == [None] * 3
    assert finished(parties, resume) == [(2, private.epsilon_after(3))] * 3
    assert len(set(noise_keys)) == len(noise_keys) == 9


def test_state_folders_that_are_restored_from_a_backup_repeat_no_noise(parties, tmp_path_factory):
    """Two batches under the same noise would show their exact difference."""
    agree(parties)
    all_have_it, sums = threading.Barrier(3), []

    def crash(name):
        with pytest.raises(Crash), connected(parties, name) as group:
            sums.append(step(group).sum)
            all_have_it.wait(60)
            raise Crash

    assert together("abc", crash) == [None] * 3
    backup = tmp_path_factory.mktemp("backup")
    folders = {name: parties.journals(name)[0].parent for name in "abc"}
    for name, folder in folders.items():
        shutil.copytree(folder, backup / name)
    for _ in range(2):
        for name, folder in folders.items():
            shutil.rmtree(folder)
            shutil.copytree(backup / name, folder)
        assert together("abc", crash) == [None] * 3
    assert len({tuple(total) for total in sums}) == 3


def test_a_sum_that_float16_cannot_hold_comes_in_float32(parties):
    agree(parties, sample_rate=1, clip_norm=10)

    def work(group, at):
        rows = len(group.sample(3000))
        gradients = [np.full(rows, 10, "f2"), np.zeros(rows, "f2")]
        return group.sum_gradients(gradients).sum, group.latest([np.zeros((), "f2")] * 2).sum

    for large, small in finished(parties, work)[0]:
        assert (large.dtype, small.dtype) == ("f4", "f2")
        assert large == pytest.approx(90_000, abs=500)


def test_survivors_go_on_and_a_party_that_missed_steps_is_told(parties, clock, noise_keys):
    private = agree(parties, "abcd", survive=1, steps=60)
    missed = threading.Event()
    clock.slow.add("d")

    def work(group, at):
        results = [step(group)]
        if at == 3:
            assert missed.wait(60)
        while len(results[-1].members) < 4 or group.step < 4:
            if group.step >= 5:
                missed.set()
            results.append(step(group))
        return results

    a, *_, d = finished(parties, work, timeout=SHORT)
    assert a[1].absent == ["d"] and a[-1].sum.tolist() == d[-1].sum.tolist()
    assert [r.epsilon for r in a] == [private.epsilon_after(k + 1) for k in range(len(a))]
    # Which of the missed results reach it first is a race.
    for before, result in pairwise(d):
        assert any("stale" in text for text in result.warnings) == (result.step > before.step + 1)
    assert d[-1].epsilon < a[-1].epsilon
    assert not any("stale" in text for result in a for text in result.warnings)
    assert len(set(noise_keys)) == len(noise_keys)


def test_the_command_writes_the_roster_that_python_does(parties, cli):
    cards = parties.enrol("abcd")
    made = cli("roster", *cards, *FLAGS.split(), "--out", parties.path, "--json")
    roster = hm.make_roster(cards, training=hm.PrivateTraining(**TERMS))
    assert json.loads(made.out)["fingerprint"] == roster.fingerprint and not made.err
    stored = tomllib.loads(parties.path.read_text())
    assert stored["version"] == 3 and "values" not in stored
    assert stored["training"] == TERMS | {"sensitivity": 16_510_790}  # stored rosters depend on it
    assert int(3**0.5 * 2**24 / roster.terms.training.noise_multiplier) == 16_510_790
    shown = cli("inspect", parties.path, "--key", parties.keys["a"].key, "--explain")
    said = " ".join((shown.out + shown.err).split())
    assert "of up to 4 steps, is differentially private at ε = 3 and δ = 1e-05 for any one" in said
    assert "clip norm 2" in said and "BatchNorm" in said and "range" not in said
    lacking = cli("roster", *cards, "--steps", 4, "--dp-delta", 0.01, "--out", parties.path)
    assert lacking.code == 2 and "--dp-epsilon, --clip-norm, --sample-rate" in lacking.err


@pytest.mark.parametrize(("delta", "warned"), [(0.001, False), (0.002, True)])
def test_the_writer_and_each_party_are_warned_of_a_large_delta(parties, cli, delta, warned):
    flags = FLAGS.replace("1e-5", str(delta)).split()
    made = cli("roster", *parties.enrol("abc"), *flags, "--out", parties.path)
    seen = cli("inspect", parties.path, "--key", parties.keys["a"].key)
    for done in (made, seen):
        assert done.code == 0 and ("about 1 row in 500" in done.err) == bool(done.err) == warned


def test_every_term_changes_the_fingerprint(parties):
    cards = parties.enrol("abc")
    changes = [{}, *({name: value / 2} for name, value in TERMS.items() if name != "steps")]
    trainings = [hm.PrivateTraining(**TERMS | change) for change in [*changes, {"steps": 5}]]
    assert len({hm.make_roster(cards, training=each).fingerprint for each in trainings}) == 6


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("sensitivity = ", "sensitivity = 1", "but this machine works out"),
        ("steps = 4", "steps = 40", "but this machine works out"),
        ("steps = 4", "steps = 0", "steps must be"),
        ("steps = 4", "steps = 4\nnoise = 0", "unknown entry training.noise"),
        ("delta = 1e-05\n", "", "training.delta is missing"),
        ("version = 3", "version = 2", "a setting of version 3"),
        ("[training]", "[values]\nlow = 0\n[training]", "unknown entry values"),
        ("[training]", '[statistics]\nstats = ["sum"]\n[training]', "columns"),
    ],
)
def test_an_edited_roster_is_refused(parties, old, new, said):
    agree(parties)
    parties.path.write_text(parties.path.read_text().replace(old, new, 1))
    with pytest.raises(hm.InputError, match=said):
        connected(parties, "a")


def test_parties_learn_real_digits_as_well_as_a_curator():
    from sklearn.datasets import load_digits

    script = runpy.run_path(str(ROOT / "scripts" / "private_accuracy.py"))
    pixels, labels = load_digits(return_X_y=True)
    found = script["accuracies"](script["features"](pixels / 16), labels, 8, 0, parties=4, steps=40)
    assert found[1] > 88 and found[0] > found[1] - 4  # one split of 359 images varies by a point
