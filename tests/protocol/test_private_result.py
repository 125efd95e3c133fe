"""The noise of a private result, against SciPy's laws and against an attack."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import hushmean as hm
from hushmean import Exact, InputError
from hushmean.network.core.exchange.keyring import CipherDraws
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.noise.discrete import Dice
from hushmean.protocol.noise.draws import SeededDraws
from hushmean.protocol.noise.shared import LARGEST_SCALE, SharedNoise

UNIT = Bounds.stated((0, 1))
VOTES = {"a": 1, "b": 0, "c": 1, "d": 1, "e": 0}


def noise_of(scale, members, honest, numbers=1):
    return SharedNoise.at_least(np.array([float(scale)]), members, honest, numbers)


def seeded(seed, rows, columns):
    return SeededDraws.for_nodes(seed, np.arange(rows), columns)


def chi_squared(sample, law):
    edges = np.unique(law.ppf(np.linspace(0.005, 0.995, 40)))
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    return stats.chisquare(seen, np.diff(np.r_[0, law.cdf(edges), 1]) * len(sample)).pvalue


def results(values, protocol, runs, seed):
    """Many runs at once: a column each, with an ε for each."""
    many = Exact(**vars(protocol) | {"dp_epsilon": protocol.dp_epsilon * runs})
    return hm.average(np.repeat(np.c_[values], runs, axis=1), "ring", many, seed=seed).mean


@pytest.mark.parametrize(
    "scale, honest", [(0.4, 2), (1, 1), (3.7, 7), (500, 4), (LARGEST_SCALE, 3)]
)
def test_the_honest_shares_add_up_to_discrete_laplace(scale, honest):
    noise = noise_of(scale, honest + 2, honest, 30_000)
    shares = noise.draw(seeded(1, honest, 30_000), 0, 30_000).view(np.int64)
    assert chi_squared(shares.sum(axis=0), stats.dlaplace(1 / scale)) > 1e-3
    assert chi_squared(shares.sum(axis=0), stats.dlaplace(1.15 / scale)) < 1e-6


def test_so_do_shares_from_a_real_nodes_cipher():
    noise = noise_of(5, 4, 3, 20_000)
    shares = [noise.draw(CipherDraws(bytes([key]) * 32, 20_000), 0, 20_000) for key in range(3)]
    assert chi_squared(sum(shares)[0].view(np.int64), stats.dlaplace(1 / 5)) > 1e-3


def test_a_roll_is_even_where_the_remainder_of_a_word_is_not():
    limits = np.full(9000, 3 << 62, np.uint64)
    rolled = Dice(seeded(2, 1, 9000)).below(limits, np.arange(9000))
    assert stats.chisquare(np.bincount((rolled >> np.uint64(62)).astype(int))).pvalue > 1e-3


def test_a_share_depends_on_its_own_words_alone():
    bounds = Bounds.stated((0, np.arange(1, 41)))
    noise, draws = Exact(dp_epsilon=1).encoding(bounds, 5).noise, seeded(3, 5, 40)
    whole = noise.draw(draws, 0, 40)
    assert (noise.draw(SeededDraws(draws.keys[2:3, 10:25]), 10, 25) == whole[2, 10:25]).all()
    assert len(np.unique(whole)) > 150


def test_noise_is_not_drawn_for_more_numbers_than_it_covers():
    noise = Exact(dp_epsilon=1).encoding(UNIT, 5).noise
    with pytest.raises(ValueError, match="noise for 1 numbers"):
        noise.draw(seeded(1, 1, 2), 0, 2)


@pytest.mark.parametrize("seed", range(25))
def test_all_columns_together_cost_at_most_epsilon_and_hardly_less(seed):
    rng = np.random.default_rng(seed)
    epsilon, low = 10 ** rng.uniform(-2, 3), rng.normal(0, 100, 4)
    high = low + 10 ** rng.uniform(0, 5, 4)
    protocol = Exact(dp_epsilon=epsilon, decimals=[None, 0, 2][seed % 3])
    code = protocol.encoding(Bounds(low, high), 9, numbers=10)
    moves = (code.encode(high) - code.encode(low)).tolist()
    fractions = zip(
        moves, code.noise.denominator.tolist(), code.noise.numerator.tolist(), strict=True
    )
    cost = sum(Fraction(move * below, above) for move, below, above in fractions)
    assert 1 - 1e-8 < cost / (Fraction(epsilon) * 4 / 10) <= 1


@pytest.mark.parametrize("members, resist", [(5, None), (6, 3)])
def test_the_variance_is_m_over_h_times_a_curators(members, resist):
    values = np.linspace(10, 90, members)
    found = results(values, Exact(range=(0, 100), dp_epsilon=0.5, resist=resist), 12_000, 4)
    curator = stats.laplace(scale=100 / 0.5 / members).var()
    assert found.var() / curator == pytest.approx(members / (members - (resist or 1)), rel=0.06)
    assert abs(found.mean() - 50) < 4 * found.std() / math.sqrt(len(found))


def proven_epsilon(dp_epsilon):
    """What two colluders of five prove of ε, at 99.9%, from totals less their own noise."""
    runs, hits = 20_000, []
    protocol = Exact(range=(0, 1), decimals=0, resist=2, dp_epsilon=dp_epsilon)
    noise = noise_of(protocol.encoding(UNIT, 5).noise.scale[0], 5, 3, runs)
    for vote in (0, 1):
        totals = np.rint(5 * results([0, 0, 0, 0, vote], protocol, runs, vote))
        known = noise.draw(seeded(vote, 2, runs), 0, runs).view(np.int64).sum(axis=0)
        test = stats.binomtest(int((totals - known >= 1).sum()), runs)
        hits.append(test.proportion_ci(0.999))
    return math.log(hits[1].low / hits[0].high)


def test_an_attack_stays_within_epsilon_and_catches_halved_noise():
    assert 0.88 < proven_epsilon(1.0) <= 1
    assert proven_epsilon(2.0) > 1.8


@pytest.mark.parametrize("scale", [0.01, 0.5, 3, 40, 3000])
@pytest.mark.parametrize("members, honest", [(4, 3), (12, 1)])
def test_the_margin_is_the_95_percent_point(scale, members, honest):
    law = stats.nbinom(members / honest, -math.expm1(-1 / scale))
    others = np.arange(law.isf(1e-12) + 1)

    def within(steps):
        return law.pmf(others) @ (law.cdf(others + steps) - law.cdf(others - steps - 1))

    margin = noise_of(scale, members, honest).margin()[0]
    assert within(margin) >= 0.95 > within(math.floor(margin * 0.997) - 1)


def test_the_interval_covers_the_mean_95_times_in_100():
    protocol = Exact(range=(-5, 20), dp_epsilon=2)
    margin = protocol.margin(Bounds.stated((-5, 20)), 4, 1)
    covered = np.abs(results([1, 2, 3, 10], protocol, 20_000, 5) - 4) <= margin
    assert covered.mean() == pytest.approx(0.95, abs=0.005)
    assert Exact().margin(UNIT, 4, 1) is None


@pytest.mark.parametrize("epsilon, parties", [(1e-9, 3), (1, 3), (1, 1000), (1e9, 10**6)])
@pytest.mark.parametrize("columns", [1, 5000])
def test_totals_far_outside_the_range_do_not_wrap(epsilon, parties, columns):
    code = Exact(dp_epsilon=epsilon * columns).encoding(UNIT, parties, columns)
    reach, noise = int(code.noise.reach[0]), code.noise
    assert code.bits <= 64
    assert stats.gamma(noise.shape, scale=noise.scale[0]).sf(reach) < 2.0**-100
    for value, far in ((0.0, -reach), (1.0, reach)):
        total = (int(code.encode(np.array([value]))[0]) * parties + far) % 2**64
        mean = code.mean(np.full(columns, total, np.uint64), parties)
        assert mean[0] == pytest.approx(value + far / code.scale[0] / parties)


def test_leaves_get_partners():
    star = hm.average(VOTES, [("a", name) for name in "bcde"], Exact(range=(0, 1), dp_epsilon=1))
    assert star.exposed == []


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--range 0 1 --dp-epsilon 0", "above 0"),
        ("--range 0 1 --dp-epsilon -1", "above 0"),
        ("--range 0 1 --dp-epsilon nan", "above 0"),
        ("--range 0 1 --dp-epsilon 1e-30", "more noise than exact can hold"),
        ("--range 0 1 --dp-epsilon 1 --decimals 14", "with the noise; at most 12"),
        ("--range 0 1 --dp-epsilon 1 --resist 5", "colluders"),
        ("--range 0 1 --dp-epsilon 1 --protocol opac", "needs the protocol exact"),
        ("--range 0 1 --dp-epsilon 1 --protocol dp", "needs the protocol exact"),
        ("--dp-epsilon 1", "--range"),
    ],
)
def test_refusals(cli, tmp_path, flags, cause):
    np.save(tmp_path / "votes.npy", np.array([*VOTES.values()], float))
    outcome = cli("average", tmp_path / "votes.npy", *flags.split())
    assert outcome.code == 2 and cause in " ".join(outcome.err.split())


def test_the_flag_chooses_exact(cli, tmp_path):
    np.save(tmp_path / "votes.npy", np.array([*VOTES.values()], float))
    flags = "--range 0 1 --dp-epsilon 1 --seed 1 --json"
    found = cli("average", tmp_path / "votes.npy", *flags.split()).json
    assert found["protocol"] == "exact" and [*found["mean"].values()] != [0.6]
    with pytest.raises(InputError, match="dp epsilon"):
        Exact(dp_epsilon=True)
