"""Each row's law by quadrature, against SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as js
from scipy import stats

from jaxgof._core.likelihood.density import Density
from jaxgof._core.likelihood.row_laws import RowLaws

A = np.geomspace(0.4, 60, 40)
# The log-density at the parameter a; SciPy's law; and whether it is discrete.
LAWS = {
    "far and narrow": (
        lambda a, y: js.norm.logpdf(y, 1e4 * a, 1e-2),
        stats.norm(1e4 * A, 1e-2),
        False,
    ),
    "cauchy": (lambda a, y: js.cauchy.logpdf(y, 0, a), stats.cauchy(0, A), False),
    "gamma": (lambda a, y: js.gamma.logpdf(y, a), stats.gamma(A), False),
    "moving end": (lambda a, y: js.expon.logpdf(y, a), stats.expon(A), False),
    "uniform": (lambda a, y: js.uniform.logpdf(y, -a, 3 * a), stats.uniform(-A, 3 * A), False),
    "poisson": (lambda a, y: js.poisson.logpmf(y, a**3), stats.poisson(A**3), True),
    "binomial": (
        lambda a, y: js.binom.logpmf(y, jnp.ceil(a), 0.8),
        stats.binom(np.ceil(A).astype(int), 0.8),
        True,
    ),
}


def row_laws(log_prob, y, discrete=False, entry=None, **options):
    support = (0 if discrete else -np.inf, np.inf)
    density = Density.of(
        lambda _, a, y: log_prob(a, y),
        np.zeros(0),
        A,
        len(A),
        support=support,
        discrete=discrete,
        **options,
    )
    return RowLaws(density, np.zeros(0), y, entry)


@pytest.mark.parametrize("name", LAWS)
def test_cdf_and_quantiles_are_scipys(name, rng):
    log_prob, expected, discrete = LAWS[name]
    y = expected.rvs(random_state=rng).astype(float)
    laws, tolerance = row_laws(log_prob, y, discrete), 1e-3 if discrete else 2e-5
    np.testing.assert_allclose(laws.mass, 1, atol=tolerance)
    lower, upper = stats.norm.cdf(laws.normal_ends(y, y))
    np.testing.assert_allclose(lower, expected.cdf(y - discrete), atol=tolerance)
    np.testing.assert_allclose(upper, expected.cdf(y), atol=tolerance)
    z = np.array([[-2.5], [0.3], [3.0]])
    found = laws.at_scores(z, exactly=True)
    assert np.all(expected.cdf(found) > stats.norm.cdf(z) - tolerance)
    assert np.all(expected.cdf(found - discrete) < stats.norm.cdf(z) + tolerance)


def test_an_atom_beside_a_density(rng):
    def log_prob(a, y):
        return jnp.where(y == 0, np.log(0.3), np.log(0.7) + js.gamma.logpdf(y, 2, scale=a))

    y = rng.gamma(2, A) * (np.arange(len(A)) % 3 > 0)
    laws = row_laws(log_prob, y, atoms=(0.0,))
    lower, upper = stats.norm.cdf(laws.normal_ends(y, y))
    np.testing.assert_allclose(upper, 0.3 + 0.7 * stats.gamma.cdf(y, 2, scale=A), atol=1e-5)
    np.testing.assert_allclose(lower, np.where(y == 0, 0, upper), atol=1e-9)
    dry, wet = laws.at_scores(stats.norm.ppf([[0.29], [0.65]]), exactly=True)
    assert not dry.any()
    np.testing.assert_allclose(wet, stats.gamma.median(2, scale=A), rtol=1e-4)


def test_entry_cuts_the_law(rng):
    y = 4 + rng.exponential(A)
    laws = row_laws(lambda a, y: js.expon.logpdf(y, 0, a), y, entry=np.full(len(A), 4.0))
    np.testing.assert_allclose(
        stats.norm.sf(laws.normal_ends(y, y)[0]), np.exp((4 - y) / A), rtol=1e-2
    )
