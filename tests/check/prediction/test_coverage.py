"""Limits hold what they say that they hold, on data whose law is known."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as jax_stats
from levels import assert_coverage
from samples import censored_at
from scipy import stats

from jaxgof import Likelihood, check

pytestmark = [pytest.mark.simulation, pytest.mark.filterwarnings("ignore::UserWarning")]
NEW = 0.9
LINE = Likelihood(
    lambda p, x, y: jax_stats.norm.logpdf(y, p[0] + p[1] * x, jnp.exp(p[2])), np.zeros(3)
)

# For each case: the true law at x, the number of rows, and the options of `check`.
CASES = {
    "Gumbel line": (stats.gumbel_r, 25, {"law": "gumbel", "model": "linear", "scale": "constant"}),
    "likelihood": (stats.norm, 25, {"model": LINE}),
    "censored": (stats.norm, 60, {"model": "linear", "scale": "constant"}),
    "changing spread": (lambda x: stats.norm(np.sin(3 * x), np.exp(2 * x)), 120, {}),
    "Box-Cox": (
        lambda x: stats.lognorm(1, scale=np.exp(x / 5)),
        120,
        {"box_cox": True, "model": "linear"},
    ),
}


def predictions(case, count, rng):
    law_at, n, options = CASES[case]
    x = np.linspace(0, 1, n)
    for _ in range(count):
        y = law_at(x).rvs(random_state=rng)
        if case == "censored":
            y = censored_at(0.5, y)
        yield check(x, y, replications=19, **options).predict([NEW])


@pytest.mark.parametrize("case", ["Gumbel line", "likelihood"])
def test_an_interval_holds_its_share_of_new_responses(case, rng):
    """In so few rows the fitted law's own quantiles hold about 85%."""
    truth = CASES[case][0](NEW)
    limits = [law.interval(0.9) for law in predictions(case, 100, rng)]
    shares = np.diff(truth.cdf(limits), axis=1)
    assert abs(shares.mean() - 0.9) < 3 * stats.sem(shares).item() < 0.025


@pytest.mark.parametrize(
    ("case", "count"),
    [
        ("Gumbel line", 150),
        ("likelihood", 150),
        ("changing spread", 100),
        ("censored", 100),
        ("Box-Cox", 60),
    ],
)
def test_confidence_limits_hold_a_far_quantile(case, count, rng):
    truth = CASES[case][0](NEW).ppf(0.99)
    low, high = np.hstack([law.quantile_interval(0.99) for law in predictions(case, count, rng)])
    assert_coverage((low < truth) & (truth < high), 0.95)


def test_censoring_widens_the_limits(rng):
    x = np.linspace(0, 1, 200)
    y = rng.normal(x)

    def width_over_scale(y):
        result = check(x, y, model="linear", scale="constant", replications=19)
        return np.ptp(result.predict([NEW]).quantile_interval(0.9)) / result.scale

    # Half of the rows are hidden, and with them about half of the information.
    ratio = width_over_scale(censored_at(0.5, y)) / width_over_scale(y)
    assert 1.2 < ratio < 2
