"""Coefficients, against other libraries and against likelihoods that are maximised here."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats

from jaxgof import Curve, Intervals, check
from jaxgof._core.penalised import scoring

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N, QUICK = 200, {"replications": 9, "alpha": 0.1}
STATED = {"model": "linear", "scale": "constant"} | QUICK


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame({"dose": rng.uniform(0, 2, N), "site": rng.choice(list("abc"), N)})
    frame = frame.assign(subject=np.arange(N) // 5, stamp=1.7e9 + 3600.0 * np.arange(N))
    return frame.assign(y=1e4 + 3 * frame.dose + (frame.site == "b") + rng.normal(size=N))


def table_of(result):
    return pd.DataFrame(result.coefficients).set_index("term").astype(float)


def assert_same_table(result, fitted, rtol=1e-5):
    theirs = pd.concat([fitted.params, fitted.bse, fitted.conf_int()], axis=1)
    theirs = theirs.rename({"Intercept": "intercept"})
    np.testing.assert_allclose(table_of(result).loc[theirs.index], theirs, rtol=rtol, atol=1e-5)


@pytest.mark.parametrize(
    "terms", ["dose + site", "dose - 1", "site - 1 + dose", "dose + C(subject)", "C(subject) - 1"]
)
def test_a_normal_linear_model_has_the_table_of_statsmodels(terms, frame):
    fitted = smf.ols(f"y ~ {terms}", frame).fit()
    result = check(fitted, scale="constant", **QUICK)
    assert_same_table(result, fitted)
    limits = np.sqrt(fitted.ssr / stats.chi2.ppf([0.975, 0.025], fitted.df_resid))
    scale = table_of(result).loc["scale", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(scale, [fitted.scale**0.5, *limits], rtol=1e-5)


def test_levels_and_slopes_have_the_users_names_and_units(frame):
    table = table_of(check(frame[["site", "dose", "stamp"]], frame.y, **STATED))
    assert list(table.index) == ["intercept", "site[b]", "site[c]", "dose", "stamp", "scale"]
    fitted = smf.ols("y ~ site + dose + I((stamp - 1.7e9) / 1e5)", frame).fit()
    expected = np.c_[fitted.params, fitted.bse][1:] * [[1], [1], [1], [1e-5]]
    np.testing.assert_allclose(table.iloc[1:5, :2], expected, rtol=1e-5)


def test_slopes_that_repeat_each_other_have_no_error(frame):
    x = frame[["dose", "stamp"]].assign(twice=2 * frame.dose)
    table = table_of(result := check(x, frame.y, **STATED))
    assert list(table.index[table.isna().all(axis=1)]) == ["dose", "twice"]
    with pytest.warns(UserWarning, match="repeat others in the data, and do not at row 1:"):
        result.predict(x[:2].assign(twice=x.twice[0]))


def test_pairs_have_students_paired_interval(rng):
    arm, pair = np.tile(["a", "b"], 10), np.arange(20) // 2
    y = (arm == "b") + 2 * rng.normal(size=10)[pair] + rng.normal(size=20)
    table = table_of(check({"arm": arm}, y, groups=pair, **STATED))
    expected = stats.ttest_rel(y[1::2], y[::2]).confidence_interval()
    np.testing.assert_allclose(table.loc["arm[b]", ["lower", "upper"]], expected, atol=0.01)


def test_groups_have_the_estimates_of_reml(frame, rng):
    levels, slopes = rng.normal(size=(2, N))[:, frame.subject] * [[2], [3]]
    frame = frame.assign(
        y=frame.y + levels + slopes * frame.dose, dose=frame.dose - frame.dose.mean()
    )
    mixed = smf.mixedlm("y ~ dose", frame, groups="subject", re_formula="~dose").fit()
    table = table_of(check(frame[["dose", "subject"]], frame.y, groups="subject", **STATED))
    expected = [*mixed.fe_params, mixed.scale**0.5, *np.sqrt(np.diagonal(mixed.cov_re))]
    np.testing.assert_allclose(table.estimate, expected, rtol=5e-3)
    np.testing.assert_allclose(table.standard_error[:2], mixed.bse_fe, rtol=0.02)


def test_dependent_rows_have_cluster_robust_errors(frame, rng):
    frame = frame.assign(y=frame.y + 2 * rng.normal(size=N)[frame.subject])
    fitted = smf.ols("y ~ dose", frame).fit(cov_type="cluster", cov_kwds={"groups": frame.subject})
    result = check(frame[["dose", "subject"]], frame.y, groups="subject", dependent=True, **STATED)
    np.testing.assert_allclose(
        table_of(result).iloc[:2, :2], np.c_[fitted.params, fitted.bse], 5e-3
    )


def maximum_of(log_likelihood, start):
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 5000}
    return optimize.minimize(
        lambda p: -log_likelihood(p), start, method="Nelder-Mead", options=options
    )


def test_a_censored_skewed_law_has_its_likelihoods_estimates(rng):
    x = rng.uniform(size=N)
    y = np.minimum(1 + 2 * x - rng.gumbel(size=N) / 2, 1.8)

    def log_likelihood(p):
        """REML's term for two coefficients is twice the log scale."""
        law = stats.gumbel_l(p[0] + p[1] * x, np.exp(p[2]))
        return np.where(y < 1.8, law.logpdf(y), law.logsf(y)).sum() + 2 * p[2]

    best = maximum_of(log_likelihood, [1, 2, 0]).x
    errors = np.sqrt(
        np.diagonal(np.linalg.inv(-sm.tools.numdiff.approx_hess(best, log_likelihood)))
    )
    table = table_of(check(x, Intervals.censored(y, right=y == 1.8), "gumbel_min", **STATED))
    np.testing.assert_allclose(table.estimate, [*best[:2], np.exp(best[2])], rtol=1e-3)
    np.testing.assert_allclose(table.standard_error[:2], errors[:2], rtol=5e-3)


