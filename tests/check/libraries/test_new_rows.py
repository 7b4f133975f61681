"""For each fitted model in the manual's table, our cdf on new rows is its library's own.

Each model is fitted from arrays, from a frame and from a formula, as far as its library takes them.
"""

import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from statsmodels.discrete import truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tsa.ar_model import AutoReg

from jaxgof import check

pytestmark = pytest.mark.filterwarnings("ignore")
slow = pytest.mark.slow
N, NEW, FORMS = 200, 6, ("arrays", "frame", "formula")
# Its columns are out of alphabetical order, and one has a name that statsmodels gives by itself.
COVARIATES, FORMULA = ["x2", "dose"], "np.sqrt(x2) + dose"


@cache
def rows():
    """Return the rows to fit and the new rows, with a response of every kind."""
    rng, n = np.random.default_rng(3), N + NEW
    data = pd.DataFrame({"x2": rng.uniform(0.2, 2, n), "dose": rng.uniform(-1, 1, n)})
    data.iloc[N:] = data.iloc[N:] * 0.8 + 0.1  # inside the range of the others
    line, data["firm"] = 0.6 * data.x2 - 0.4 * data.dose, np.arange(n) % 20
    data["weight"], data["instrument"] = rng.uniform(0.5, 2, n), data.dose + rng.normal(size=n) / 2
    data["level"] = 5 + line + rng.laplace(size=n) / 2
    data["by_firm"] = data.level + rng.normal(size=20)[data.firm]
    data["positive"] = np.exp(line) * rng.gamma(6, 1 / 6, n)
    data["count"] = rng.poisson(np.exp(0.8 + line) * rng.gamma(4, 1 / 4, n))
    data["inflated"] = data["count"] * (rng.uniform(size=n) > 0.25)
    data["successes"] = rng.binomial(8, special.expit(line))
    data["failures"] = 8 - data.successes
    data["share"] = rng.beta(8 * special.expit(line), 8 * special.expit(-line))
    data["rating"] = np.digitize(line + rng.logistic(size=n), [-1, 0, 1, 2])
    data["stars"] = 1 + data.rating
    claims = rng.poisson(np.exp(line / 2))
    data["loss"] = rng.gamma(np.maximum(claims, 1), np.exp(line / 2)) * (claims > 0)
    data["life"], data["seen"] = np.minimum(data.positive, 3), data.positive < 3
    return data[:N], data[N:]


def fitted_in(form, model, response, intercept=True, fit=(), **options):
    """Fit a model of statsmodels, and return it with the new rows as its `predict` takes them."""
    old, new = rows()
    if form == "formula":
        formula = f"{' + '.join(np.ravel(response))} ~ {FORMULA}"
        return model.from_formula(formula, old, **options).fit(**dict(fit)), new
    x, new_x = (
        sm.add_constant(each[COVARIATES]) if intercept else each[COVARIATES] for each in rows()
    )
    y = old[response]
    if form == "arrays":
        x, new_x, y = x.to_numpy(), new_x.to_numpy(), y.to_numpy()
    return model(y, x, **options).fit(**dict(fit)), new_x


def assert_same_cdf(law, points, expected):
    np.testing.assert_allclose(law.cdf(points), expected, atol=1e-3)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(law)).cdf(points), law.cdf(points))


def tweedie(kind, y, mean, dispersion):
    """Sum the gamma law's "cdf" or "pdf" over a Poisson number of claims, at the power 1.5."""
    claims = np.arange(1, 80)[:, None]
    number, size = stats.poisson(2 * mean**0.5 / dispersion), dispersion * mean**0.5 / 2
    positive = np.sum(number.pmf(claims) * getattr(stats.gamma(claims, scale=size), kind)(y), 0)
    return number.pmf(0) + positive if kind == "cdf" else np.where(y == 0, number.pmf(0), positive)


def likeliest_dispersion(fitted):
    def loss(dispersion):
        if isinstance(fitted.family, sm.families.Tweedie):  # its own needs a newer SciPy
            return -np.log(tweedie("pdf", fitted.model.endog, fitted.mu, dispersion)).sum()
        return -fitted.model.loglike(fitted.params, dispersion)

    return optimize.minimize_scalar(loss, bounds=(0.05, 5)).x


