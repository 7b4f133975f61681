"""Every continuous law in scipy.stats: is it taken, how soon, and how near is its cdf to SciPy's?

Usage: python -m benchmarks.accuracy.scipy_laws [SEED [NAME ...]]

Seed 0 takes the parameters of SciPy's examples. Any other draws shapes within a factor of 3 of
those, and a location and a scale.
"""

import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats
from scipy.stats._distr_params import distcont

import jaxgof
from benchmarks.harness import record

LEVELS = np.array([1e-5, 1e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1 - 1e-3, 1 - 1e-5])


def drawn(family, shapes, rng):
    for _ in range(100):
        factors = 3 ** rng.uniform(-1, 1, len(shapes))
        others = [s if isinstance(s, int) else s * f for s, f in zip(shapes, factors, strict=True)]
        if not np.isnan(family.support(*others)).any():
            scale = 10 ** rng.uniform(-4, 4)
            return family(*others, loc=scale * rng.normal(0, 30), scale=scale)
    return family(*shapes)


def cdf_error(law, frozen):
    """Against SciPy's cdf, or where that is off, against the integral of SciPy's density."""
    x = np.asarray(law.quantile(LEVELS))
    ours = np.asarray(law.cdf(x))
    if (error := np.max(abs(ours - frozen.cdf(x)))) < 1e-6:
        return error
    masses = [integrate.quad(frozen.pdf, *x[j : j + 2], limit=200)[0] for j in range(len(x) - 1)]
    return np.fmin(error, np.max(abs(ours[1:] - ours[0] - np.cumsum(masses))))


def seconds_to_build(law):
    start = time.perf_counter()
    return jaxgof.as_law(law), time.perf_counter() - start


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    seed, names, rows, in_jax = int(*sys.argv[1:2] or [0]), sys.argv[2:], [], []
    for number, (name, shapes) in enumerate(dict(distcont).items()):
        if names and name not in names:
            continue
        family, rng = getattr(stats, name), np.random.default_rng([seed, number])
        frozen = drawn(family, shapes, rng) if seed else family(*shapes)
        if number % 10 == 0:
            in_jax.append(seconds_to_build(lambda x, k=number: -jnp.sqrt(1 + k + x**2))[1])
        try:
            law, seconds = seconds_to_build(frozen)
        except ValueError as error:
            record(f"{name}{np.round(frozen.args, 3)} refused: {error}")
            continue
        rows.append((cdf_error(law, frozen), seconds))
        if names or not rows[-1][0] < 1e-6 or seconds > 3:
            record(f"{law.name}: off by {rows[-1][0]:.1e}, in {seconds:.1f} s")
    errors, times = np.transpose(rows)
    record(
        f"{len(rows)} taken, {np.sum(errors < 1e-6)} within 1e-6; the median takes "
        f"{np.median(times):.2f} s, and a law in JAX {np.median(in_jax or [np.nan]):.2f} s"
    )
