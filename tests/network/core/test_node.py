"""The state machine, with its peers in memory."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.core.memory import TIMEOUT, Network, roster_for
from network.core.schedules import run_schedule
from samples import connected_graphs

from hushmean.errors import InputError, UnfinishedError
from hushmean.network.core.agreement.roll_call import RollCall
from hushmean.network.core.exchange.codec import unpack
from hushmean.network.core.exchange.exact import DOWN, UP
from hushmean.network.core.exchange.keyring import Keyring
from hushmean.network.core.exchange.row import Layout
from hushmean.network.core.wire.messages import Data, PeerError, Ready, Roll
from hushmean.protocol.exact import Exact
from hushmean.protocol.noise.draws import SeededDraws
from hushmean.protocol.paper import OPAC
from hushmean.roster import figures
from hushmean.simulation.engines.simulate import simulate
from hushmean.topology.generators import complete, ring
from hushmean.topology.graph import Graph

SEED = 7
NAMES = [f"<{at}>" for at in range(12)]
BOTH = pytest.mark.parametrize("protocol", [OPAC(range=(0, 10)), Exact(range=(0, 10))])


class Filling:
    """A simulator's draws behind the interface of a cipher's."""

    def __init__(self, draws):
        self.words = lambda stream: draws(2).words(stream)

    def fill(self, words, stream, piece):
        words[:] = self.words(stream)[0]


class SimulatorsKeyring(Keyring):
    def mask(self, other, pair_key, columns):
        return Filling(partial(SeededDraws.for_links, SEED, np.array([self.me]), np.array([other])))

    def noise(self, columns):
        return SeededDraws.for_nodes(SEED, np.array([self.me]), columns)


def values_for(graph, columns=2):
    return np.random.default_rng(0).uniform(0, 10, (graph.node_count, columns))


def network_on(graph, protocol, quorum=None, **options):
    return Network(roster_for(graph, protocol, quorum), values_for(graph), **options)


def assert_right(network, members=None):
    members = members or list(range(len(network.values)))
    assert sorted(network.outcomes) == members, network.failures
    for node in network.outcomes.values():
        assert np.abs(node.mean - network.values[members].mean(axis=0)).max() <= 1e-8


@settings(max_examples=12)
@given(
    connected_graphs(most=8),
    st.sampled_from(
        [{}, {"noise": "laplace", "rho": 0.5}, {"mixing": "plain", "rounds": 40}, {"resist": 1}]
    ),
)
def test_opac_sends_what_the_simulator_does_round_by_round(graph, options):
    protocol = OPAC(range=(0, 10), **options)
    network = network_on(graph, protocol, keyring=SimulatorsKeyring).start_all().run()
    rounds = network.roster.figures.mixing.rounds
    run = simulate(network.values, graph, replace(protocol, rounds=rounds), seed=SEED, record=True)
    assert len(network.sent) == 2 * graph.link_count * rounds
    for (sender, _, round_, *_), payload in network.sent.items():
        assert np.frombuffer(payload).tolist() == run.broadcast[round_, sender].tolist()
    assert [
        network.outcomes[i].mean.tolist() for i in range(len(run.states))
    ] == run.states.tolist()


@settings(max_examples=12)
@given(connected_graphs(), st.sampled_from([None, 0, 3]))
def test_exact_sends_what_the_simulator_does_round_by_round(graph, decimals):
    protocol = Exact(range=(0, 10), decimals=decimals)
    network = network_on(graph, protocol, keyring=SimulatorsKeyring).start_all().run()
    run = simulate(network.values, graph, protocol, seed=SEED, record=True)
    assert sum(map(len, network.sent.values())) == run.bytes_sent
    assert network.roster.figures.mixing.rounds == run.rounds
    for (sender, receiver, round_, *_), payload in network.sent.items():
        child, parent = (sender, receiver) if round_ == UP else (receiver, sender)
        assert run.tree.parent[child] == parent
        at = run.tree.height + run.tree.depth[sender] * (1 if round_ == DOWN else -1)
        heard = unpack(payload, len(payload) // 2) / run.encoding.scale
        assert heard.tolist() == run.broadcast[at, sender].tolist()
    assert all(node.mean.tolist() == run.mean.tolist() for node in network.outcomes.values())


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_fault_schedules(first):
    for seed in range(first, first + 25):
        run_schedule(seed)


def test_a_party_without_its_journal_is_told_though_its_new_key_arrives_first():
    assert "stories in which one loses its journal after it has spoken" in run_schedule(7000067)


@BOTH
def test_a_crash_at_every_single_step_is_survived(protocol):
    graph = ring(NAMES[:3] if isinstance(protocol, OPAC) else NAMES[:5])
    for step in range(1, network_on(graph, protocol).start_all().run().writes + 1):
        network = network_on(graph, protocol)
        network.faults[step] = lambda party, network=network: network.crash(party, 2.0)
        assert_right(network.start_all().run())


@pytest.mark.parametrize("columns", [2, 300_000, 530_000])
def test_history_is_bounded_and_serves_a_restart_of_everybody(columns):
    graph = ring(NAMES[:4])
    protocol = OPAC(range=(0, 10), rounds=200 if columns == 2 else None)
    network = Network(roster_for(graph, protocol), values_for(graph, columns))
    held = []

    def crash_all(_):
        held.extend(len(disk.checkpoint.arrays) for disk in network.disks.values())
        for party in range(4):
            network.crash(party, 1.0)

    network.faults = dict.fromkeys((130, 230, 1200), crash_all)
    assert_right(network.start_all().run())
    assert 2 <= max(held) <= {2: 64, 300_000: 6, 530_000: 2}[columns]


@BOTH
def test_every_node_names_the_party_lost_for_good(protocol):
    network = network_on(ring(NAMES[:9]), protocol)

    def lose_once_agreed():
        if any(node.gathering.members for node in network.nodes.values()):
            network.crash(4)
        else:
            network.after(0.001, lose_once_agreed)

    network.start_all().after(0, lose_once_agreed)
    network.run()
    assert not network.outcomes and len(network.failures) == 8
    for party, error in network.failures.items():
        assert isinstance(error, UnfinishedError)
        assert str(error).startswith("lost <4>") or "reports that <4> is lost" in str(error)
        assert ("a new run id" in str(error)) == ("Some may have the mean" in str(error))
        # Either nobody can have the mean, or the secrets are gone.
        assert ("Nobody has" in str(error)) == bool(network.disks[party].seed)
    assert network.now < 1.5 * TIMEOUT


@BOTH
def test_a_quorum_runs_without_the_absent(protocol):
    network = network_on(complete(NAMES[:6]), protocol, quorum=4).start_all(but=[0, 3]).run()
    assert_right(network, [1, 2, 4, 5])


@pytest.mark.parametrize(
    ("graph", "absent", "why"),
    [
        (complete(NAMES[:5]), [0, 1], "3 present, and the quorum is 4"),
        (ring(NAMES[:5]), [0], "would expose <1>, <4>"),
    ],
)
def test_too_few_or_newly_exposed_parties_send_nothing(graph, absent, why):
    network = network_on(graph, OPAC(range=(0, 10)), quorum=4).start_all(but=absent).run()
    assert not network.sent and not network.outcomes
    assert all("<0>" in str(error) and why in str(error) for error in network.failures.values())
    assert_right(network.start_all().run())  # so the same run id is still good


def test_of_two_sides_of_a_partition_only_the_majority_runs():
    network = network_on(complete(NAMES[:7]), OPAC(range=(0, 10)), quorum=4)
    for a in range(3):
        for b in range(3, 7):
            network.cut(a, b, 10 * TIMEOUT)
    assert_right(network.start_all().run(), [3, 4, 5, 6])


def test_a_latecomer_is_told_that_it_was_left_out():
    network = network_on(complete(NAMES[:4]), OPAC(range=(0, 10), rounds=400), quorum=3)
    network.start_all(but=[3]).after(TIMEOUT + 3, network.start, 3)
    assert_right(network.run(), [0, 1, 2])
    assert "came late" in str(network.failures[3])


def test_parties_whose_eigenvalues_differ_take_the_same_steps(monkeypatch):
    graph = Graph.from_pairs([*ring(NAMES[:8]).pairs(), (NAMES[0], NAMES[8]), (NAMES[4], NAMES[8])])
    network = network_on(graph, OPAC(range=(0, 10)), quorum=8)
    rng, spectrum = np.random.default_rng(0), figures.dense_spectrum
    monkeypatch.setattr(
        figures, "dense_spectrum", lambda w: spectrum(w * (1 - rng.random() / 1e14))
    )
    assert_right(network.start_all(but=[8]).run(), list(range(8)))
    assert len({network.disks[party].mixing for party in range(8)}) == 1


def test_masks_that_differ_across_a_link_give_no_mean():
    class OtherMachine(Keyring):
        def mask(self, other, pair_key, columns):
            return super().mask(other, bytes(32) if self.me == 0 else pair_key, columns)

    network = network_on(ring(NAMES[:3]), OPAC(range=(0, 10)), keyring=OtherMachine)
    network.start_all().run()
    assert not network.outcomes and not any(0 in key[:2] for key in network.sent)
    assert any("its masks" in str(error) for error in network.failures.values())


def test_a_party_that_lost_its_journal_sends_no_fresh_noise():
    network = network_on(ring(NAMES[:5]), OPAC(range=(0, 10)))

    def forget(party):
        network.forget(party, 1.0)
        forgetful.append(party)

    forgetful = []
    network.faults[150] = forget
    network.start_all().run()  # which asserts that no round has a second message
    assert not network.outcomes
    assert "earlier state folder" in str(network.failures[forgetful[0]])


def test_all_hear_of_shapes_that_differ():
    network = network_on(ring(NAMES[:6]), OPAC(range=(0, 10)))
    network.layouts[2] = Layout.of([("weights", (2,))])
    network.start_all().run()
    assert not network.sent and len(network.failures) == 6
    assert all(isinstance(e, InputError) and "shapes" in str(e) for e in network.failures.values())


@BOTH
@pytest.mark.parametrize(
    "message",
    [
        Data(0, np.array([np.nan, 1.0]).tobytes()),
        Data(0, np.array([-np.inf, 1.0]).tobytes()),
        Data(0, b"\xff" * 16),
        Data(0, b"\0"),
        Data(10**6, bytes(16)),
        Ready(0, bytes(32)),
    ],
)
def test_bad_data_is_refused_and_changes_nothing(protocol, message):
    network = network_on(ring(NAMES[:3]), protocol, delay=0.1)
    refused = []

    def intrude():
        node = network.nodes[0]
        if not (node.steps and node.steps.running and (0, 1) in network.pipes):
            return network.after(0.001, intrude)
        node.receive(1, Ready(0, node.steps.exchange.checks[1]))
        with pytest.raises(PeerError) as error:
            node.receive(1, message)
        refused.append(error)
        return network.cut(0, 1)

    network.start_all().after(0, intrude)
    assert_right(network.run())
    assert refused


def test_a_vote_for_a_minority_is_refused():
    roll = RollCall(roster_for(complete(NAMES[:7]), OPAC(range=(0, 1)), 4).terms, 0)
    with pytest.raises(PeerError):
        roll.merge(Roll(0b111, ((0b111, 0b110),)))


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), max_size=60))
def test_roll_calls_closed_at_any_moments_agree_on_one_set(steps):
    terms = roster_for(complete(NAMES[:5]), Exact(range=(0, 1)), 3).terms
    calls = [RollCall(terms, me) for me in range(5)]
    for speaker, listener in steps:
        if speaker != listener:
            calls[listener].see(calls[listener].present | calls[speaker].present)
            calls[listener].merge(calls[speaker].report)
        elif not calls[speaker].vote:
            calls[speaker].close()
    for a, b in 5 * list(combinations(calls, 2)):
        for listener, speaker in ((a, b), (b, a)):
            listener.see(listener.present | speaker.present)
            listener.merge(speaker.report)
    assert len({call.members for call in calls}) == 1 and calls[0].members
