"""Fitted models of other libraries. Each adapter also checks its own log-likelihood."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.discrete import truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

from jaxgof import Curve, check, compare

pytestmark = pytest.mark.filterwarnings("ignore")
N, QUICK, FIT = 200, {"replications": 99}, {"disp": 0, "maxiter": 500}
slow = pytest.mark.slow


@pytest.fixture
def design(rng):
    return sm.add_constant(rng.uniform(-1, 1, N))


@pytest.fixture
def counts(design, rng):
    return rng.poisson(np.exp(design @ [1.2, 0.5]) * rng.gamma(4, 0.25, N)) * (
        rng.uniform(size=N) > 0.2
    )


@pytest.mark.parametrize(
    "model",
    [
        sm.ZeroInflatedPoisson,
        pytest.param(sm.ZeroInflatedNegativeBinomialP, marks=slow),
        pytest.param(sm.GeneralizedPoisson, marks=slow),
        pytest.param(truncated_model.HurdleCountModel, marks=slow),
        pytest.param(truncated_model.TruncatedLFPoisson, marks=slow),
    ],
)
def test_count_models_have_their_own_probabilities(model, design, counts):
    fitted = model(counts, design).fit(**FIT)
    result = check(fitted, **QUICK)
    expected = (
        np.exp(fitted.model.loglikeobs(fitted.params))
        if model is not truncated_model.HurdleCountModel
        else None
    )
    assert result.to_dict()["log_likelihood"] == pytest.approx(fitted.llf, abs=0.01)
    if expected is not None:
        np.testing.assert_allclose(
            np.exp(result.predict().logpdf(fitted.model.endog)), expected, rtol=0.02
        )


@slow
def test_a_beta_model(design, rng):
    mean = special.expit(design[:, 1])
    fitted = BetaModel(y := rng.beta(8 * mean, 8 * (1 - mean)), design).fit(**FIT)
    result = check(fitted, **QUICK)
    np.testing.assert_allclose(
        stats.norm.cdf(result.residuals), fitted.get_distribution().cdf(y), atol=1e-4
    )


@slow
def test_an_ordinal_model_with_few_categories_says_so(design, rng):
    y = np.digitize(design[:, 1] + rng.logistic(size=N), [-1, 1])
    fitted = OrderedModel(y, design[:, 1:], distr="logit").fit(method="bfgs", **FIT)
    result = check(fitted, **QUICK)
    np.testing.assert_allclose(result.predict().cdf(0), fitted.predict()[:, 0], atol=1e-4)
    assert "few_categories" in [each.code for each in result.diagnostics]


@slow
def test_a_tweedie_glm_finds_its_share_of_zeros(design, rng):
    claims = rng.poisson(np.exp(design[:, 1] / 2))
    y = rng.gamma(np.maximum(claims, 1), np.exp(design[:, 1] / 2)) * (claims > 0)
    result = check(sm.GLM(y, design, sm.families.Tweedie(var_power=1.5)).fit(), **QUICK)
    assert result.predict().cdf(0).mean() == pytest.approx(np.mean(y == 0), abs=0.04)


def test_a_subclass_with_another_likelihood_is_refused(design, counts):
    class Tempered(sm.Poisson):
        def loglike(self, params):
            return super().loglike(params) / 2

    with pytest.raises(ValueError, match="log-likelihood"):
        check(Tempered(counts, design).fit(disp=0))


def test_a_negative_binomial_does_not_pass_binomial_counts(design, rng):
    result = check(sm.NegativeBinomial(rng.binomial(12, 0.5, N), design).fit(**FIT), **QUICK)
    assert result.rejected
    assert result.to_dict()["kind"] == "underdispersion"


def test_glms_count_only_their_free_parameters(design, rng):
    wider, y = np.c_[design, rng.normal(size=(N, 2))], rng.poisson(np.exp(1 + design[:, 1]))
    model = sm.GLM(y, wider, sm.families.Poisson())
    for fitted, free in (
        (model.fit_constrained("x2 = 0"), 3),
        (model.fit_regularized(alpha=0.3, refit=True), 2),
    ):
        assert check(fitted, **QUICK).to_dict()["method"]["degrees_of_freedom"] == pytest.approx(
            free
        )


def test_extreme_glms(design, rng):
    huge = sm.GLM(rng.poisson(1e8 * np.exp(design[:, 1])), design, sm.families.Poisson()).fit()
    assert check(huge, **QUICK).residuals.std() == pytest.approx(
        np.sqrt(huge.pearson_chi2 / N), rel=0.01
    )
    weighted = sm.GLM(
        rng.poisson(2, N), design, sm.families.Poisson(), freq_weights=np.full(N, 5e5)
    )
    with pytest.raises(ValueError, match="100,000,000 rows"):
        check(weighted.fit())
    huge.params[0] = np.nan
    with pytest.raises(ValueError, match="parameters are NaN"):
        check(huge)


@slow
def test_a_later_fit_leaves_an_earlier_result_alone(design, rng):
    model = sm.GLM(rng.gamma(4, size=N), design, sm.families.Gamma(sm.families.links.Log()))
    fitted = model.fit()
    before = check(fitted, **QUICK).pvalue
    model.fit(scale=1.0)
    assert check(fitted, **QUICK).pvalue == before


def test_fitted_models_side_by_side(design, counts):
    fits = {"Poisson": sm.Poisson(counts, design).fit(**FIT), "OLS": sm.OLS(counts, design).fit()}
    table = compare(fits, **QUICK).table
    assert [row["aic"] for row in table] == pytest.approx(
        [fits["Poisson"].aic, fits["OLS"].aic + 2]
    )
    with pytest.raises(ValueError, match="one response"):
        compare([fits["OLS"], sm.OLS(counts + 1, design).fit()])


def test_the_random_intercepts_get_a_test_of_their_own(rng):
    frame = pd.DataFrame({"group": np.repeat(np.arange(60), rng.integers(2, 12, 60))})
    for effects, rejected in ((rng.normal(size=60), False), (rng.lognormal(size=60), True)):
        frame["y"] = effects[frame.group] + rng.normal(size=len(frame)) / 3
        result = check(smf.mixedlm("y ~ 1", frame, groups="group").fit(), **QUICK)
        assert (result.to_dict()["random_intercepts"]["pvalue"] <= 0.05) == rejected
        assert "Random intercepts" in str(result)


def test_what_is_added_to_a_fitted_model_is_said(design, rng):
    x = design[:, 1]
    fitted = sm.OLS(x + np.exp(2 * x) * rng.normal(size=N), design, weights=np.exp(-4 * x)).fit()
    result, as_fitted = check(fitted, **QUICK), check(fitted, scale="constant", **QUICK)
    (note,) = (each.message for each in result.diagnostics if each.code == "model_extended")
    assert f"p = {as_fitted.pvalue:.3g}" in note
    assert as_fitted.rejected  # OLS ignores its weights
    assert "a spread" in str(result).partition("Next step")[0]
    assert check(fitted, model="smooth", **QUICK).to_dict()["method"]["smoother"] == "additive"


def test_a_model_that_ignores_y_is_called_fixed(design, rng):
    result = check(design[:, 1], rng.normal(size=N), model=lambda x, y: 0 * x, **QUICK)
    assert "fixed_model" in [each.code for each in result.diagnostics]


def test_lmfit_keeps_its_weights_and_its_fixed_parameters(design, rng):
    lmfit = pytest.importorskip("lmfit")
    x, bars = design[:, 1], rng.uniform(0.05, 0.2, N)
    model = lmfit.Model(lambda x, top, rate, floor: floor + top * np.exp(rate * x))
    start = model.make_params(top=1, rate=1, floor={"value": 0, "vary": False})
    fitted = model.fit(2 * np.exp(x) + bars * rng.normal(size=N), start, x=x, weights=1 / bars)
    found = check(fitted, scale="constant", **QUICK).to_dict()["method"]["curve"]
    assert [each["name"] for each in found] == ["top", "rate"]
    for each in found:
        assert each["estimate"] == pytest.approx(fitted.params[each["name"]].value, rel=1e-5)
        assert each["standard_error"] == pytest.approx(fitted.params[each["name"]].stderr, rel=1e-2)


def test_exact_bars_give_the_errors_of_absolute_sigma(design, rng):
    x, curve = design[:, 1], Curve(lambda x, a, b: a + b * x, [0, 0])
    found = check(x, rng.normal(size=N) * 1.2, model=curve, scale=np.ones(N), **QUICK).to_dict()
    errors = [each["standard_error"] for each in found["method"]["curve"]]
    np.testing.assert_allclose(
        errors, np.sqrt(np.diag(np.linalg.inv(design.T @ design))), rtol=1e-5
    )


def test_a_line_in_unix_time(rng):
    t = 1.7e9 + np.arange(N) * 60.0
    y = 1e-3 * (t - t[0]) + rng.normal(size=N)
    result = check(t, y, model=Curve(lambda t, a, b: a + b * t, [0, 0]), scale="constant", **QUICK)
    np.testing.assert_allclose(
        result.fitted, np.polyval(np.polyfit(t - t[0], y, 1), t - t[0]), atol=1e-4
    )


@slow
def test_linearmodels_gives_its_own_residuals(design, rng):
    linearmodels = pytest.importorskip("linearmodels")
    z, shared = rng.normal(size=(2, N))
    frame = pd.DataFrame({"w": design[:, 1], "z": z, "x": z + shared})
    frame["y"] = frame.x + shared + rng.normal(size=N)
    fitted = linearmodels.IV2SLS.from_formula("y ~ 1 + w + [x ~ z]", frame).fit()
    result = check(fitted, **QUICK)
    np.testing.assert_allclose(frame.y - result.fitted, fitted.resids, atol=1e-8)
    assert result.reliable
    frame.index = pd.MultiIndex.from_product([range(20), range(10)], names=["firm", "year"])
    fitted = linearmodels.PanelOLS.from_formula("y ~ x + EntityEffects + TimeEffects", frame).fit()
    result = check(fitted, scale="constant", **QUICK)
    np.testing.assert_allclose(frame.y - result.fitted, fitted.resids, atol=1e-6)


@slow
def test_lifelines_gives_its_own_survival():
    lifelines = pytest.importorskip("lifelines")
    rossi = pytest.importorskip("lifelines.datasets").load_rossi()
    fitter = lifelines.WeibullAFTFitter().fit(rossi, "week", "arrest")
    expected = fitter.predict_survival_function(rossi[:5], times=[30]).iloc[0]
    np.testing.assert_allclose(
        check(fitter, rossi, **QUICK).predict(rossi[:5]).sf(30), expected, atol=1e-4
    )
    with pytest.raises(TypeError, match="frame"):
        check(fitter)
    fitter = lifelines.LogNormalFitter().fit(rossi.week, rossi.arrest, entry=rossi.week // 3)
    assert check(fitter, **QUICK).to_dict()["aic"] == pytest.approx(fitter.AIC_, abs=0.05)


@slow
def test_few_rows_for_each_parameter_get_the_plain_bootstrap(rng):
    design = sm.add_constant(rng.normal(size=(24, 9)))
    fitted = sm.GLM(rng.normal(size=24), design).fit()
    result = check(fitted, replications=19)
    assert result.to_dict()["method"]["refits"] == "bootstrap"
    np.testing.assert_allclose(
        result.residuals, fitted.resid_response / fitted.scale**0.5, atol=1e-4
    )


def test_a_line_whose_unix_times_are_too_close_is_told_to_subtract(rng):
    t = 1.7e9 + np.arange(N) / 1000
    with pytest.raises(ValueError, match="subtract its first value"):
        check(t, rng.normal(size=N), model=Curve(lambda t, a, b: a + b * t, [0, 0]), **QUICK)


@pytest.mark.parametrize("name", ["inflate_rate", "zm_score"])
def test_a_regression_keeps_columns_that_are_named_like_parameters_of_zeros(name, rng):
    x = pd.DataFrame({"const": 1.0, name: rng.normal(size=N), "last": rng.lognormal(size=N)})
    fitted = sm.OLS(2 * x["last"] + rng.normal(size=N), x).fit()
    result = check(fitted, scale="constant", **QUICK)
    np.testing.assert_allclose(result.fitted, fitted.fittedvalues, atol=1e-6)


def test_a_regression_whose_fit_is_not_least_squares_is_refused(rng):
    seconds = np.arange(float(N))
    fitted = sm.OLS(seconds + rng.normal(size=N), sm.add_constant(1.7e9 + seconds)).fit()
    assert fitted.resid.std() > 50  # its pseudo-inverse has dropped the slope
    with pytest.raises(ValueError, match=r"not those of least squares.*centre it"):
        check(fitted)


def test_a_regression_may_have_columns_that_repeat_others(design, rng):
    kelvin = design[:, 1] + 273.15
    fitted = sm.OLS(rng.normal(size=N), np.c_[design, kelvin, 3 * design[:, 1]]).fit()
    result = check(fitted, scale="constant", **QUICK)
    np.testing.assert_allclose(result.fitted, fitted.fittedvalues, atol=1e-3)


@slow
def test_a_panel_keeps_covariates_that_are_named_like_its_effects(rng):
    linearmodels = pytest.importorskip("linearmodels")
    index = pd.MultiIndex.from_product([range(25), range(8)])
    x = pd.DataFrame(rng.lognormal(size=(N, 2)), index, ["entity", "time"])
    y = x @ [1, -2] + rng.normal(size=N)
    fitted = linearmodels.PanelOLS(y, x, entity_effects=True, time_effects=True).fit()
    result, expected = check(fitted, scale="constant", **QUICK), (y - fitted.resids).to_numpy()
    np.testing.assert_allclose(result.fitted, expected, atol=1e-6)
    np.testing.assert_allclose(result.predict(x[5:12]).quantile(0.5), expected[5:12], atol=1e-4)


@slow
def test_a_truncated_model_names_rows_as_they_were_given(design, rng):
    y = rng.poisson(2, N)
    y[150] = 30
    result = check(truncated_model.TruncatedLFPoisson(y, design).fit(**FIT), **QUICK)
    assert list(result.to_dict()["outliers"]) == [150]


@slow
@pytest.mark.parametrize("search", [{"maxiter": 5}, {"method": "bfgs", "gtol": 0.5}])
def test_an_ordinal_fit_that_stopped_short_reaches_the_maximum(search, rng):
    x = rng.normal(size=(N, 3))
    model = OrderedModel(np.digitize(x.sum(axis=1) + rng.normal(size=N), [-2, -1, 0, 2]), x)
    short, best = model.fit(disp=0, **search), model.fit(method="bfgs", **FIT)
    assert short.llf < best.llf - 5
    result = check(short, **QUICK)
    assert result.to_dict()["log_likelihood"] == pytest.approx(best.llf, abs=0.02)
    np.testing.assert_allclose(result.predict().cdf(0), best.predict()[:, 0], atol=0.01)


def test_an_ordinal_model_without_covariates_is_refused(rng):
    with pytest.raises(ValueError, match="no covariates"):
        check(OrderedModel(rng.integers(5, size=N), None).fit(disp=0))


def test_a_diverged_fit_is_called_so(design, rng):
    y = pd.Series(rng.binomial(10, 0.4, N))  # too narrow for any negative binomial law
    fitted = sm.NegativeBinomialP(y, pd.DataFrame(design)).fit(**FIT)
    assert not fitted.mle_retvals["converged"]
    with pytest.raises(ValueError, match="did not converge"):
        check(fitted)
