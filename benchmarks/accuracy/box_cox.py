"""The estimated Box-Cox power and its limits, beside those of the normal profile likelihood.

Usage: python -m benchmarks.accuracy.box_cox [DATA_SETS]
The profile is that of least squares on the transformed response, maximised by SciPy. Its limits
count n - p rows, as Box and Cox (1964) do.
"""

import sys
import warnings

import numpy as np
from scipy import optimize, special

from benchmarks.harness import data_sets, record_row
from jaxgof import check

# The number of rows and of covariates, the true power, and the mean and sd of transformed values.
CASES = {
    "a lognormal sample": (120, 0, 0.0, 0.0, 1.0),
    "a sample of large squares": (50, 0, 0.5, 2000.0, 300.0),
    "a line in reciprocals": (60, 1, -1.0, 0.5, 0.04),
    "a plane in logs": (200, 3, 0.0, 8.0, 0.4),
}


def by_profile(x, y):
    design, logs = np.c_[np.ones(len(y)), x], np.log(y)

    def deviance(power):
        transformed = special.boxcox(np.exp(logs - logs.mean()), power)
        return (len(y) - design.shape[1]) * np.log(np.linalg.lstsq(design, transformed)[1][0])

    best = optimize.minimize_scalar(deviance, bounds=(-3, 3), options={"xatol": 1e-8})
    excess = lambda power: deviance(power) - best.fun - 3.8415  # noqa: E731
    ends = (end if excess(end) < 0 else optimize.brentq(excess, best.x, end) for end in (-3, 3))
    return best.x, *ends


def gaps(n, covariates, power, mean, sd, rng):
    x = rng.uniform(-1, 1, (n, covariates))
    y = special.inv_boxcox(mean + sd * (2 * x.sum(axis=1) + rng.normal(size=n)), power)
    data, options = ((x, y), {"model": "linear", "scale": "constant"}) if covariates else ((y,), {})
    found = check(*data, box_cox=True, replications=1, **options).to_dict()["box_cox"]
    return abs(np.r_[found["estimate"], found["interval"]] - by_profile(x, y))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record_row("data", "largest gap in the power", "in a limit")
    for name, case in CASES.items():
        table = np.array(
            [gaps(*case, rng) for rng, _ in data_sets(name, int(*sys.argv[1:] or [40]))]
        )
        record_row(name, f"{table[:, 0].max():.4f}", f"{table[:, 1:].max():.4f}")
