"""Likelihoods, each with a sampler of its own law and of a wrong one, written with SciPy.

Those named after a public data set (from Rdatasets) resample its covariates, and take the fit to
its responses as the truth. The others have one uniform covariate.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid
from jax.scipy import stats as js
from jax.scipy.special import gammaln
from scipy import special, stats

from benchmarks.real_data import load
from jaxgof import Intervals, Likelihood, check


class Case(NamedTuple):
    likelihood: Likelihood
    draw: Callable  # (rng, parameters, x, wrong) -> y
    truth: object = None
    source: tuple | None = None  # as `load` takes it, with the unit of the response

    def design(self, rng, n):
        """Covariates, and a function that draws their responses from the true or the wrong law."""
        if self.source is None:
            x, truth = rng.uniform(-1, 1, (n, 1)), self.truth
        else:
            x, truth = _fitted(self)
            x = x[rng.integers(len(x), size=n)]
        return x, partial(self.draw, rng, truth, x.T if x.shape[1] > 1 else x[:, 0])

    def data_set(self, rng, n, wrong=False):
        x, draw = self.design(rng, n)
        return x, draw(wrong)

    def __hash__(self):
        return id(self)


@cache
def _fitted(case):
    *source, unit = case.source
    x, y = (np.asarray(each, float) for each in load(*source))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return x, check(x, y / unit, model=case.likelihood, replications=19).parameters


def line(p, x):
    """The first parameters are an intercept and a slope for each covariate."""
    return p[0] + (p[1] * x if x.ndim == 1 else p[1 : len(x) + 1] @ x)


def poisson(y, log_mean):
    return y * log_mean - jnp.exp(log_mean) - gammaln(y + 1)


def weibull(y, log_scale, shape):
    e = shape * (jnp.log(y) - log_scale)
    return e - jnp.exp(e) + jnp.log(shape / y)


def mixed(rng, size, wrong):
    """A factor on the dispersion: 1, or small and large at random."""
    return np.where(rng.uniform(size=size) < 0.25, 3.0, 0.5) if wrong else 1.0


def draw_beta(rng, p, x, wrong):
    mean, precision = special.expit(line(p, x)), np.exp(p[-1]) / mixed(rng, x.shape[-1], wrong)
    return rng.beta(mean * precision, (1 - mean) * precision).clip(1e-12, 1 - 1e-12)


def draw_inflated(rng, p, x, wrong):
    mean = np.exp(line(p, x)) * (rng.gamma(3, 1 / 3, x.shape[-1]) if wrong else 1)
    return rng.poisson(mean) * (rng.uniform(size=mean.shape) > special.expit(p[-1]))


def draw_negative_binomial(rng, p, x, wrong):
    counts = rng.poisson(np.exp(line(p, x)) * rng.gamma(np.exp(p[-1]), np.exp(-p[-1]), x.shape[-1]))
    return counts * (rng.uniform(size=counts.shape) > 0.15 * wrong)


def draw_gamma(rng, p, x, wrong):
    shape, n = np.exp(p[-1]), x.shape[-1]
    noise = 1 / rng.gamma(shape + 1, 1 / shape, n) if wrong else rng.gamma(shape, 1 / shape, n)
    return np.exp(line(p, x)) * noise


def draw_student(rng, p, x, wrong):
    n = x.shape[-1]
    e = rng.gumbel(size=n) if wrong else rng.standard_t(5, n)
    return line(p, x) + np.exp(p[-2] + p[-1] * np.atleast_2d(x)[0]) * e


def sinh_arcsinh(p, x, y):
    z = (y - p[0] - p[1] * x) * jnp.exp(-p[2])
    inner = jnp.arcsinh(z) - p[3] - p[4] * x
    return js.norm.logpdf(jnp.sinh(inner)) + jnp.log(jnp.cosh(inner) / jnp.hypot(1, z)) - p[2]


def draw_skewed(rng, p, x, wrong):
    e = rng.standard_t(6, len(x)) if wrong else rng.normal(size=len(x))
    return p[0] + p[1] * x + np.exp(p[2]) * np.sinh(np.arcsinh(e) + p[3] + p[4] * x)


def draw_entered(rng, p, x, wrong):
    scale, shape, entry = np.exp(line(p, x)), np.exp(p[2]), rng.uniform(0, 0.6, len(x))
    law = stats.fisk(2 * shape, scale=scale) if wrong else stats.weibull_min(shape, scale=scale)
    y, end = law.isf(rng.uniform(size=len(x)) * law.sf(entry)), entry + rng.exponential(3, len(x))
    return Intervals.censored(np.minimum(y, end), right=y > end, entry=entry)


def draw_rain(rng, p, x, wrong):
    return draw_gamma(rng, p, x, wrong) * (rng.uniform(size=len(x)) > special.expit(p[2]))


def rain(p, x, y):
    shape, amount = jnp.exp(p[3]), jnp.where(y == 0, 1, y)
    wet = js.gamma.logpdf(amount, shape, scale=jnp.exp(line(p, x)) / shape)
    return jnp.where(y == 0, log_sigmoid(p[2]), log_sigmoid(-p[2]) + wet)


def draw_peaks(rng, p, x, wrong):
    law = stats.weibull_min(1.25) if wrong else stats.genpareto(p[2])
    return np.exp(line(p, x)) * law.rvs(len(x), random_state=rng)


def network(p, x, y):
    out = jnp.tanh(x[:, None] * p["w"] + p["b"]) @ p["v"] + p["c"]
    return js.norm.logpdf(y, out[:, 0], jnp.exp(out[:, 1]))


def draw_wavy(rng, _, x, wrong):
    e = rng.standard_t(4, len(x)) if wrong else rng.normal(size=len(x))
    return np.sin(3 * x) + 0.3 * np.exp(x / 2) * e


def in_groups(x):
    return ((x + 1) * 15).astype(int)


def draw_grouped(rng, _, x, wrong):
    mean = np.exp(0.5 + rng.normal(size=30)[in_groups(x)] / 2)
    return rng.poisson(mean * (rng.gamma(3, 1 / 3, len(x)) if wrong else 1))


def _beta(p, x, y):
    mean, precision = sigmoid(line(p, x)), jnp.exp(p[-1])
    return js.beta.logpdf(y, mean * precision, (1 - mean) * precision)


def _inflated(p, x, y):
    counted = log_sigmoid(-p[-1]) + poisson(y, line(p, x))
    return jnp.where(y == 0, jnp.logaddexp(log_sigmoid(p[-1]), counted), counted)


def _negative_binomial(p, x, y):
    return js.nbinom.logpmf(y, jnp.exp(p[-1]), sigmoid(p[-1] - line(p, x)))


def _gamma(p, x, y):
    return js.gamma.logpdf(y, jnp.exp(p[-1]), scale=jnp.exp(line(p, x) - p[-1]))


def _student(p, x, y):
    return js.t.logpdf(y, 5, line(p, x), jnp.exp(p[-2] + p[-1] * jnp.atleast_2d(x)[0]))


def _peaks(p, x, y):
    return -line(p, x) - (1 + 1 / p[2]) * jnp.log1p(p[2] * y * jnp.exp(-line(p, x)))


_START = np.random.default_rng(0).normal(size=(4, 15))
_WEIGHTS = {"w": _START[0], "b": _START[1], "v": _START[2:].T / 10, "c": np.zeros(2)}
CASES = {
    "beta (GasolineYield)": Case(
        Likelihood(_beta, np.zeros(4)),
        draw_beta,
        source=("betareg", "GasolineYield", "yield", "temp temp10", 1),
    ),
    "zero-inflated Poisson (bioChemists)": Case(
        Likelihood(_inflated, np.zeros(5), discrete=True),
        draw_inflated,
        source=("pscl", "bioChemists", "art", "kid5 phd ment", 1),
    ),
    "negative binomial (epil)": Case(
        Likelihood(_negative_binomial, np.zeros(4), discrete=True),
        draw_negative_binomial,
        source=("MASS", "epil", "y", "lbase lage", 1),
    ),
    "gamma (airquality)": Case(
        Likelihood(_gamma, np.zeros(5)),
        draw_gamma,
        source=("datasets", "airquality", "Ozone", "Solar.R Wind Temp", 40),
    ),
    "t, scale in x (Prestige)": Case(
        Likelihood(_student, np.zeros(5)),
        draw_student,
        source=("carData", "Prestige", "prestige", "income education", 50),
    ),
    "sinh-arcsinh, skew in x (cats)": Case(
        Likelihood(sinh_arcsinh, np.zeros(5)),
        draw_skewed,
        source=("MASS", "cats", "Hwt", "Bwt", 10),
    ),
    "Weibull, censored, with entry": Case(
        Likelihood(lambda p, x, y: weibull(y, line(p, x), jnp.exp(p[2])), np.zeros(3)),
        draw_entered,
        np.array([0.0, 0.5, 0.4]),
    ),
    "gamma with dry months": Case(
        Likelihood(rain, np.zeros(4), atoms=[0]), draw_rain, np.array([0, 1, -1, 0.5])
    ),
    "generalised Pareto": Case(
        Likelihood(_peaks, np.array([0, 0, 0.1]), support=(0, np.inf)),
        draw_peaks,
        np.array([0, 0.5, 0.15]),
    ),
    "Poisson": Case(
        Likelihood(lambda p, x, y: poisson(y, line(p, x)), np.zeros(2), discrete=True),
        lambda rng, p, x, wrong: rng.poisson(
            np.exp(line(p, x)) * rng.gamma(*((10, 0.1) if wrong else (1e12, 1e-12)), len(x))
        ),
        np.array([1.0, 0.7]),
    ),
    "Poisson, 30 effects under a prior": Case(
        Likelihood(
            lambda p, x, y: poisson(y, p[0] + p[1:][in_groups(x)]),
            np.zeros(31),
            discrete=True,
            log_prior=lambda p: -2 * jnp.sum(p[1:] ** 2),
        ),
        draw_grouped,
    ),
    "network of 62 weights": Case(
        Likelihood(
            network, _WEIGHTS, log_prior=lambda p: -sum(jnp.sum(v**2) for v in p.values()) / 8
        ),
        draw_wavy,
    ),
}
