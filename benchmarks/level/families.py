"""Families: the level, the coverage of the shape's interval, and power and speed against SciPy.

Usage: python -m benchmarks.level.families {level,scipy} [DATA_SETS [N ...]]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import jaxgof
from benchmarks.harness import best_times, record


def drawn(law):
    return lambda rng, n: law.rvs(n, random_state=rng)


def sinh_arcsinh(rng, n):
    return np.sinh((np.arcsinh(rng.normal(size=n)) + 0.3) / 0.8)


def contaminated(rng, n):
    return rng.normal(size=n) * np.where(rng.uniform(size=n) < 0.1, 4, 1)


# The family, its errors, and their first shape parameter (None at an edge).
CELLS = [
    ("t", drawn(stats.t(4)), 4),
    ("skew_normal", drawn(stats.skewnorm(3)), 3),
    ("generalised_normal", drawn(stats.gennorm(1.4)), 1.4),
    ("skew_t", drawn(stats.jf_skew_t(2, 4)), 2),
    ("sinh_arcsinh", sinh_arcsinh, 0.3),
    ("contaminated_normal", contaminated, 0.1),
    ("gamma", drawn(stats.gamma(5)), 5),
    ("t", drawn(stats.norm()), None),
    ("skew_normal", drawn(stats.norm()), None),
]
WRONG = {
    "skew-normal(3)": drawn(stats.skewnorm(3)),
    "Laplace": drawn(stats.laplace()),
    "beta(2, 2)": drawn(stats.beta(2, 2)),
    "gamma(16)": drawn(stats.gamma(16)),
    "3% outliers on one side": lambda rng, n: rng.normal(size=n) + 4 * (rng.uniform(size=n) < 0.03),
    "two modes": lambda rng, n: rng.normal(size=n) + 2.4 * (rng.uniform(size=n) < 0.5),
}


def level(count, sizes):
    """Every other data set is a plain sample, and the rest are regressions."""
    for n in sizes:
        for number, (family, errors, truth) in enumerate(CELLS):
            rng, rows = np.random.default_rng([n, number, count]), []
            for seed in range(count):
                x, e = rng.uniform(size=n), errors(rng, n)
                data = (x, 3 * np.sin(4 * x) + e) if seed % 2 else (e,)
                found = jaxgof.check(*data, law=family, replications=99, seed=seed)
                shape = found.to_dict()["shape"][0]
                rows.append([found.rejected, shape["lower"] <= (truth or np.nan) <= shape["upper"]])
            rejected, covered = np.reshape(rows, (-1, 2, 2)).mean(axis=0).T
            cells = [f"{share:.1%}" for share in (*rejected, rejected.mean(), *covered)]
            record(f"| {family} | {truth or 'normal data'} | {n} | {' | '.join(cells)} |")


def scipy_statistic(sample):
    """Anderson-Darling at the fitted t, as in `goodness_of_fit`, with the fitted df."""
    found = stats.goodness_of_fit(stats.t, sample, statistic="ad", n_mc_samples=1)
    return found.statistic, found.fit_result.params.df


def against_scipy(count, _sizes):
    """SciPy's refits would take hours, so its null law is simulated once on a grid of df."""
    rng, grid = np.random.default_rng(0), np.array([2.5, 5, 12, 1000])
    null = [[scipy_statistic(rng.standard_t(df, 200))[0] for _ in range(300)] for df in grid]
    critical = np.quantile(null, 0.95, axis=1)
    for name, errors in WRONG.items():
        rows = []
        for seed in range(count):
            sample = errors(rng, 200)
            statistic, df = scipy_statistic(sample)
            ours = jaxgof.check(sample, law="t", replications=99, seed=seed).rejected
            rows.append([ours, statistic > np.interp(-1 / df, -1 / grid, critical)])
        record("| {} | {:.2f} | {:.2f} |".format(name, *np.mean(rows, axis=0)))
    rivals = {
        "jaxgof": lambda: jaxgof.check(rng.standard_t(4, 200), law="t").pvalue,
        "SciPy": lambda: (
            stats.goodness_of_fit(stats.t, rng.standard_t(4, 200), n_mc_samples=999).pvalue
        ),
    }
    ours, theirs = best_times(rivals, rounds=1).values()
    record(f"999 refits: {ours:.2f} s, SciPy {theirs:.1f} s: {theirs / ours:.0f} times faster")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, *sizes = map(int, sys.argv[2:] or [200 if sys.argv[1] == "level" else 100])
    {"level": level, "scipy": against_scipy}[sys.argv[1]](count, sizes or [100, 1000])
