"""The test of a likelihood as a pure function, beside closed forms and statsmodels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from jax.scipy import stats as js
from scipy import stats

import jaxgof
from jaxgof import Likelihood, make_test

N = 100
X = np.random.default_rng(0).uniform(-1, 1, N)
DESIGN = sm.add_constant(X)
KEY = jax.random.key(0)


def line(p, x):
    return p[0] + p[1] * x


NORMAL = Likelihood(lambda p, x, y: js.norm.logpdf(y, line(p, x), jnp.exp(p[2])), np.zeros(3))
POISSON = Likelihood(
    lambda p, x, y: js.poisson.logpmf(y, jnp.exp(line(p, x))), np.zeros(2), discrete=True
)


def in_a_batch(test, y):
    return jax.vmap(test)(jax.random.split(KEY, len(y)), y)


def least_squares(y):
    fitted = DESIGN @ jnp.linalg.lstsq(DESIGN, y)[0]
    return (y - fitted) / jnp.std(y - fitted), fitted


@pytest.mark.slow
def test_a_normal_line_has_its_closed_form_its_level_and_power(rng):
    y = 30 + 5 * X + 3 * rng.normal(size=(1600, N))
    y[0, 5], y[1], y[2:100] = np.nan, 1 + X, X + rng.exponential(size=(98, N))
    result = in_a_batch(make_test(X, model=NORMAL, replications=19), y)
    assert list(np.flatnonzero(~result.converged)) == [0, 1]
    assert np.isnan(result.pvalue[:2]).all()
    residuals, fitted = least_squares(y[-1])
    np.testing.assert_allclose(result.residuals[-1], residuals, atol=1e-3)
    np.testing.assert_allclose(result.fitted[-1], fitted, atol=3e-3)
    assert np.mean(result.pvalue[2:100] <= 0.05) > 0.9
    assert 0.033 < np.mean(result.pvalue[100:] <= 0.05) < 0.067


@pytest.mark.slow
def test_derivatives_follow_the_estimate(rng):
    y, along = 1 + X + rng.normal(size=N), rng.normal(size=N)
    test = make_test(X, model=NORMAL, direction="forward", replications=1)
    slopes = jax.jvp(lambda y: test(KEY, y), (y,), (along,))[1]
    residuals, fitted = jax.jvp(least_squares, (y,), (along,))[1]
    np.testing.assert_allclose(slopes.residuals, residuals, atol=1e-3)
    np.testing.assert_allclose(slopes.fitted, fitted, atol=1e-3)
    # The statistic is of residuals that the refits' tables have moved a little, so it has no
    # closed form.
    above, below = (float(test(KEY, y + step * along).statistic) for step in (1e-4, -1e-4))
    assert slopes.statistic == pytest.approx((above - below) / 2e-4, rel=0.02)


@pytest.mark.slow
def test_counts_have_their_level_and_power(rng):
    mean = np.exp(1 + X)
    y = rng.poisson(mean, size=(1100, N)).astype(float)
    y[0, 0], y[1, 0], y[2:100] = 0.5, -1, rng.poisson(mean * rng.gamma(2, 0.5, (98, N)))
    result = in_a_batch(make_test(X, model=POISSON, statistic="omnibus", replications=99), y)
    assert list(np.flatnonzero(~result.converged)) == [0, 1]
    law = stats.poisson(sm.GLM(y[-1], DESIGN, sm.families.Poisson()).fit().mu)
    shares = stats.norm.cdf(result.residuals[-1])
    assert np.all((shares > law.cdf(y[-1] - 1) - 1e-3) & (shares < law.cdf(y[-1]) + 1e-3))
    np.testing.assert_array_equal(result.fitted[-1], law.median())
    assert np.mean(result.pvalue[2:100] <= 0.05) > 0.9
    assert 0.028 < np.mean(result.pvalue[100:] <= 0.05) < 0.072


@pytest.mark.slow
def test_a_mixture_that_has_lost_a_component_is_not_judged(rng):
    def log_prob(p, _, y):
        first = jax.nn.log_sigmoid(p[0]) + js.norm.logpdf(y, p[1], jnp.exp(p[2]))
        second = jax.nn.log_sigmoid(-p[0]) + js.norm.logpdf(y, p[3], jnp.exp(p[4]))
        return jnp.logaddexp(first, second)

    means = np.where(rng.uniform(size=(24, N)) < 0.36, 55, np.linspace(80, 200, 24)[:, None])
    model = Likelihood(log_prob, [0.0, 50.0, 2.0, 80.0, 2.0])
    result = in_a_batch(make_test(X, model=model, replications=19), rng.normal(means, 6))
    assert result.converged[0]
    assert np.sum(result.pvalue <= 0.05) <= 4


def beyond_a_line(shape):
    return Likelihood(lambda p, x, y: js.gamma.logpdf(y, shape, line(p, x), p[2]), [0.0, 1.0, 1.0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (beyond_a_line(1.0), "not regular"),
        (beyond_a_line(1.5), "not regular"),
        (Likelihood(lambda p, x, y: js.uniform.logpdf(y, 0, p), 1.0), "not regular"),
        (Likelihood(lambda p, x, y: -((y - p) ** 2), 0.0), "does not integrate to 1"),
        (Likelihood(lambda p, x, y: js.norm.logpdf(y, 0, p), 0.0), "not finite"),
        (Likelihood(lambda p, x, y: js.norm.logpdf(y, p.repeat(2)), np.zeros(50)), "three rows"),
    ],
    ids=["frontier", "threshold", "uniform", "unnormalised", "bad start", "too many"],
)
def test_other_likelihoods_are_refused_by_name(model, cause):
    with pytest.raises(ValueError, match=cause):
        make_test(X, model=model)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"law": "logistic", "bandwidth": 0.2}, "leave out law, bandwidth"),
        ({"calibration": "shared"}, "its fitted parameters"),
        ({"calibration": "limit"}, "its fitted parameters"),
    ],
)
def test_options_of_a_regression_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        make_test(X, model=NORMAL, **options)


@pytest.mark.float32
def test_float32_is_refused():
    with pytest.raises(ValueError, match="needs float64"):
        make_test(X, model=NORMAL)


@pytest.mark.parametrize("argument", ["model", "law", "regression"])
def test_a_study_points_here(argument):
    with pytest.raises(TypeError, match="make_test"):
        jaxgof.study(X, **{"regression": jnp.exp, argument: NORMAL})
