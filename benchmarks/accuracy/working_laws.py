"""Laws as working scientists write them: is each taken, how accurate is it, and how soon?

The cdf is compared with SciPy's quadrature of the same function. The time is that of a first
`check` with the law, over one with the normal law, which runs first and pays for what all share.

Usage: python -m benchmarks.accuracy.working_laws [NAME ...]
"""

import math
import sys
import time
import warnings
from itertools import pairwise

import distrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro
from jax.scipy.stats import norm
from scipy import integrate, interpolate, special, stats

import jaxgof
from benchmarks.harness import record

jax.config.update("jax_enable_x64", True)
POINTS = np.random.default_rng(0).standard_t(5, 2000)
GRID = np.linspace(-6, 6, 121)
TABLE = 0.8 * stats.norm.pdf(GRID) + 0.2 * stats.norm.pdf(GRID, 1, 1.5)


def crystal_ball(x, a=1.5, n=3.0):
    tail = (n / a) ** n * jnp.exp(-(a**2) / 2) * (n / a - a - x) ** -n
    return jnp.log(jnp.where(x > -a, jnp.exp(-(x**2) / 2), tail))


def double_crystal_ball(x, a=1.2, n=4.0):
    if abs(x) < a:
        return -x * x / 2
    return n * math.log(n / a) - a * a / 2 - n * math.log(n / a - a + abs(x))


def hansen(x, eta=6.0, lam=-0.3):
    c = math.gamma((eta + 1) / 2) / math.sqrt(math.pi * (eta - 2)) / math.gamma(eta / 2)
    a = 4 * lam * c * (eta - 2) / (eta - 1)
    b = math.sqrt(1 + 3 * lam**2 - a**2)
    return (
        -(eta + 1)
        / 2
        * jnp.log(1 + ((b * x + a) / (1 + jnp.sign(x + a / b) * lam)) ** 2 / (eta - 2))
    )


def flow(x):
    def forward(x):
        for shift, gain in ((0.5, 0.8), (-1.0, -0.4), (1.5, 1.2)):
            x = x + gain * jnp.tanh(x - shift)
        return x

    return norm.logpdf(forward(x)) + jnp.log(jax.grad(forward)(x))


LAWS = {
    "Crystal Ball": crystal_ball,
    "double Crystal Ball, in plain Python": double_crystal_ball,
    "Voigt": lambda x: np.log(special.voigt_profile(x, 1.0, 0.3)),
    "pseudo-Voigt": lambda x: jnp.log(0.3 / (1 + x**2) + 0.7 * jnp.exp(-jnp.log(2) * x**2)),
    "Hansen's t": hansen,
    "normal less half-normal": lambda x: jnp.log(norm.pdf(x) * norm.cdf(-2 * x)),
    "normal less exponential": lambda x: x + jnp.log(norm.cdf(-x / 0.5 - 0.5)),
    "normal less truncated normal": lambda x: stats.norm.logpdf(x + 1) + stats.norm.logcdf(0.5 - x),
    "table, by lines": lambda x: np.log(np.interp(x, GRID, TABLE, 0, 0)),
    "table, by lines in JAX": lambda x: jnp.log(jnp.interp(x, GRID, TABLE, 0, 0)),
    "table, by a spline of logs": interpolate.CubicSpline(GRID, np.log(TABLE), extrapolate=False),
    "histogram": stats.rv_histogram(np.histogram(POINTS.clip(-3, 3), 12), density=False)(),
    "flow": flow,
    "kernel estimate by logsumexp": lambda x: jax.nn.logsumexp(-(((x - POINTS) / 0.3) ** 2) / 2),
    "gaussian_kde": stats.gaussian_kde(POINTS[:500]),
    "uniform plus normal": lambda x: jnp.log(norm.cdf((x + 1) / 0.2) - norm.cdf((x - 1) / 0.2)),
    "slash": lambda x: jnp.log((1 - jnp.exp(-(x**2) / 2)) / x**2),
    "variance gamma": lambda x: np.log(abs(x) ** 1.5 * special.kv(1.5, abs(x))) + 0.2 * x,
    "product of normals": lambda x: np.log(special.k0(abs(x))),
    "Moyal": lambda x: jnp.log(jnp.exp(-(x + jnp.exp(-x)) / 2)),
    "Novosibirsk": lambda x: -(jnp.log(1 + 0.3 * x) ** 2) / 0.18,
    "split normal": lambda x: -((x / jnp.where(x < 0, 1, 2)) ** 2) / 2,
    "Meixner": lambda x: 0.5 * x + 2 * special.loggamma(1 + 1j * x).real,
    "Pearson IV": lambda x: -3 * jnp.log(1 + x**2) - jnp.arctan(x),
    "Tukey's biweight": lambda x: jnp.log(jnp.maximum(1 - x**2, 0) ** 2),
    "Sivia's outliers, by quad": lambda x: math.log(
        integrate.quad(lambda s: math.exp(-x * x / 2 / s / s) / s**2, 1, 10)[0]
    ),
    "NumPyro AsymmetricLaplace": numpyro.AsymmetricLaplace(0.0, 1.0, 2.0),
    "NumPyro SoftLaplace": numpyro.SoftLaplace(0.0, 1.0),
    "NumPyro TruncatedNormal": numpyro.TruncatedNormal(0.0, 1.0, low=-1.0),
    "NumPyro Kumaraswamy": numpyro.Kumaraswamy(2.0, 3.0),
    "NumPyro HalfCauchy": numpyro.HalfCauchy(1.0),
    "NumPyro Gompertz": numpyro.Gompertz(0.5),
    "NumPyro VonMises": numpyro.VonMises(0.0, 2.0),
    "Distrax Uniform": distrax.Uniform(0.0, 2.0),
    "Distrax Beta": distrax.Beta(2.0, 5.0),
    "Distrax Gamma": distrax.Gamma(1.5, 1.0),
    "Distrax tanh of a normal": distrax.Transformed(distrax.Normal(0.0, 0.5), distrax.Tanh()),
}


def cdf_error(law, given):
    if hasattr(given, "ppf"):
        return np.max(abs(law.cdf(given.ppf([0.1, 0.5, 0.9])) - np.array([0.1, 0.5, 0.9])))
    logpdf = getattr(given, "log_prob", getattr(given, "logpdf", given))
    if hasattr(given, "log_prob"):
        logpdf = jax.jit(logpdf)
    x = np.asarray(law.quantile(np.linspace(0.001, 0.999, 8)))
    masses = [
        integrate.quad(lambda x: np.exp(logpdf(x)).item(), *ends, limit=100, epsrel=1e-7)[0]
        for ends in pairwise(x)
    ]
    return np.max(abs(np.cumsum(masses) / np.sum(masses) * 0.998 - np.linspace(0, 0.998, 8)[1:]))


def first_answer(law):
    x, start = np.linspace(0, 2, 200), time.perf_counter()
    return jaxgof.check(x, np.exp(x) + POINTS[:200], law).law, time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    unit = first_answer("normal")[1]
    for name in sys.argv[1:] or LAWS:
        try:
            law, seconds = first_answer(LAWS[name])
        except ValueError as error:
            record(f"{name}: refused: {error}")
            continue
        error = cdf_error(law, LAWS[name])
        record(f"{name}: off by {error:.0e}; {1 + seconds / unit:.1f} times the normal")
