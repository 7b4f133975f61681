"""The law of each response under a fitted statsmodels GLM, Poisson or NegativeBinomial model."""

from typing import Any, NamedTuple

import numpy as np

from jaxgof._check.inputs.other_models import ZERO_OR_ONE
from jaxgof._wording import positions

_COUNT_MODELS = ("Poisson", "NegativeBinomial", "NegativeBinomialP")
_NB_POWERS = {"nb1": 1, "nb2": 2, "geometric": 2}  # the variance is mean + alpha mean^power


class Responses(NamedTuple):
    family: str
    y: np.ndarray  # for counts, the counts themselves and not their rates or shares
    law: Any  # a frozen SciPy distribution, with parameters for each row
    are_counts: bool
    free_dispersion: bool  # whether it was estimated
    weights: np.ndarray  # the information on each row's linear predictor
    repeats: np.ndarray  # of each row


def is_glm(fitted: Any) -> bool:
    kind = type(getattr(fitted, "model", None))
    known = kind.__module__.startswith("statsmodels") and kind.__name__ in ("GLM", *_COUNT_MODELS)
    return (
        known and "Regularized" not in type(fitted).__name__ and "L1" not in type(fitted).__name__
    )


def responses_of(fitted: Any) -> Responses:
    if fitted.model.endog is None:
        raise ValueError("this model's data have been removed by remove_data(): fit it again")
    if not getattr(fitted, "converged", getattr(fitted, "mle_retvals", {}).get("converged", True)):
        raise ValueError("this model's fit did not converge: fit it again, with a larger maxiter")
    found = _of_glm(fitted) if type(fitted.model).__name__ == "GLM" else _of_count_model(fitted)
    if (
        found.are_counts
        and (wrong := abs(found.y - np.round(found.y)) > 1e-6 * (1 + found.y)).any()
    ):
        raise ValueError(
            f"a {found.family} response must be a count, and is not at {positions(wrong)}: give a "
            "rate's exposure, or a share's number of trials, as var_weights"
        )
    if np.any(found.repeats % 1) or (not found.are_counts and np.any(found.repeats != 1)):
        raise ValueError(
            "freq_weights must be whole numbers, and can repeat counts alone: for means of several "
            "values use var_weights, and fit without any sampling weights"
        )
    return found._replace(y=np.round(found.y)) if found.are_counts else found


def _negative_binomial(mean: np.ndarray, alpha: float, power: float) -> Any:
    from scipy import stats  # the caller has imported it

    size = mean ** (2 - power) / max(alpha, 1e-9)
    return stats.nbinom(size, size / (size + mean))


def _of_count_model(fitted: Any) -> Responses:
    from scipy import stats

    model, mean = fitted.model, np.asarray(fitted.predict())
    y, once = np.asarray(model.endog, float), np.ones(len(mean))
    if type(model).__name__ == "Poisson":
        return Responses("Poisson", y, stats.poisson(mean), True, False, mean, once)
    power = getattr(model, "parameterization", None) or _NB_POWERS[model.loglike_method]
    estimated = len(fitted.params) > model.exog.shape[1]
    law = _negative_binomial(mean, np.asarray(fitted.params)[-1] if estimated else 1.0, power)
    return Responses("negative binomial", y, law, True, estimated, mean**2 / law.var(), once)


def _of_glm(fitted: Any) -> Responses:
    """statsmodels gives a response the variance scale * V(mean) / var_weights."""
    from scipy import stats

    model, kind = fitted.model, type(fitted.model.family).__name__
    y, mean = np.asarray(model.endog, float), np.asarray(fitted.mu)
    sizes, repeats = model.var_weights * model.n_trials, np.asarray(model.freq_weights)
    if np.any(sizes <= 0):
        raise ValueError("the model has rows of weight zero: fit it without them")
    weights, fixed = sizes * model.family.weights(mean), isinstance(model.scaletype, float)
    if kind in ("Gaussian", "Gamma", "InverseGaussian"):
        dispersion = model.scaletype if fixed else _dispersion(kind, fitted, sizes)
        own = dispersion / sizes
        name, law = {
            "Gaussian": ("Gaussian", stats.norm(mean, np.sqrt(own))),
            "Gamma": ("gamma", stats.gamma(1 / own, scale=mean * own)),
            "InverseGaussian": ("inverse Gaussian", stats.invgauss(mean * own, scale=1 / own)),
        }[kind]
        return Responses(name, y, law, False, not fixed, weights, repeats)

    if kind not in ("Poisson", "Binomial", "NegativeBinomial"):
        raise TypeError(
            f"check cannot take the {kind} family: fit a gamma one to the positive values"
        )
    if fitted.scale != 1:
        raise ValueError(
            f"a {kind} model with a scale of {fitted.scale:.3g} is a quasi-likelihood, and names "
            "no law to test: fit it without scale=, or fit a NegativeBinomial model"
        )
    if kind == "Poisson":
        return Responses(
            kind, y * sizes, stats.poisson(mean * sizes), True, False, weights, repeats
        )
    if kind == "NegativeBinomial":
        # The sum of so many counts has so many times their size.
        size = sizes / model.family.alpha
        law = stats.nbinom(size, size / (size + mean * sizes))
        return Responses("negative binomial", y * sizes, law, True, False, weights, repeats)
    if np.all((y == 0) | (y == 1)) and np.all(sizes == 1):
        raise ValueError(ZERO_OR_ONE)
    if np.any(abs(sizes - np.round(sizes)) > 1e-6):
        raise ValueError("a binomial model's var_weights must be its whole numbers of trials")
    law = stats.binom(np.round(sizes), mean)
    return Responses("binomial", y * sizes, law, True, False, weights, repeats)


def _dispersion(kind: str, fitted: Any, sizes: np.ndarray) -> float:
    """By maximum likelihood, with its bias taken out. Pearson's is erratic for a skewed law."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    y, mean = np.asarray(fitted.model.endog, float), np.asarray(fitted.mu)
    if kind != "Gaussian" and np.any(y <= 0):
        raise ValueError(f"a {kind} response must be positive, and is not at {positions(y <= 0)}")
    guess = np.sum(fitted.model.family.resid_dev(y, mean, sizes) ** 2) / fitted.df_resid
    if not guess > 1e-28 * (np.mean(y**2) if kind == "Gaussian" else 1):
        raise ValueError("the fit reproduces the response exactly, which leaves no errors to test")
    if kind != "Gamma" or guess < 1e-4 * sizes.min():
        return guess

    def expected_less_found(dispersion: float) -> float:
        shapes = sizes / dispersion
        return np.mean(2 * sizes * (np.log(shapes) - digamma(shapes))) - guess

    return brentq(expected_less_found, guess / 3, 1.01 * guess)
