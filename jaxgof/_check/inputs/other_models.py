"""Fitted models that `check` does not take, each with its way on."""

from itertools import chain
from typing import Any, NoReturn

ZERO_OR_ONE = (
    "responses of 0 or 1 cannot show a wrong family, since every such response is Bernoulli's: "
    "only the fitted probabilities can be wrong, which a calibration plot shows. If rows share "
    "their covariates, add them up and fit a binomial GLM to the totals"
)
_LINEAR = 'pass its data, as in check(X, y, model="linear"), which is robust where the law needs it'
_SMOOTH = "pass its data, as in check(X, y), which fits smooth terms of its own"
_WHITENED = (
    "pass its whitened regression, as in check(sm.OLS(fit.model.wendog, fit.model.wexog).fit())"
)
_INSTRUMENTED = "pass its residuals as a plain sample, as in check(fit.resid)"
_SERIES = "pass the series, as in check(y, time=dates), or fit an ARIMA"
_ZERO_INFLATED = "only its simpler forms can be tested, so pass a Poisson or NegativeBinomial model"
_BY_NAME = {
    ("RLM", "QuantReg"): _LINEAR,
    ("GLS", "GLSAR"): _WHITENED,
    ("IV2SLS", "IVLIML", "IVGMM", "LinearIVGMM", "IVGMMCUE"): _INSTRUMENTED,
    (
        "GLMGam",
        "LinearGAM",
        "GAM",
    ): f"for a normal response, {_SMOOTH}; else pass a GLM with splines",
    ("ETSModel", "ExponentialSmoothing", "Holt", "SimpleExpSmoothing"): _SERIES,
    ("UnobservedComponents", "ThetaModel", "ARDL"): _SERIES,
    ("GEE", "PanelOLS", "RandomEffects"): "pass its data, as in check(X, y, groups=subjects)",
    ("ZeroInflatedPoisson", "ZeroInflatedNegativeBinomialP", "GeneralizedPoisson"): _ZERO_INFLATED,
    ("Logit", "Probit", "LogisticRegression"): ZERO_OR_ONE,
}
_BY_PACKAGE = {
    "lifelines": "test the log times, as in check(X, Intervals.censored(np.log(T), right=E == 0), "
    'law, model="linear"), with law="gumbel_min" for Weibull, "normal" for lognormal or "logistic" '
    "for log-logistic times",
    "lmfit": "write its function with jax.numpy, and use check(x, y, model=Curve(f, initial))",
    "sklearn": f"{_SMOOTH}; or test its residuals on rows that it was not trained on, as in "
    "check(y_test - model.predict(X_test))",
}
_OTHERWISE = (
    "pass the data, as in check(x, y), with model= a Curve or a JAX function (x, y) -> fitted if "
    "you have one; or pass held-out residuals to residual_test"
)


def refuse_model(fitted: Any, kind: type, regularised: bool) -> NoReturn:
    """`kind` is the class of its model."""
    by_name = (way_on for names, way_on in _BY_NAME.items() if kind.__name__ in names)
    packages = (each.__module__.partition(".")[0] for each in (*type(fitted).__mro__, kind))
    by_package = (_BY_PACKAGE[name] for name in packages if name in _BY_PACKAGE)
    way_on = next(chain(by_name, by_package), _OTHERWISE)
    name = f"regularised {kind.__name__}" if regularised else kind.__name__
    raise TypeError(f"check cannot take a {name}: {way_on}")
