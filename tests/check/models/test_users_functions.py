"""A user's likelihood or curve gives the right answer, or an error that names the cause."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats as jax_stats
from scipy import signal, stats

from jaxgof import Curve, Likelihood, check

QUICK = {"replications": 99}
X = np.linspace(1, 5, 200)
E = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(200) + 0.5) / 200))
Y = 2 + X + E / 2


def line(p, x, y):
    return jax_stats.norm.logpdf(y, p[0] + p[1] * x, jnp.exp(p[2]))


LINE = Likelihood(line, np.zeros(3))


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e3, 1e7, 1e12])
def test_the_maximum_is_found_in_any_units(unit):
    result = check(X, unit * Y, model=LINE, **QUICK)
    slope, level = np.polyfit(X, Y, 1)
    np.testing.assert_allclose(result.parameters[:2] / unit, [level, slope], atol=1e-3)
    assert not result.rejected and not result.notes


@pytest.mark.slow
def test_a_series_takes_its_past_as_a_covariate_and_not_from_y():
    y = signal.lfilter([1], [1, -0.6], E)
    lagged = Likelihood(lambda p, x, y: line(p, jnp.r_[0, y[:-1]], y), np.zeros(3))
    with pytest.raises(ValueError, match="reads the responses of other rows"):
        check(y, model=lagged)
    result = check(y[:-1], y[1:], model=LINE, **QUICK)
    assert (result.rejected, result.reliable) == (False, True)
    assert result.parameters[1] == pytest.approx(np.polyfit(y[:-1], y[1:], 1)[0], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["likelihood", "curve"])
@pytest.mark.parametrize("flaw", ["centres", "shifts", "changes"])
def test_a_function_that_would_not_repeat_itself_predicts_no_new_rows(kind, flaw):
    power = [1.0]

    def covariate(x):
        return {"centres": x - x.mean(), "shifts": x - x.min(), "changes": x ** power[0]}[flaw]

    model = Curve(lambda x, a, b: a + b * covariate(x), [0, 1])
    if kind == "likelihood":
        model = Likelihood(lambda p, x, y: line(p, covariate(x), y), np.zeros(3))
    result, power[0] = check(X, Y, model=model, **QUICK), 2.0
    with pytest.raises(ValueError, match="no longer gives what it gave in the fit"):
        result.predict(X[:3])


@pytest.mark.slow
def test_a_categorical_keeps_its_codes():
    doses = pd.Categorical.from_codes(np.arange(200) % 3, ["low", "mid", "high"], ordered=True)
    means = Likelihood(lambda p, x, y: line([p[x.astype(int)], 0, p[3]], x, y), np.zeros(4))
    result = check(pd.Series(doses, name="dose"), 10.0 * doses.codes + E, model=means, **QUICK)
    np.testing.assert_allclose(result.parameters[:3], [0, 10, 20], atol=0.3)
    assert "dose: 0 is low, 1 is mid, 2 is high" in str(result)
    assert result.predict(["high"]).quantile(0.5) == pytest.approx(result.parameters[2], abs=1e-3)


@pytest.mark.slow
def test_far_tails_keep_their_digits():
    result, z = check(X, Y, model=LINE, **QUICK), np.array([4.0, 6, 8])
    level, slope, log_sd = result.parameters
    law, middle = result.predict([3.0]), level + 3 * slope
    np.testing.assert_allclose(law.sf(middle + z * np.exp(log_sd))[:, 0], stats.norm.sf(z), 1e-3)
    np.testing.assert_allclose(law.cdf(middle - z * np.exp(log_sd))[:, 0], stats.norm.sf(z), 1e-3)


@pytest.mark.slow
def test_a_category_without_rows_is_not_predicted():
    doses = pd.Series(pd.Categorical.from_codes(np.arange(200) % 2, ["low", "mid", "high"]))
    with pytest.raises(ValueError, match="'high' at row 0, a level that no row"):
        check(doses, E, model=LINE, **QUICK).predict(["high"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rounding_makes_no_heap_among_quantile_residuals(rng):
    x = rng.normal(20, 3, 200).round(1)
    change = Likelihood(lambda p, x, y: line([p[0], 1, p[1]], x, y), np.zeros(2))
    assert check(x, (x + 1.5 * E).round(1), model=change, **QUICK).pvalue > 0.05


def test_more_parameters_than_rows_are_refused_before_the_fit():
    model = Likelihood(lambda p, x, y: line(p, x, y) + 0 * p.sum(), np.zeros(60))
    with pytest.raises(ValueError, match="60 parameters for 50 rows"):
        check(X[:50], Y[:50], model=model)
