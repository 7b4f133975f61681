"""Predictions, against textbook formulas and published figures."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from jax.scipy import stats as js
from scipy import signal, stats

from jaxgof import Curve, Likelihood, check, error_test

DATA = Path(__file__).parents[2] / "data"
N, QUICK = 200, {"replications": 9, "alpha": 0.1}
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame({"dose": rng.uniform(0, 2, N), "site": rng.choice(list("abc"), N)})
    frame["subject"] = np.arange(N) // 5
    return frame.assign(y=np.exp(frame.dose) + (frame.site == "b") + rng.normal(size=N) / 2)


@quiet
@pytest.mark.parametrize("formula", ["y ~ np.exp(dose) + site", "y ~ np.exp(dose) + C(subject)"])
def test_a_normal_linear_model_has_the_textbook_interval(formula, frame):
    fitted, new = smf.ols(formula, frame).fit(), frame[:7].assign(dose=np.linspace(0.1, 1.9, 7))
    law, expected = (
        check(fitted, scale="constant", **QUICK).predict(new),
        fitted.get_prediction(new),
    )
    np.testing.assert_allclose(
        np.transpose(law.interval(0.9)), expected.conf_int(True, 0.1), rtol=1e-6
    )
    np.testing.assert_allclose(
        np.transpose(law.quantile_interval(0.5)), expected.conf_int(), rtol=1e-5
    )


@quiet
def test_a_skewed_law_has_its_quantiles_where_they_belong(rng):
    x = rng.uniform(size=3000)
    y = np.sin(4 * x) + np.exp(x) * rng.gumbel(size=3000)
    result, new = check(x, y, "gumbel", **QUICK), np.array([0.2, 0.5, 0.8])
    law, truth = result.predict(new), stats.gumbel_r(np.sin(4 * new), np.exp(new))
    np.testing.assert_allclose(
        truth.cdf(law.quantile([0.05, 0.95])).T, [[0.05, 0.95]] * 3, atol=0.025
    )
    np.testing.assert_allclose(law.cdf(law.quantile(0.3)), 0.3)
    np.testing.assert_allclose(law.sf(1.0) + law.cdf(1.0), 1)
    np.testing.assert_allclose(
        np.exp(law.logpdf(1.0)), (law.cdf(1.001) - law.cdf(0.999)) / 0.002, rtol=1e-4
    )
    assert (
        stats.kstest(law.cdf(law.sample(jax.random.key(0), 300)).ravel(), "uniform").pvalue > 0.01
    )
    assert np.mean(y < result.predict(empirical=True).quantile(0.05)) == pytest.approx(
        0.05, abs=0.004
    )


@quiet
@pytest.mark.parametrize("model", ["smooth", "groups", "curve", "kernel"])
def test_the_datas_rows_as_new_ones_have_the_datas_own_laws(model, frame):
    y, curve = frame.y * (1 + frame.dose), Curve(lambda x, a, b: a * jnp.exp(b * x), [1, 1])
    result = {
        "smooth": lambda: check(frame[["dose", "site"]], y, **QUICK),
        "groups": lambda: check(frame[["dose", "subject"]], y, groups="subject", **QUICK),
        "curve": lambda: check(frame.dose, y, model=curve, **QUICK),
        "kernel": lambda: error_test(frame.dose, y, scale="local", **QUICK),
    }[model]()
    own, new = result.predict(), result.predict(frame[::-1][frame.columns[::-1]])
    np.testing.assert_allclose(new.quantile(0.5)[::-1], result.fitted, atol=1e-6)
    np.testing.assert_allclose(new.quantile(0.9)[::-1], own.quantile(0.9), rtol=0.01)


@quiet
def test_a_normal_likelihood_comes_near_the_textbook_interval(rng):
    x, new = rng.uniform(size=40), np.array([0.1, 0.5, 0.9])
    y = x + rng.normal(size=40)
    model = Likelihood(lambda p, x, y: js.norm.logpdf(y, p[0] + p[1] * x, p[2]), [0, 0, 1])
    expected = (
        sm.OLS(y, sm.add_constant(x)).fit().get_prediction(sm.add_constant(new)).conf_int(True, 0.1)
    )
    law = check(x, y, model=model, **QUICK).predict(new)
    np.testing.assert_allclose(np.transpose(law.interval(0.9)), expected, atol=0.05)


@quiet
def test_the_next_step_of_a_series(rng):
    y = signal.lfilter([1], [1, -0.8], rng.normal(size=1000))
    result = check(y, time=np.arange(1000), **QUICK)
    np.testing.assert_allclose(
        np.ravel(result.predict([1000]).interval(0.9)),
        0.8 * y[-1] + np.array([-1.645, 1.645]),
        atol=0.25,
    )
    with pytest.raises(ValueError, match="next step"):
        result.predict([1005])


@quiet
@pytest.mark.slow
def test_port_piries_hundred_year_level():
    """Coles (2001, section 3.4.1) has 4.69 m, with the profile interval 4.50 to 5.27."""
    law = check(pd.read_csv(DATA / "port_pirie.csv").level, law="genextreme", **QUICK).predict()
    assert law.quantile(0.99)[0] == pytest.approx(4.69, abs=0.01)
    assert [each[0] for each in law.quantile_interval(0.99)] == pytest.approx([4.5, 5.27], abs=0.15)


@quiet
def test_box_and_coxs_poisons():
    """Box and Cox (1964, section 4.1) have -0.75, with the interval -1.13 to -0.37."""
    poisons = pd.read_csv(DATA / "poisons.csv", dtype={"poison": str})
    x, options = poisons[["poison", "treat"]], {"model": "linear", "scale": "constant"} | QUICK
    found = check(x, poisons.time, box_cox=True, **options).to_dict()["box_cox"]
    assert found["estimate"] == pytest.approx(-0.75, abs=0.005)
    assert found["interval"] == pytest.approx([-1.13, -0.37], abs=0.04)
    logs, fixed = (
        check(x, np.log(poisons.time), **options),
        check(x, poisons.time, box_cox=0, **options),
    )
    assert fixed.statistic == logs.statistic
    np.testing.assert_allclose(fixed.predict(x).interval(), np.exp(logs.predict(x).interval()))
    with pytest.raises(ValueError, match="positive values"):
        check(x, poisons.time - 0.3, box_cox=True)


def test_what_is_wrong_with_new_rows_is_named(frame):
    result = check(frame[["dose", "site"]], frame.y, replications=99)
    with pytest.raises(ValueError, match="'d' at row 0"):
        result.predict({"dose": 1.0, "site": "d"})
    with pytest.raises(ValueError, match="no column site"):
        result.predict({"dose": [1.0], "place": ["a"]})
    with pytest.raises(ValueError, match="dose is missing"):
        result.predict({"dose": np.nan, "site": "a"})
    with pytest.warns(UserWarning, match="outside the data's range at row 1"):
        result.predict({"dose": [1.0, 9.0], "site": "a"})
    with pytest.raises(ValueError, match="no tail beyond"):
        result.predict(empirical=True).quantile(0.9999)
    with pytest.warns(UserWarning, match="rejected"):
        check(frame[["dose", "site"]], frame.y, "gumbel", replications=99).predict()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_advice_names_the_power_that_fits():
    x, y = pytest.importorskip("sklearn.datasets").load_diabetes(return_X_y=True)
    result = check(x, y, model="linear", replications=19)
    (advice,) = (each.remedy for each in result.diagnostics if each.code == "logs")
    assert "box_cox=0.5" in advice
