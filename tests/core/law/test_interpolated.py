"""Laws with no JAX formula."""

import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import special, stats

import jaxgof

LEVELS = np.array([1e-4, 0.02, 0.3, 0.5, 0.77, 0.999])


class Parabola(stats.rv_continuous):
    def _pdf(self, x):
        return 0.75 * (1 - x**2)


@pytest.mark.parametrize(
    "law",
    [
        stats.norminvgauss(1.5, 0.5, loc=-300, scale=0.01),
        stats.rice(1, scale=1e5),
        stats.triang(0.3),
        stats.arcsine(9.573, 0.387),
        stats.beta(2.31, 0.627),
        stats.fatiguelife(29),
        stats.tukeylambda(-0.2),  # whose density levels off far out
        Parabola(a=-1, b=1)(),
    ],
    ids=lambda law: law.dist.name,
)
@pytest.mark.slow
def test_scipys_laws_keep_their_cdf(law):
    np.testing.assert_allclose(jaxgof.as_law(law).cdf(law.ppf(LEVELS)), LEVELS, atol=1e-6)


def test_scipys_names_are_names():
    expected = stats.norminvgauss(1.5, 0.5).cdf(0.3)
    np.testing.assert_allclose(jaxgof.as_law("norminvgauss:1.5,0.5").cdf(0.3), expected, atol=1e-7)


def test_any_object_with_a_logpdf(rng):
    estimate = stats.gaussian_kde(rng.standard_t(5, 100))
    expected = estimate.integrate_box_1d(-np.inf, 0.4)
    np.testing.assert_allclose(jaxgof.as_law(estimate).cdf(0.4), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "logpdf"),
    [
        ("laplace", lambda x: -x if x > 0 else x),
        ("t:3", lambda x: -2 * math.log(1 + x * x / 3)),
        ("huber", lambda x: -special.huber(1.345, x)),
        ("gumbel", lambda x: np.log(stats.gumbel_r.pdf(x))),
    ],
)
def test_the_statistic_is_that_of_the_formula(name, logpdf):
    exact, sampled = (jaxgof.Transform(jaxgof.as_law(law), True) for law in (name, logpdf))
    errors = exact.law.sample(jax.random.key(0), (20, 100))
    found = jax.jit(jax.vmap(sampled.statistic))(errors)
    np.testing.assert_allclose(found, jax.vmap(exact.statistic)(errors), rtol=1e-5)


@pytest.mark.float32
def test_the_score_comes_by_autodiff_under_jit_and_after_pickling():
    law = pickle.loads(pickle.dumps(jaxgof.as_law(lambda x: stats.logistic.logpdf(x))))
    x = np.array([-3.0, 0.2, 5.0])
    np.testing.assert_allclose(jax.jit(jax.vmap(law.score))(x), np.tanh(x / 2), rtol=1e-3)


def test_a_changed_function_is_not_served_stale():
    widths = [1.0]

    def logpdf(x):
        return stats.norm.logpdf(x, scale=widths[0])

    assert jaxgof.as_law(logpdf) is jaxgof.as_law(logpdf)
    widths[0] = 2.0
    np.testing.assert_allclose(jaxgof.as_law(logpdf).cdf(2.0), stats.norm.cdf(1))


@pytest.mark.slow
def test_rounding_far_out_is_no_fault_of_the_law(rng):
    points = rng.standard_t(5, 2000)
    estimate = jaxgof.Law(lambda x: jax.nn.logsumexp(-(((x - points) / 0.3) ** 2) / 2))
    np.testing.assert_allclose(estimate.cdf(1.0), stats.norm.cdf(1, points, 0.3).mean(), atol=1e-7)
    box = jaxgof.Law(lambda x: jnp.log(norm.cdf((x + 1) / 0.2) - norm.cdf((x - 1) / 0.2)))
    np.testing.assert_allclose(box.cdf(-1.0), 0.1 * stats.norm.pdf(0), atol=1e-7)
    for law in (estimate, box):
        assert np.isfinite(jaxgof.Transform(law).statistic(law.sample(jax.random.key(0), 50)))


def test_a_law_of_a_vector_is_refused():
    numpyro = pytest.importorskip("numpyro.distributions")
    with pytest.raises(ValueError, match="event shape"):
        jaxgof.as_law(numpyro.StudentT(4).expand([50]).to_event(1))


def test_a_flicker_with_next_to_no_mass_is_put_up_with():
    def logpdf(x):
        return stats.t.logpdf(x, 3) + 0.1 * np.sign(np.sin(1e11 * x)) * ((x > 150) & (x < 250))

    x = np.array([-3.0, 0.0, 2.0, 100.0, 200.0])
    np.testing.assert_allclose(jaxgof.Law(logpdf).cdf(x), stats.t.cdf(x, 3), atol=1e-6)
