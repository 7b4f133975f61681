"""Groups with their own variances, error bars, weights and counts: is the law blamed?

Covariates and means come from public tables, drawn as in `level/drawn_level.py`.

Usage: python -m benchmarks.level.spread [DATA_SETS [PART OF A CASE'S NAME ...]]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

import jaxgof
from benchmarks.harness import record
from benchmarks.level.drawn_level import LAWS, draw_table, truth


def public_design(rng):
    while not (drawn := draw_table(rng, False)) or len(drawn[2]) > 400:
        pass
    return drawn[1], *truth(*drawn[1:3])


def groups(count, size, log_sd, law, rng):
    codes, x = np.arange(count * size) // size, rng.uniform(0, 2, count * size)
    sds = np.exp(log_sd * rng.normal(size=count))[codes]
    y = np.sin(2 * x) + rng.normal(size=count)[codes] + sds * law.rvs(len(x), random_state=rng)
    return (x, y), {"groups": codes}


def bars(jitter, how, law, rng):
    x, mean, sd = public_design(rng)
    quoted = sd * np.exp(0.7 * rng.normal(size=len(mean)))
    noise = np.hypot(quoted, jitter * sd) * (law.rvs(len(mean), random_state=rng) - law.median())
    if how != "WLS":
        return (x, mean + noise), {how: quoted}
    design = sm.add_constant(pd.get_dummies(x, drop_first=True).astype(float))
    line = sm.OLS(mean, design).fit().fittedvalues
    return (sm.WLS(line + noise, design, quoted**-2).fit(),), {}


def counts(law, rng):
    x, mean, _ = public_design(rng)
    return (x, rng.poisson(rng.uniform(1, 8) * np.exp(0.5 * stats.zscore(mean)))), {}


CASES = {
    **{
        f"groups, {count} by {size}, {name}": partial(groups, count, size, log_sd)
        for count, size in ((12, 20), (25, 8), (6, 10), (50, 4))
        for name, log_sd in (("own variances", 0.4), ("one variance", 0))
    },
    "error_bars=, with jitter": partial(bars, 1, "error_bars"),
    "error_bars=, without": partial(bars, 0, "error_bars"),
    "scale=bars, with jitter": partial(bars, 1, "scale"),
    "scale=bars, true": partial(bars, 0, "scale"),
    "WLS, with jitter": partial(bars, 1, "WLS"),
    "WLS, sampling weights": partial(bars, 100, "WLS"),
    "WLS, true": partial(bars, 0, "WLS"),
    "Poisson counts": counts,
}


def verdicts(case, count, errors=None):
    rng = np.random.default_rng(1)
    for index in range(count):
        name = "normal" if errors else list(LAWS)[index % len(LAWS)]
        law = errors or (LAWS[name]() if name != "t:4" else LAWS[name])
        data, options = case(law, rng)
        try:
            found = jaxgof.check(*data, law=name, replications=99, seed=index, **options)
        except ValueError:  # a table with too few rows for its columns
            continue
        yield found.rejected, found.rejected and found.reliable, found.reliable


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, wanted = int(*sys.argv[1:2] or [300]), sys.argv[2:] or [""]
    record("| case | rejected | and reliable | reliable | power against t(3) |")
    for name, case in CASES.items():
        if any(part in name for part in wanted):
            shares = np.mean(list(verdicts(case, count)), axis=0)
            power = ""
            if "one variance" in name or "error_bars" in name:
                power = f"{np.mean(list(verdicts(case, count // 3, stats.t(3))), axis=0)[1]:.2f}"
            record(f"| {name} |", *(f"{share:.1%} |" for share in shares), power, "|")
