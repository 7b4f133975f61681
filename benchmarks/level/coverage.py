"""The coverage of `predict`'s limits under a true law.

Usage: python -m benchmarks.level.coverage [DATA_SETS [WORD ...]]
Each data set predicts 20 new rows. A row of the table gives the chance of a response below and
above the 90% interval, and how often the 95% limits for each quantile hold it. With SEED in the
environment, other data sets are drawn. With ROWS, such as 50,200, they have those sizes.
"""

import os
import sys
import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy import stats as js
from scipy import stats

from benchmarks.harness import chosen, data_sets, record_row
from jaxgof import Intervals, Likelihood, check

LEVELS, NEW = (0.5, 0.9, 0.99, 0.999), 20
LINEAR = {"model": "linear"}
GAMMA = Likelihood(
    lambda p, x, y: js.gamma.logpdf(y, jnp.exp(p[2]), scale=jnp.exp(p[0] + p[1] * x)), np.zeros(3)
)


class Drawn(NamedTuple):
    """A data set, the options of `check` and of `predict`, and new rows with their true laws."""

    x: dict
    y: object
    options: dict
    new: dict
    truth: object
    of_predict: dict = {}  # noqa: RUF012


def independent(law_at, options, recorded=lambda y, rng: y, covariates=1):
    def draw(n, rng):
        x, new = (rng.uniform(size=(covariates, size)) for size in (n, NEW))
        new = np.clip(new, x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True))
        y = recorded(law_at(*x).rvs(random_state=rng), rng)
        named = [{f"x{j}": column for j, column in enumerate(each)} for each in (x, new)]
        return Drawn(named[0], y, options, named[1], law_at(*new))

    return draw


def grouped(size, level_sd, slope_sd=0.0, are_new=False, options=LINEAR):
    def draw(n, rng):
        x, g, new = rng.uniform(size=n), np.arange(n) // size, rng.uniform(0.05, 0.95, NEW)
        levels, slopes = rng.normal(size=(2, g.max() + 1)) * [[level_sd], [slope_sd]]
        y = 2 * x + levels[g] + slopes[g] * (x - 0.5) + rng.normal(size=n)
        data = {"x": x, "g": g}, y, options | {"groups": "g"}
        if are_new:
            sds = np.sqrt(1 + level_sd**2 + (slope_sd * (new - 0.5)) ** 2)
            return Drawn(*data, {"x": new}, stats.norm(2 * new, sds), {"new_groups": True})
        own = rng.choice(g, NEW)
        truth = stats.norm(2 * new + levels[own] + slopes[own] * (new - 0.5))
        return Drawn(*data, {"x": new, "g": own}, truth)

    return draw


def at_most(limit):
    return lambda y, rng: Intervals.censored(np.minimum(y, limit), right=y > limit)


def ended_at_random(y, rng):
    ends = rng.normal(1.2, 1.5, len(y))
    return Intervals.censored(np.minimum(y, ends), right=y > ends)


def detected_above(limit):
    return lambda y, rng: Intervals.censored(np.maximum(y, limit), left=y < limit)


def root_normal(x):
    """The square of a normal variable that is far from 0."""
    return stats.ncx2(1, (6 + 4 * x) ** 2)


