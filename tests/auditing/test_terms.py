"""Audits of mask partners, a private result, a user's matrix and a roster."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import hushmean as hm
from hushmean import OPAC, PPAC, Exact, InputError
from hushmean.auditing.analysis import coalitions
from hushmean.auditing.attacks import trials
from hushmean.auditing.audit import audit
from hushmean.files.graphs.reader import load_graph
from hushmean.findings.review import review_repeats
from hushmean.network.core.agreement.roll_call import objection

KITE = nx.lollipop_graph(3, 4)
RANGE = (0, 10)


def gaps(found):
    """By how many standard errors each attack is over δ."""
    tried = ~np.isnan(found.attacks)
    deltas = found.deltas[tried]
    return (found.attacks[tried] - deltas) / np.sqrt(deltas * (1 - deltas) / found.trials + 1e-12)


@pytest.mark.parametrize("kind", [OPAC, Exact])
@pytest.mark.parametrize("name", ["ieee118_lines.csv", "power.gml"])
def test_partners_cover_the_power_grids(data, name, kind, monkeypatch):
    monkeypatch.setattr(trials, "_MOST_COALITIONS", 2 if name == "power.gml" else 20)
    protocol = kind(range=(0, 300), resist=2)
    found = audit(data / name, protocol, epsilon=3, colluders=2, attack=500, seed=1)
    assert not found.exposed and not found.groups
    assert found.floor <= found.delta + 1e-9 <= 1.1 * found.floor
    assert np.abs(gaps(found)).max() < 4.5


def test_a_leaf_s_neighbour_reads_it_only_without_partners(data):
    given = {"epsilon": 0.2, "coalition": ["9"], "attack": 10_000, "seed": 1}
    bare, covered = (
        audit(data / "ieee118_lines.csv", OPAC(sigma=1, mask_scale=100, resist=t), **given)
        for t in (None, 2)
    )
    assert bare.nodes["10"].attack == 1 and "of node 10. resist=1 protects" in bare.warnings[0]
    assert covered.nodes["10"].attack == approx(0.127, abs=0.01)
    assert covered.nodes["10"].delta == approx(0.127, abs=0.003) and not covered.warnings


def test_a_star_s_hub_learns_only_the_result():
    protocol = Exact(range=RANGE, resist=1)
    found = audit(nx.star_graph(8), protocol, epsilon=0.2, coalition=[0], attack=5000, seed=1)
    assert found.delta == approx(found.floor) and not found.groups
    assert np.abs(gaps(found)).max() < 4.5


@pytest.mark.parametrize("observer", ["broadcast", "local", "insider", "global"])
@pytest.mark.parametrize("coalition", [[0], [4], [3, 5]])
def test_a_coalition_holds_its_partners_masks_but_hears_only_its_links(observer, coalition):
    protocol = OPAC(sigma=1, mask_scale=2, noise="normal", resist=1)
    given = {"epsilon": 0.2, "observer": observer, "coalition": coalition}
    found = audit(KITE, protocol, attack=5000, seed=1, **given)
    assert gaps(found).max() < 4.5
    masks = protocol.mask_graph(load_graph(KITE))
    on_links = audit(masks, OPAC(sigma=1, mask_scale=2, noise="normal"), **given)
    if observer == "global":
        assert found.deltas == approx(on_links.deltas, nan_ok=True) and gaps(found).min() > -4.5
    elif coalition == [4]:  # it cuts the links, and so learns the tail's sum under masks
        assert found.nodes["6"].kind == "bound"


@pytest.mark.parametrize("size", [1, 2, 3])
def test_without_the_search_partners_figures_cover_every_coalition(size, monkeypatch):
    given = {"protocol": Exact(range=RANGE, resist=2), "epsilon": 0.2, "colluders": size}
    searched = audit(nx.path_graph(9), **given)
    monkeypatch.setattr(coalitions, "_MOST_WORK", 0)
    bounded = audit(nx.path_graph(9), **given)
    assert (bounded.deltas >= searched.deltas - 1e-9).all()
    assert bool(bounded.exposed) == bool(searched.exposed) == (size == 3)


def test_a_private_result_says_against_whom_it_holds():
    protocol = Exact(range=RANGE, dp_epsilon=0.5)
    found = audit(KITE, protocol, epsilon=0.2, colluders=1, runs=3, attack=1000, seed=1)
    assert found.differential_privacy == 1.5 and not found.exposed and gaps(found).max() < 4.5
    assert "ε = 1.5 for one party, against up to 1 colluder." in found.statements[-2]
    noiseless = audit(KITE, Exact(range=RANGE, resist=1), epsilon=0.2, colluders=1)
    assert found.deltas == approx(noiseless.deltas) and found.nodes["0"].kind == "bound"
    beyond = audit(KITE, protocol, epsilon=0.2, colluders=2)
    assert beyond.differential_privacy is None and "resist=2" in beyond.warnings[-1]


@pytest.mark.parametrize("runs", [1, 3])
def test_each_trial_of_an_attack_has_a_whole_run_s_epsilon(monkeypatch, runs):
    simulate, errors = trials.simulate, []

    def watched(values, *arguments, **settings):
        run = simulate(values, *arguments, **settings)
        errors.extend(run.states[0] - values.mean(axis=0))
        return run

    monkeypatch.setattr(trials, "simulate", watched)
    protocol = Exact(range=RANGE, dp_epsilon=0.5)
    audit(KITE, protocol, epsilon=0.2, colluders=1, runs=runs, attack=4000, seed=1)
    curator = 2 * (10 / 0.5 / 7) ** 2  # Laplace noise on a mean of 7 values
    assert np.var(errors) == approx(curator * 7 / 6, rel=0.12)


def lopsided(count):
    forward = np.roll(np.eye(count), 1, axis=1)
    return 0.3 * np.eye(count) + 0.6 * forward + 0.1 * forward.T


def test_a_user_s_matrix_is_simulated_traced_and_bounded(monkeypatch):
    ring, matrix, used = nx.cycle_graph(8), lopsided(8), []
    simulate = trials.simulate
    monkeypatch.setattr(
        trials, "simulate", lambda *a, **k: used.append(k["matrix"]) or simulate(*a, **k)
    )
    given = {"epsilon": 0.02, "attack": 1000, "seed": 1, "matrix": matrix}
    protocol = PPAC(sigma=1, rho=0.3)
    assert (audit(ring, protocol, observer="local", **given).attacks > 0.99).all()
    assert (used[0].toarray() == matrix).all()
    found = audit(ring, protocol, observer="insider", coalition=[0], **given)
    # Nodes 1 and 7 hide behind 2 and 6, to which they give weights of 0.6 and 0.1.
    assert found.deltas[7] > 4 * found.deltas[1] and gaps(found).max() < 4.5


@pytest.mark.parametrize(
    ("protocol", "matrix", "cause"),
    [
        (Exact(range=RANGE), lopsided(4), "takes no mixing matrix"),
        (OPAC(sigma=1), lopsided(4), "symmetric"),
        (PPAC(sigma=1), 2 * lopsided(4), "not doubly stochastic"),
        (PPAC(sigma=1), lopsided(5), "shape"),
    ],
)
def test_a_bad_matrix_is_refused(protocol, matrix, cause):
    with pytest.raises(InputError, match=cause):
        audit(nx.cycle_graph(4), protocol, epsilon=0.2, matrix=matrix)


@pytest.fixture(scope="module")
def cards(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    return [hm.keygen(str(i), f"127.0.0.1:{7000 + i}", dir=folder).card for i in range(7)]


def test_a_roster_is_judged_at_one_percent_of_each_column(cards):
    ranges = {"salary": (0, 200_000), "age": (20, 70)}
    roster = hm.make_roster(cards, protocol=OPAC(sigma=5000), ranges=ranges, epsilon=1e-9)
    found = audit(roster=roster)
    salary, age = found.columns
    assert (salary.name, salary.epsilon, age.epsilon) == ("salary", 2000, 0.5)
    assert found.colluders == 1 and found.delta == salary.delta > 0.25 and age.delta < 0.04
    alone = audit(roster.terms.graph, OPAC(sigma=5000, range=(20, 70)), epsilon=0.5, colluders=1)
    assert age.delta == alone.delta == audit(roster=roster, column="age").delta
    assert audit(roster=roster, epsilon=2000).columns[1].delta == 1
    assert audit(roster=roster, prior={"age": [30, 30, 40]}).blind == approx(2 / 3)
    with pytest.raises(InputError, match="say which the prior is for"):
        audit(roster=roster, prior=[30, 40])


@pytest.mark.parametrize("resist", [None, 2])
@pytest.mark.parametrize("size", [1, 2])
def test_a_roster_s_figures_cover_every_run_that_its_quorum_allows(cards, resist, size):
    protocol = Exact(range=RANGE, resist=resist)
    roster = hm.make_roster(cards, protocol=protocol, quorum=5)
    found = audit(roster=roster, colluders=size, attack=2000, seed=1)
    worst = 0
    for members in combinations(range(7), 5):
        if objection(roster.terms, sum(1 << i for i in members)) is None:
            graph = roster.terms.graph.subgraph(np.array(members))
            run = audit(graph, protocol, epsilon=0.1, colluders=size)
            assert (run.deltas <= found.deltas[list(members)] + 1e-9).all()
            worst = max(worst, run.delta)
    assert worst > audit(roster.terms.graph, protocol, epsilon=0.1, colluders=size).delta
    assert (found.delta == 1) == (worst == 1) and gaps(found).max() < 4.5
    assert "5 or more parties" in found.statements[-1] and np.isnan(found.attacks).sum() == 2


def test_a_roster_that_survives_losses_is_judged_on_its_partners_alone(cards):
    roster = hm.make_roster(cards, protocol=Exact(range=RANGE, resist=1), survive=2)
    found = audit(roster=roster, attack=2000, seed=1)
    assert found.delta == approx(found.floor) and np.abs(gaps(found)).max() < 4.5
    assert len(audit(roster=roster, colluders=2).exposed) == 7


def test_statistics_get_no_delta(cards):
    roster = hm.make_roster(cards, protocol=OPAC(range=RANGE), columns=["x"], stats=["variance"])
    found = audit(roster=roster, attack=10)
    assert not found.judged and found.delta == 1 and found.exposed == () and found.trials is None
    assert found.blind is found.floor is None and "no δ" in found.statements[-1]
    assert all(total in found.statements[0] for total in roster.terms.query.totals_learned)


@pytest.mark.parametrize(("noise", "warned"), [("uniform", True), ("normal", False)])
def test_a_long_vector_under_uniform_noise_is_warned_of(cards, noise, warned):
    roster = hm.make_roster(cards, protocol=OPAC(range=RANGE, noise=noise), length=10_000)
    assert any("10,000 numbers" in text for text in audit(roster=roster).warnings) == warned


@pytest.mark.parametrize("noise", ["uniform", "normal", "laplace"])
def test_repeated_runs_get_the_warning_that_a_node_gives(cards, noise):
    protocol = OPAC(range=RANGE, sigma=10, noise=noise)
    roster = hm.make_roster(cards, protocol=protocol)
    (told,) = review_repeats(roster.terms, 0, 1, runs=10)
    assert told.code == "repetition" and "10 runs" in told
    assert audit(roster=roster, runs=10).warnings.count(told) == 1
    assert told in audit(roster.terms.graph, protocol, epsilon=0.1, runs=10).warnings
    assert told.code not in [found.code for found in audit(roster=roster).warnings]


def test_repeated_runs_are_warned_of_without_a_range():
    def codes(runs):
        found = audit(nx.cycle_graph(4), OPAC(sigma=1), epsilon=0.02, runs=runs)
        return [warning.code for warning in found.warnings]

    # One reading tells values 0.04 apart with chance 0.02/√3, and 25 readings pass a quarter.
    assert codes(24) == [] and codes(25) == ["repetition"]


def test_a_column_s_name_hides_no_warning(cards):
    terms = {"columns": ["x"], "by": {"exposed": ["yes", "no"]}, "min_parties": 1}
    found = audit(
        roster=hm.make_roster(cards, protocol=Exact(range=RANGE), graph="ring", **terms),
        colluders=2,
    )
    assert found.exposed and "few parties" in [warning.code for warning in found.warnings]