@pytest.mark.slow
def test_a_trend_in_maxima_has_its_profile_likelihoods_shape(rng):
    x = np.linspace(0, 1, 150)
    y = stats.genextreme(-0.1, 30 + 6 * x, 8).rvs(random_state=rng)

    def log_likelihood(p, c):
        return stats.genextreme.logpdf(y, c, p[0] + p[1] * x, p[2]).sum()

    best = maximum_of(lambda p: log_likelihood(p, p[3]), [30, 6, 8, 0])
    table = table_of(check(x, y, "gev", **STATED))
    assert list(table.index) == ["intercept", "x", "scale", "c"]
    assert np.all(abs(table.estimate - best.x) < 0.15 * table.standard_error)
    for c in table.loc["c", ["lower", "upper"]]:
        loss = maximum_of(lambda p, c=c: log_likelihood(p, c), [30, 6, 12]).fun - best.fun
        assert np.sqrt(2 * loss) == pytest.approx(1.96, abs=0.12)


def test_a_curve_has_the_errors_of_least_squares(frame, rng):
    y = 2 * np.exp(frame.dose) + rng.normal(size=N)
    best, covariance = optimize.curve_fit(lambda x, a, b: a * np.exp(b * x), frame.dose, y)
    curve = Curve(lambda x, a, b: a * jnp.exp(b * x), [1, 1])
    table = table_of(check(frame.dose, y, model=curve, scale="constant", **QUICK))
    expected = np.c_[best, np.sqrt(np.diagonal(covariance))]
    np.testing.assert_allclose(table.loc[["a", "b"]].iloc[:, :2], expected, rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_power_of_a_sample_is_scipys(seed):
    y = 1e3 * np.exp(np.random.default_rng(seed).normal(size=120))
    transformed, power, limits = stats.boxcox(y, alpha=0.05)
    table = table_of(check(y, box_cox=True, **QUICK))
    found = table.loc["power", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(found, [power, *limits], atol=2e-3)
    np.testing.assert_allclose(
        table.estimate[:2], [transformed.mean(), transformed.std(ddof=1)], 1e-3
    )


def test_a_smooth_model_has_the_slope_of_its_nearest_line(frame):
    y = frame.y + 20 * frame.dose**2
    table = table_of(check(frame.dose, y, scale="constant", **QUICK))
    assert table.estimate["dose"] == pytest.approx(np.polyfit(frame.dose, y, 1)[0], rel=1e-4)


def test_a_law_with_an_edge_finds_it(rng):
    x = rng.uniform(size=1000)
    table = table_of(check(x, 1 + 2 * x + rng.exponential(size=1000), "exponential", **STATED))
    # Least squares would have standard errors of 0.06 and 0.11.
    np.testing.assert_allclose(table.estimate[:2], [1, 2], atol=0.015)


def test_a_fit_that_does_not_converge_says_so(frame, monkeypatch):
    monkeypatch.setattr(scoring, "_ROUNDS", 1)
    result = check(frame.dose, frame.y, "gumbel", **STATED)
    with pytest.raises(ValueError, match="did not converge"):
        result.predict()


@pytest.mark.slow
def test_an_entry_that_hides_no_row_changes_nothing(rng):
    x = rng.uniform(size=300)
    y = np.sin(9 * x) + np.exp(2 * x) * rng.normal(size=300) / 4
    entered, plain = (
        check(x, each, replications=99) for each in (Intervals.censored(y, entry=-50), y)
    )
    assert not entered.rejected
    laws = entered.predict(), plain.predict()
    np.testing.assert_allclose(*(law.quantile([0.05, 0.95]) for law in laws), atol=0.01)
    # Limits under an entry rest on the observed information, and the others on the expected.
    np.testing.assert_allclose(*(np.ptp(law.interval(), axis=0) for law in laws), rtol=0.1)
    assert set(entered.parameters) == {"coefficient", "log_scale"}


def test_a_level_whose_rows_are_all_censored_has_no_estimate(frame):
    y = Intervals.censored(frame.y, right=frame.site == "c")
    result = check(frame[["dose", "site"]], y, **STATED)
    table = table_of(result)
    assert list(table.index[table.estimate.isna()]) == ["site[c]"]
    with pytest.warns(UserWarning, match="at position 1 means nothing"):
        result.predict({"dose": 1.0, "site": ["a", "c"]})


@pytest.mark.slow
def test_small_groups_do_not_drive_a_shape_to_a_spike(rng):
    x, group = rng.normal(size=160), np.arange(160) // 4
    y = x + 2 * rng.normal(size=40)[group] + rng.gumbel(size=160)
    shape = table_of(check(x, y, "gev", groups=group, **STATED)).loc["c"]
    assert -0.5 < shape.lower < 0 < shape.upper