# The method was developed on these.
DEVELOPED = {
    "developed: GEV with a trend": independent(
        lambda x: stats.genextreme(-0.1, 30 + 6 * x, 8), LINEAR | {"law": "gev"}
    ),
    "developed: Box-Cox, lognormal": independent(
        lambda x: stats.lognorm(0.5, scale=np.exp(x)), LINEAR | {"box_cox": True}
    ),
    "developed: t(5), a line": independent(lambda x: stats.t(5, x), LINEAR | {"law": "t"}),
    "developed: normal, smooth": independent(lambda x: stats.norm(np.sin(4 * x)), {}),
    "developed: a changing spread": independent(lambda x: stats.norm(x, np.exp(x)), {}),
    "developed: a spread that grows fourfold": independent(
        lambda x: stats.norm(np.cos(3 * x), 0.2 + 0.6 * x), {}
    ),
    "developed: a spread along one of two covariates, logistic": independent(
        lambda a, b: stats.logistic(3 * a + b**2, np.exp(-b)), {"law": "logistic"}, covariates=2
    ),
    "developed: censored, 35%": independent(stats.norm, LINEAR, at_most(0.9)),
    "developed: groups of 5": grouped(5, 1.0),
    "developed: new groups of 5": grouped(5, 1.0, are_new=True),
    "developed: exponential, a line": independent(stats.expon, LINEAR | {"law": "exponential"}),
    "developed: Weibull(1.5) family": independent(
        lambda x: stats.weibull_min(1.5, x), LINEAR | {"law": "weibull"}
    ),
}
# And then measured on these.
CASES = {
    "GEV with a trend, bounded above": independent(
        lambda x: stats.genextreme(0.15, 10 - 3 * x, 2), LINEAR | {"law": "gev"}
    ),
    "GEV with a trend, a heavy tail": independent(
        lambda x: stats.genextreme(-0.25, 5 * x), LINEAR | {"law": "gev"}
    ),
    "Box-Cox, a square root": independent(root_normal, LINEAR | {"box_cox": True}),
    "Box-Cox, logs and a curve": independent(
        lambda x: stats.lognorm(0.3, scale=np.exp(np.sin(2 * x))), {"box_cox": True}
    ),
    "t(3) family, a curve": independent(lambda x: stats.t(3, 4 * x**2), {"law": "t"}),
    "t(8) family, a plane": independent(
        lambda a, b: stats.t(8, a - 2 * b), LINEAR | {"law": "t"}, covariates=2
    ),
    "a spread that falls threefold": independent(
        lambda x: stats.norm(2 * np.exp(-2 * x), 1.5 - x), {}
    ),
    "a spread that follows the mean, Gumbel": independent(
        lambda a, b: stats.gumbel_r(2 + 3 * a + b, (2 + 3 * a + b) / 5),
        {"law": "gumbel"},
        covariates=2,
    ),
    "censored at random, Gumbel of minima": independent(
        lambda x: stats.gumbel_l(2 * x), LINEAR | {"law": "gumbel_min"}, ended_at_random
    ),
    "censored below a limit, a curve": independent(
        lambda x: stats.norm(3 * np.sqrt(x + 0.1)), {}, detected_above(1.5)
    ),
    "groups of 4, close together": grouped(4, 0.6),
    "groups of 10, with slopes": grouped(10, 2.0, 3.0, options={}),
    "new groups of 4, close together": grouped(4, 0.6, are_new=True),
    "new groups of 10, with slopes": grouped(10, 2.0, 3.0, True, {}),
    "a gamma likelihood": independent(lambda x: stats.gamma(3, scale=np.exp(x)), {"model": GAMMA}),
}


def shares(drawn):
    x, y, options, new, truth, of_predict = drawn
    law = check(x, y, replications=1, **options).predict(new, **of_predict)
    lower, upper = law.interval(0.9)
    limits = [(*law.quantile_interval(q), truth.ppf(q)) for q in LEVELS]
    held = [(least <= true) & (true <= most) for least, most, true in limits]
    return np.mean([truth.cdf(lower), truth.sf(upper), *held], axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, cases = chosen(CASES | DEVELOPED if "developed" in str(sys.argv) else CASES, 200)
    record_row("model", "rows", "below", "above", *(f"q = {q}" for q in LEVELS), "refused")
    for name, draw in cases.items():
        for n in map(int, os.getenv("ROWS", "50,200").split(",")):
            table, refused = [], 0
            for rng, _ in data_sets(f"{name} {n}{os.getenv('SEED', '')}", count):
                try:
                    table.append(shares(draw(n, rng)))
                except ValueError as error:
                    refused += 1
                    print(error, file=sys.stderr)
            record_row(name, n, *np.mean(table, axis=0).tolist(), refused)
