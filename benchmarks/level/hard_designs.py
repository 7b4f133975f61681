"""Designs that could mislead `check`, and departures that it could miss.

Usage: python -m benchmarks.level.hard_designs [DATA_SETS [WORD ...]]
Each row gives the shares rejected and reliable, and the share with the diagnostic that it names.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from benchmarks.harness import chosen, count_verdicts, record_row
from benchmarks.level.drawn_level import LAWS
from benchmarks.level.spread import groups
from jaxgof import Curve, check

WAVE = Curve(lambda x, size, rate: size * jnp.sin(rate * x), [1.0, 3.0])


def smooth(rng, errors, **options):
    x = rng.uniform(size=len(errors))
    return x, np.sin(4 * x) + errors, options


def in_space(rng, clustered=False, transform=np.positive):
    sites = rng.uniform(size=(400, 2))
    if clustered:
        sites = sites[rng.integers(25, size=400)] + 0.03 * rng.normal(size=(400, 2))
    correlations = np.exp(-cdist(sites, sites) / rng.choice([0.03, 0.1, 0.2]))
    field = np.linalg.cholesky(correlations) @ rng.normal(size=400)
    return smooth(rng, transform(field), coordinates=sites)


def irregular(rng, errors=stats.norm):
    times, y = np.cumsum(rng.exponential(size=300)), errors.rvs(size=300, random_state=rng)
    for i, kept in enumerate(np.exp(-np.diff(times) / rng.choice([1, 3, 10])), 1):
        y[i] = kept * y[i - 1] + np.sqrt(1 - kept**2) * y[i]
    return y, None, {"time": times}


def heap(rng):
    return smooth(
        rng,
        np.where(rng.uniform(size=2000) < 0.07, rng.normal(1, 0.05, 2000), rng.normal(size=2000)),
    )


def growth_chart(rng, skew):
    x = rng.uniform(-1, 1, 1000)
    z = rng.normal(size=1000)
    return x, x + z + skew * x / 6 * (z**2 - 1), {}


def other_laws(rng):
    name = str(rng.choice(["t:4", "gumbel"]))
    return smooth(rng, LAWS[name].rvs(size=1000, random_state=rng), law=name)


def placeholders(rng):
    x, y, _ = smooth(rng, rng.normal(size=300))
    return x, y * (rng.uniform(size=300) > 0.15), {}


def offset(rng, size):
    x = rng.uniform(0, 6, 200)
    return x, size + np.sin(3 * x) + 0.3 * rng.normal(size=200), {"model": WAVE}


def far_start(rng):
    x = rng.uniform(0, 6, rng.choice([40, 200]))
    return x, np.sin(rng.uniform(6, 40) * x) + 0.3 * rng.normal(size=len(x)), {"model": WAVE}


def narrow_peak(rng):
    x, width = np.linspace(0, 1, 500), np.exp(rng.uniform(-0.5, 1.2)) / 500
    u = (x - rng.uniform(0.1, 0.9)) / width
    peak = np.exp(rng.uniform(1, 3.7)) * rng.choice([np.exp(-(u**2) / 2), 1 / (1 + u**2)])
    name = str(rng.choice(list(LAWS)))
    return x, np.sin(3 * x) + peak + LAWS[name].rvs(size=500, random_state=rng), {"law": name}


def triplicates(rng, errors, log_sd):
    data, options = groups(70, 3, log_sd, errors, rng)
    return *data, options


def box_cox(rng, errors=stats.norm):
    x, power = rng.uniform(size=rng.choice([50, 200])), rng.choice([-0.5, 1e-6, 0.5])
    z = np.clip(1.5 * x - 1 + 0.15 * errors.rvs(size=len(x), random_state=rng), -1.9, 1.9)
    return x, np.exp(np.log1p(power * z) / power), {"box_cox": True, "model": "linear"}


def forecast(rng, kind):
    means = rng.normal(size=300)
    if kind == "counts":
        return rng.poisson(np.exp(means)), None, {"forecast": stats.poisson(np.exp(means))}
    members = means[:, None] + rng.normal(size=(300, rng.choice([5, 50])))
    return (
        rng.normal(means),
        None,
        {"forecast": members if kind == "ensemble" else stats.norm(means)},
    )


# Each with the diagnostic to count. A name that starts with "true" is a true law.
CASES = {
    "true: sites in space": (in_space, "few_effective_rows"),
    "true: clustered sites": (partial(in_space, clustered=True), "few_effective_rows"),
    "lognormal errors in space": (
        partial(in_space, transform=lambda z: np.exp(z / 2)),
        "few_effective_rows",
    ),
    "true: irregular times": (irregular, "dependence"),
    "t(4) errors at irregular times": (partial(irregular, errors=stats.t(4)), "dependence"),
    "true: an estimated Box-Cox power": (box_cox, "pattern"),
    "t(3) errors under a Box-Cox power": (partial(box_cox, errors=stats.t(3)), "pattern"),
    "true: a normal forecast": (partial(forecast, kind="normal"), "dependence"),
    "true: a Poisson forecast": (partial(forecast, kind="counts"), "dependence"),
    "true: an ensemble of 5 or 50": (partial(forecast, kind="ensemble"), "dependence"),
    "true: one shape": (partial(growth_chart, skew=0), "changing_shape"),
    "a skewness from -0.8 to 0.8": (partial(growth_chart, skew=0.8), "changing_shape"),
    "a heap of 7% at 1 sd, in 2,000 rows": (heap, "pattern"),
    "zeros in 15% of the rows": (placeholders, "repeated_value"),
    "true: a curve with no constant": (partial(offset, size=0), "pattern"),
    "the same, off by 0.5": (partial(offset, size=0.5), "pattern"),
    "a curve at a hopeless local minimum": (far_start, "pattern"),
    "true: a peak a few rows wide, in 500 rows": (narrow_peak, "untrusted_fit"),
    "t(3) errors in 70 groups of three": (
        partial(triplicates, errors=stats.t(3), log_sd=0),
        "group_scales",
    ),
    "true: unequal variances in 70 groups of three": (
        partial(triplicates, errors=stats.norm(), log_sd=0.4),
        "group_scales",
    ),
    "true: one shape, of t(4) or Gumbel errors": (other_laws, "changing_shape"),
}


def test(draw, code, seen, rng, seed):
    x, y, options = draw(rng)
    result = check(x, y, replications=99, seed=seed, **options)
    seen.append(any(each.code == code for each in result.diagnostics))
    return result


if __name__ == "__main__":
    count, cases = chosen(CASES, 1000)
    record_row("design", "data sets", "rejected", "reliable", "diagnostic", "its share")
    for name, (draw, code) in cases.items():
        sets, seen = count if name.startswith("true") else -(-count // 5), []
        found = count_verdicts(partial(test, draw, code, seen), name, sets)
        record_row(name, sets, found.rejected, found.reliable, f"`{code}`", float(np.mean(seen)))
