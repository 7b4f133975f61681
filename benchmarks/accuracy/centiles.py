"""Centiles on held-out rows of public regressions, beside those of R's gamlss.

Usage: python -m benchmarks.accuracy.centiles [DATA_SETS]
A third of the rows is held out. jaxgof fits `sinh_arcsinh` with a smooth shape, and with a Box-Cox
power where y is positive. Its time includes the test, with 999 refits. gamlss fits BCTo where y is
positive, and else SHASHo2, with `pb` splines in the location, the scale and the skew. Losses are
the mean pinball loss of nine quantiles from 0.01 to 0.99, and of the outer four, over those of
gamlss. The shares held are by jaxgof's 90% `interval`, and by gamlss's quantiles 0.05 and 0.95.
It needs Rscript with the package gamlss on the PATH, and else gives jaxgof's losses alone.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.accuracy.held_out import NAMES
from benchmarks.harness import record, record_row
from benchmarks.real_data import REGRESSIONS, load
from jaxgof import check

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
OUTER = [0, 1, -2, -1]
FEWEST_ROWS = 50  # that `shape=` takes
FEWEST_VALUES_FOR_A_SPLINE = 10
GAMLSS = """
suppressMessages(library(gamlss))
fitted <- read.csv("fitted.csv", stringsAsFactors = TRUE)
new <- read.csv("new.csv", stringsAsFactors = TRUE)
seconds <- system.time({{
  model <- gamlss(y ~ {terms}, ~ {terms}, ~ {terms}, family = {family}, data = fitted,
                  trace = FALSE, n.cyc = 50)
  p <- predictAll(model, newdata = new, data = fitted)
  q <- sapply(c({levels}), function(level) q{family}(level, p$mu, p$sigma, p$nu, p$tau))
}})[["elapsed"]]
write.table(rbind(seconds, q), "quantiles.txt", row.names = FALSE, col.names = FALSE)
"""


def by_jaxgof(x, y, new):
    start = time.perf_counter()
    result = check(x, y, "sinh_arcsinh", shape="smooth", box_cox=bool(y.min() > 0))
    law = result.predict(new)
    return law.quantile(list(LEVELS)), time.perf_counter() - start, law.interval(0.9)


def by_gamlss(x, y, new):
    """Return its quantiles and its seconds, or None if it fails."""
    names = {name: f"x{j}" for j, name in enumerate(x)}
    is_curve = x.nunique() >= FEWEST_VALUES_FOR_A_SPLINE
    is_curve &= x.dtypes.map(pd.api.types.is_numeric_dtype)
    terms = " + ".join(f"pb({short})" if is_curve[name] else short for name, short in names.items())
    family, levels = "BCTo" if y.min() > 0 else "SHASHo2", ", ".join(map(str, LEVELS))
    with tempfile.TemporaryDirectory() as folder:
        x.rename(columns=names).assign(y=y).to_csv(Path(folder, "fitted.csv"), index=False)
        new.rename(columns=names).to_csv(Path(folder, "new.csv"), index=False)
        Path(folder, "fit.R").write_text(GAMLSS.format(terms=terms, family=family, levels=levels))
        if subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True).returncode:
            return None
        table = np.genfromtxt(Path(folder, "quantiles.txt"))
    return (table[1:].T, table[0, 0]) if np.isfinite(table).all() else None


def has_gamlss():
    probe = ["Rscript", "-e", "library(gamlss)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def losses(quantiles, y):
    misses = y - quantiles
    pinball = np.mean(misses * (LEVELS[:, None] - (misses < 0)), axis=1)
    return np.array([pinball.mean(), pinball[OUTER].mean()])


def held(limits, y):
    return float(np.mean((limits[0] <= y) & (y <= limits[1])))


def splits(count):
    for entry in [each for each in REGRESSIONS if each[1] in NAMES.split()][:count]:
        x, y = load(*entry)
        y, apart = y.to_numpy(float), np.random.default_rng(5).permutation(len(y)) % 3 == 0
        if np.sum(~apart) >= FEWEST_ROWS:
            yield entry[1], (x[~apart], y[~apart], x[apart]), y[apart]


def record_figures(name, row):
    record_row(name, *(f"{r:.3f}" for r in row[:2]), *row[2:4], *(f"{s:.1f}" for s in row[4:]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not (with_gamlss := has_gamlss()):
        record("R's gamlss is not installed, so the comparison is skipped.")
    record_row("data", "loss", "outer", "held", "by gamlss", "seconds", "of gamlss")
    table, failures = [], 0
    for name, data, y in splits(int(*sys.argv[1:] or [20])):
        ours, seconds, limits = by_jaxgof(*data)
        if not (rival := with_gamlss and by_gamlss(*data)):
            failures += 1
            own = (f"{each:.3g} alone" for each in losses(ours, y))
            record_row(name, *own, held(limits, y), "none", f"{seconds:.1f}", "none")
            continue
        ratios = losses(ours, y) / losses(rival[0], y)
        table.append([*ratios, held(limits, y), held(rival[0][[1, -2]], y), seconds, rival[1]])
        record_figures(name, table[-1])
    if table:
        for name, summary in {"mean": np.mean, "geometric": gmean, "median": np.median}.items():
            record_figures(name, summary(table, axis=0).tolist())
        record(f"gamlss failed on {failures} data sets, which those rows leave out.")
