"""The level and the power of `check` around estimators from other libraries.

Each data set has 200 rows and two covariates; the two smoothers of one covariate see a regression
in the first alone. A true law should be rejected at most 7.5% of the time, or else the verdict
should be unreliable. The power is against Gumbel errors, when the normal law is tested.

    python -m benchmarks.level.estimators [data sets] [part of a name ...]
"""

import os
import warnings
from collections import Counter

import numpy as np
import sklearn
from scipy.interpolate import make_smoothing_spline
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler
from sklearn.svm import SVR
from statsmodels.nonparametric.smoothers_lowess import lowess

from benchmarks.harness import chosen, data_sets, record_row
from jaxgof import check

ROWS, REFITS = 200, int(os.environ.get("REFITS", 19))


def by_lowess(x, y):
    return lowess(y, x, frac=0.3, it=1, delta=0.02, return_sorted=False)


def by_smoothing_spline(x, y):
    order = np.argsort(x)
    return make_smoothing_spline(x[order], y[order], lam=1e-3)(x)


ESTIMATORS = {
    "lowess": by_lowess,
    "SciPy's smoothing spline": by_smoothing_spline,
    "additive splines": make_pipeline(SplineTransformer(n_knots=6), RidgeCV()),
    "10 neighbours": KNeighborsRegressor(10),
    "SVR": make_pipeline(StandardScaler(), SVR()),
    "boosting, 50 trees of depth 2": GradientBoostingRegressor(n_estimators=50, max_depth=2),
    "a full-depth forest of 10 trees": RandomForestRegressor(10),
}


def verdicts(name, law, errors, count):
    """The shares rejected, reliable, and both; and the commonest reason for doubt."""
    model, seen, doubts = ESTIMATORS[name], [], Counter()
    for rng, seed in data_sets(f"{name} {law} {errors}", count):
        x = rng.uniform(size=(ROWS, 2))
        x, y = (x[:, 0], 0) if callable(model) else (x, 2 * x[:, 1] ** 2)
        y = y + np.sin(2 * np.pi * x.reshape(ROWS, -1)[:, 0])
        y += 0.5 * getattr(rng, errors)(size=ROWS)
        result = check(x, y, law, model=model, replications=REFITS, seed=seed)
        seen.append((result.rejected, result.reliable, result.rejected and result.reliable))
        doubts.update(each.code for each in result.diagnostics if each.unreliable)
    return *map(float, np.mean(seen, axis=0)), "".join(code for code, _ in doubts.most_common(1))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sklearn.set_config(assume_finite=True, skip_parameter_validation=True)  # for speed alone
    count, cases = chosen(ESTIMATORS, 300)
    record_row("estimator", "law", "errors", "rejected", "reliable", "both", "commonest doubt")
    for name in cases:
        for law in ("normal", "gumbel"):
            record_row(name, law, law, *verdicts(name, law, law, count))
        record_row(name, "normal", "gumbel", *verdicts(name, "normal", "gumbel", count // 6 + 1))
