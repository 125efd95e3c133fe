import math

import numpy as np
import pytest
from scipy import integrate, stats

from hushmean import OPAC, InputError
from hushmean.protocol.noise.catalog import NOISES, noise_law
from hushmean.protocol.noise.draws import SeededDraws

TRUTH = {
    "uniform": stats.uniform(-math.sqrt(3), 2 * math.sqrt(3)),
    "normal": stats.norm(),
    "laplace": stats.laplace(scale=1 / math.sqrt(2)),
}
GRID = np.array([2.0**-42])


def sample(law, round_=0):
    draws = SeededDraws.for_nodes(1, np.arange(50_000), 1)
    return law.draw(draws, round_, np.ones(1), GRID).ravel()


@pytest.mark.parametrize("name", TRUTH)
def test_draws_follow_their_law_and_fill_the_grid(name):
    noise = sample(NOISES[name])
    assert stats.kstest(noise, TRUTH[name].cdf).pvalue > 0.001
    steps = noise / GRID
    assert (steps == np.rint(steps)).all()
    assert stats.chisquare(np.bincount(steps.astype(np.int64) % 256)).pvalue > 0.001
    assert abs(np.corrcoef(noise, sample(NOISES[name], round_=1))[0, 1]) < 0.02


@pytest.mark.parametrize("name", TRUTH)
@pytest.mark.parametrize("epsilon", [0.01, 0.2, 1.0, 3.0])
def test_closed_forms_match_integration_and_the_numerical_search(name, epsilon):
    reach = min(epsilon, TRUTH[name].support()[1])
    mass = 2 * integrate.quad(TRUTH[name].pdf, 0, reach)[0]
    assert NOISES[name].disclosure(5 * epsilon, sigma=5) == pytest.approx(mass, abs=1e-9)
    assert noise_law(TRUTH[name]).disclosure(epsilon) == pytest.approx(mass, abs=1e-9)


def test_uniform_noise_is_best_only_up_to_one_and_a_half_sigma():
    uniform, normal = NOISES["uniform"].disclosure, NOISES["normal"].disclosure
    assert uniform(1.49) < normal(1.49)
    assert uniform(1.51) > normal(1.51)


def test_a_skewed_law_has_its_best_window_where_the_densities_are_equal():
    shape = stats.gamma(2, scale=3)
    law, reach = noise_law(shape), 0.2 * shape.std() / 3
    # x·exp(−x) is equal at a and a + 2r when a = 2r / (exp(2r) − 1).
    start = 2 * reach / math.expm1(2 * reach)
    expected = stats.gamma(2).cdf(start + 2 * reach) - stats.gamma(2).cdf(start)
    assert law.disclosure(0.2) == pytest.approx(expected, abs=1e-10)
    noise = sample(law)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.02)
    assert np.mean(abs(noise - law.best_guess(0.2)) <= 0.2) == pytest.approx(expected, abs=0.008)


def test_the_narrow_far_hump_of_a_mixture_is_found():
    humps = [stats.Normal(mu=0, sigma=1), stats.Normal(mu=40, sigma=0.001)]
    mixture = stats.Mixture(humps, weights=[0.9, 0.1])
    epsilon = 0.01 / mixture.standard_deviation()
    assert noise_law(mixture).disclosure(epsilon) == pytest.approx(0.1, abs=1e-6)


@pytest.mark.parametrize("noise", ["cauchy", 3, stats.poisson(3), stats.gamma, stats.norm(0, -1)])
def test_what_is_no_continuous_law_is_refused(noise):
    with pytest.raises(InputError, match="noise must be"):
        OPAC(noise=noise)