LOG, FAMILIES = sm.families.links.Log(), sm.families
GLMS = {
    "Gaussian": ("level", FAMILIES.Gaussian()),
    "gamma": ("positive", FAMILIES.Gamma(LOG)),
    "inverse Gaussian": ("positive", FAMILIES.InverseGaussian(LOG)),
    "Poisson": ("count", FAMILIES.Poisson()),
    "binomial": (["successes", "failures"], FAMILIES.Binomial()),
    "negative binomial": ("count", FAMILIES.NegativeBinomial(alpha=0.25)),
    "Tweedie": ("loss", FAMILIES.Tweedie(var_power=1.5)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "name", [n if n == "Poisson" else pytest.param(n, marks=slow) for n in GLMS]
)
def test_a_glm(name, form):
    response, family = GLMS[name]
    fitted, new = fitted_in(form, sm.GLM, response, family=family)
    law, mean = check(fitted, replications=19).predict(new), np.asarray(fitted.predict(new))
    dispersion = fitted.scale
    if name in ("gamma", "inverse Gaussian", "Tweedie"):  # ours is not Pearson's
        dispersion = likeliest_dispersion(fitted) * (
            1 if name == "Tweedie" else N / fitted.df_resid
        )
    for y in {"Gaussian": (5.0, 6.0)}.get(name, (1.0, 3.0)):
        if name == "Tweedie":  # statsmodels has no cdf for it
            expected = tweedie("cdf", y, mean, dispersion)
        else:
            trials = {"n_trials": 8} if name == "binomial" else {}
            expected = family.get_distribution(mean, dispersion, **trials).cdf(y)
        assert_same_cdf(law, y, expected)


TO_THE_MAXIMUM = {"disp": 0, "maxiter": 1000, "method": "bfgs", "gtol": 1e-8}
COUNTS = {
    sm.Poisson: "count",
    sm.NegativeBinomial: "count",
    sm.NegativeBinomialP: "count",
    sm.GeneralizedPoisson: "count",
    sm.ZeroInflatedPoisson: "inflated",
    sm.ZeroInflatedNegativeBinomialP: "inflated",
    sm.ZeroInflatedGeneralizedPoisson: "inflated",
    truncated_model.HurdleCountModel: "inflated",
    truncated_model.TruncatedLFPoisson: "count",
    truncated_model.TruncatedLFNegativeBinomialP: "count",
}


@slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("model", COUNTS, ids=lambda model: model.__name__)
def test_a_model_of_counts(model, form):
    fitted, new = fitted_in(form, model, COUNTS[model], fit=TO_THE_MAXIMUM)
    law, counts = check(fitted, replications=19).predict(new), np.arange(5)
    if model is sm.NegativeBinomial:  # its `predict` gives no probabilities
        expected = fitted.get_distribution(new).cdf(counts[:, None])
    else:
        zeros = {"exog_infl": np.ones((NEW, 1))} if hasattr(fitted.model, "k_inflate") else {}
        masses = fitted.predict(new, which="prob", y_values=counts, **zeros)
        expected = np.cumsum(np.asarray(masses), axis=1).T
    assert_same_cdf(law, counts, expected)


def test_an_exposure_that_all_rows_share():
    fitted, new = fitted_in(
        "frame", sm.GLM, "count", family=FAMILIES.Poisson(), exposure=np.full(N, 7.0)
    )
    expected = stats.poisson.cdf(3, fitted.predict(new, exposure=np.full(NEW, 7.0)))
    assert_same_cdf(check(fitted, replications=19).predict(new), 3, expected)


@slow
@pytest.mark.parametrize("column", ["dose", "instrument"])
def test_zeros_that_follow_a_covariate(column):
    old, new = (sm.add_constant(each[[column]]) for each in rows())
    fitted, _ = fitted_in(
        "frame", sm.ZeroInflatedPoisson, "inflated", fit=TO_THE_MAXIMUM, exog_infl=old
    )
    x = sm.add_constant(rows()[1][COVARIATES])
    expected = np.asarray(fitted.predict(x, exog_infl=new, which="prob"))[:, 0]
    assert_same_cdf(check(fitted, replications=19).predict(rows()[1]), 0, expected)


@slow
def test_a_precision_that_follows_a_covariate():
    old, new = (sm.add_constant(each[["instrument"]]) for each in rows())
    fitted, x = fitted_in("frame", BetaModel, "share", fit=TO_THE_MAXIMUM, exog_precision=old)
    expected = fitted.get_distribution(x, exog_precision=new.to_numpy()).cdf(0.5)
    assert_same_cdf(check(fitted, replications=19).predict(rows()[1]), 0.5, expected)


@slow
@pytest.mark.parametrize("form", FORMS)
def test_a_beta_model(form):
    fitted, new = fitted_in(form, BetaModel, "share", fit=TO_THE_MAXIMUM)
    expected = fitted.get_distribution(new, exog_precision=np.ones((NEW, 1))).cdf(0.5)
    assert_same_cdf(check(fitted, replications=19).predict(new), 0.5, expected)


@slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("response", ["rating", "stars"])
def test_an_ordered_model(response, form):
    fitted, new = fitted_in(form, OrderedModel, response, intercept=False, fit=TO_THE_MAXIMUM)
    expected = np.cumsum(np.asarray(fitted.predict(new)), axis=1).T
    assert_same_cdf(
        check(fitted, replications=19).predict(new), np.unique(rows()[0][response]), expected
    )


# Each of these returns our law for new rows, and its library's mean and standard deviation.


def ols(form):
    fitted, new = fitted_in(form, sm.OLS, "level")
    return predicted(fitted, new), fitted.predict(new), fitted.scale**0.5


def wls(form):
    weights = rows()[0].weight.to_numpy()
    fitted, new = fitted_in(form, sm.WLS, "level", weights=weights)
    bars = rows()[1].weight.to_numpy() ** -0.5
    return predicted(fitted, new, error_bars=bars), fitted.predict(new), fitted.scale**0.5 * bars


def mixed_model(form):
    (old, new), columns = rows(), ["x1", "x2"] if form == "arrays" else COVARIATES
    fitted, of_new = fitted_in(form, sm.MixedLM, "by_firm", groups=old.firm.to_numpy())
    x = new[COVARIATES].set_axis(columns, axis=1).assign(group=new.firm)
    return predicted(fitted, x), with_effects(fitted, of_new), fitted.scale**0.5


def with_effects(mixed, new):
    """Return a MixedLM's predictions with each firm's effect, which its `predict` leaves out."""
    effects = [np.asarray(mixed.random_effects[firm]).item() for firm in rows()[1].firm]
    return np.asarray(mixed.predict(new)) + effects


def series(model, form):
    """A fitted series forecasts by itself, so its one-step predictions are compared."""
    old = rows()[0].assign(y=lambda data: data.level.rolling(2, min_periods=1).mean())
    y, x = (
        (old.y.to_numpy(), old[COVARIATES].to_numpy())
        if form == "arrays"
        else (old.y, old[COVARIATES])
    )
    fitted = model(y, exog=x).fit()
    variance = fitted.sigma2 if hasattr(fitted, "sigma2") else np.asarray(fitted.params)[-1]
    return predicted(fitted, None), np.asarray(fitted.fittedvalues)[-100:], variance**0.5


def garch(form):
    from arch import arch_model

    y = rows()[0].level * 3
    fitted = arch_model(y.to_numpy() if form == "arrays" else y).fit(disp="off")
    return (
        predicted(fitted, None),
        np.asarray(y - fitted.resid)[-100:],
        np.asarray(fitted.conditional_volatility)[-100:],
    )


def lmfit_curve(form):
    import lmfit

    (old, new), model = rows(), lmfit.Model(lambda x2, top, rate: top * np.exp(rate * x2))
    y, x = (old.level.to_numpy(), old.x2.to_numpy()) if form == "arrays" else (old.level, old.x2)
    fitted = model.fit(y, x2=x, top=5, rate=0)
    law = predicted(fitted, new.x2.to_numpy() if form == "arrays" else new)
    return law, fitted.eval(x2=new.x2.to_numpy()), fitted.redchi**0.5


def panel(name, form):
    import linearmodels

    old, new = (each.set_index(["firm", each.index // 20]) for each in rows())
    model, effects = (
        getattr(linearmodels, name),
        {"entity_effects": True} if name == "PanelOLS" else {},
    )
    if form == "formula":
        fitted = model.from_formula(
            f"by_firm ~ 1 + {FORMULA}" + " + EntityEffects" * bool(effects), old
        ).fit()
    else:
        fitted = model(old.by_firm, sm.add_constant(old[COVARIATES]), **effects).fit()
    law = predicted(fitted, new.reset_index(0) if form == "frame" else new)
    terms = (FORMULA if form == "formula" else " + ".join(COVARIATES)) + " + C(firm)" * (
        name == "PanelOLS"
    )
    # linearmodels leaves the effects out of its predictions, and does not use REML.
    if name == "RandomEffects":
        mixed = sm.MixedLM.from_formula(f"by_firm ~ {terms}", rows()[0], groups="firm").fit()
        return law, with_effects(mixed, rows()[1]), mixed.scale**0.5
    fixed = sm.OLS.from_formula(f"by_firm ~ {terms}", rows()[0]).fit()
    return law, fixed.predict(rows()[1]), fixed.scale**0.5


def instrumented(name, form):
    """Its refits are a function of the data's rows alone, so those are compared."""
    import linearmodels

    old, model = rows()[0], getattr(linearmodels, name)
    parts = old.level, sm.add_constant(old[["x2"]]), old[["dose"]], old[["instrument"]]
    if form == "formula":
        fitted = model.from_formula("level ~ 1 + np.sqrt(x2) + [dose ~ instrument]", old).fit()
    else:
        fitted = model(*(each.to_numpy() if form == "arrays" else each for each in parts)).fit()
    return predicted(fitted, None), np.ravel(fitted.fitted_values), fitted.s2**0.5


def predicted(fitted, new, **options):
    return check(fitted, scale="constant", replications=19).predict(new, **options)


WITHOUT_A_FORMULA = FORMS[:2]
REGRESSIONS = {
    "OLS": (ols, FORMS),
    "WLS": (wls, FORMS),
    "MixedLM": (mixed_model, FORMS),
    "ARIMA": (partial(series, partial(sm.tsa.ARIMA, order=(1, 0, 0))), WITHOUT_A_FORMULA),
    "SARIMAX": (partial(series, partial(sm.tsa.SARIMAX, trend="c")), WITHOUT_A_FORMULA),
    "AutoReg": (partial(series, partial(AutoReg, lags=1)), WITHOUT_A_FORMULA),
    "arch": (garch, WITHOUT_A_FORMULA),
    "lmfit": (lmfit_curve, WITHOUT_A_FORMULA),
    **{
        name: (partial(panel, name), FORMS[1:])
        for name in ("PanelOLS", "PooledOLS", "RandomEffects")
    },
    **{name: (partial(instrumented, name), FORMS) for name in ("IV2SLS", "IVLIML", "IVGMM")},
}


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((name, form), id=f"{name}-{form}", marks=[] if name == "OLS" else slow)
        for name, (_, forms) in REGRESSIONS.items()
        for form in forms
    ],
)
def regression_case(request):
    return request.param


@pytest.fixture
def fitted_case(regression_case):
    """Return a function that gives our law, and its library's mean and standard deviation."""
    return partial(law_mean_and_sd, *regression_case)


@cache
def law_mean_and_sd(name, form):
    law, mean, sd = REGRESSIONS[name][0](form)
    return law, np.asarray(mean), np.asarray(sd)


def test_a_regression_has_its_librarys_mean(regression_case, fitted_case):
    law, mean, _ = fitted_case()
    gaps = law.quantile(0.5)[-len(mean) :] - mean
    assert np.ptp(gaps) < 1e-4
    # The location of a series' innovations is free, and their mean is not quite 0.
    assert abs(gaps[0]) < (0.02 if regression_case[0] in ("ARIMA", "SARIMAX", "arch") else 1e-4)


def test_a_regression_has_its_librarys_spread(regression_case, fitted_case):
    law, mean, sd = fitted_case()
    # A series and an IV model have their scale fitted again, with other degrees of freedom.
    is_refitted = regression_case[0].startswith(("AR", "SAR", "Auto", "arch", "IV"))
    within = 0.05 if is_refitted else 1e-3
    ours = np.diff(law.quantile(stats.norm.cdf([[0], [1]])), axis=0)[0, -len(mean) :]
    np.testing.assert_allclose(ours, sd, rtol=within)


@slow
@pytest.mark.parametrize("form", FORMS[1:])
@pytest.mark.parametrize("name", ["Weibull", "LogNormal", "LogLogistic"])
def test_an_accelerated_failure_time_model(name, form):
    lifelines = pytest.importorskip("lifelines")
    old, new = (each[[*COVARIATES, "life", "seen"]] for each in rows())
    formula = FORMULA if form == "formula" else None
    fitter = getattr(lifelines, f"{name}AFTFitter")().fit(old, "life", "seen", formula=formula)
    expected = 1 - fitter.predict_survival_function(new, times=[1.0, 2.5])
    assert_same_cdf(check(fitter, old, replications=19).predict(new), [1.0, 2.5], expected)


@slow
@pytest.mark.parametrize("form", WITHOUT_A_FORMULA)
@pytest.mark.parametrize("name", ["Weibull", "LogNormal", "LogLogistic", "Exponential"])
def test_a_law_of_lifetimes(name, form):
    lifelines, old = pytest.importorskip("lifelines"), rows()[0]
    columns = (each.to_numpy() if form == "arrays" else each for each in (old.life, old.seen))
    fitter = getattr(lifelines, f"{name}Fitter")().fit(*columns)
    expected = fitter.cumulative_density_at_times([1.5]).item()
    assert_same_cdf(check(fitter, replications=19).predict(), 1.5, expected)


def by_a_formula(library, terms):
    """Return the result for a model of these terms, in data that have a factor called site."""
    old = rows()[0].assign(site=np.resize(["north", "south", "west"], N))
    if library == "lifelines":
        fitter = pytest.importorskip("lifelines").WeibullAFTFitter()
        return check(fitter.fit(old, "life", "seen", formula=terms), old, replications=19)
    if library == "linearmodels":
        model = pytest.importorskip("linearmodels").PooledOLS
        old = old.set_index(["firm", old.index // 20])
    else:
        model = sm.OLS
    return check(model.from_formula(f"level ~ 1 + {terms}", old).fit(), replications=19)


FORMULA_LIBRARIES = [pytest.param(name, marks=slow) for name in ("lifelines", "linearmodels")]


@pytest.mark.parametrize("library", ["statsmodels", *FORMULA_LIBRARIES])
def test_a_list_is_taken_only_where_it_can_mean_one_thing(library):
    with pytest.raises(ValueError, match=r"could be x2 or the formula's np\.sqrt\(x2\)"):
        by_a_formula(library, "np.sqrt(x2)").predict([0.5, 1.5])
    plain = by_a_formula(library, "x2")
    np.testing.assert_array_equal(
        plain.predict([0.5, 1.5]).quantile(0.3), plain.predict({"x2": [0.5, 1.5]}).quantile(0.3)
    )


@pytest.mark.parametrize("library", ["statsmodels", FORMULA_LIBRARIES[0]])
def test_a_formula_refuses_a_new_level_and_a_missing_value(library):
    result = by_a_formula(library, "x2 + site")
    with pytest.raises(ValueError, match=r"formula cannot take.*'east'"):
        result.predict({"x2": [1.0, 1.0], "site": ["south", "east"]})
    with pytest.raises(ValueError, match=r"formula cannot take.*missing"):
        result.predict({"x2": [1.0, np.nan], "site": ["south", "west"]})


@slow
@pytest.mark.parametrize("term", ["center(x2)", "site"])
def test_a_panel_refuses_terms_whose_coding_it_has_not_kept(term):
    new = {"x2": [0.5, 1.0, 1.5], "site": ["east", "south", "west"]}
    with pytest.raises(ValueError, match="does not keep how it coded"):
        by_a_formula("linearmodels", term).predict(new)
