"""Laws with an edge: the level of `check`, and its power beside SciPy's Anderson-Darling test.

Usage: python -m benchmarks.level.edge_laws level|structures|power [DATA SETS A CELL]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import jaxgof
from benchmarks.harness import record

# Each law, and wrong errors that resemble it.
LAWS = {
    "uniform": (
        stats.uniform(),
        [stats.beta(1.5, 1.5), stats.beta(1, 1.3), stats.truncnorm(-1.3, 1.3)],
    ),
    "exponential": (stats.expon(), [stats.halfnorm(), stats.gamma(1.5), stats.lomax(6)]),
    "half-normal": (stats.halfnorm(), [stats.halflogistic(), stats.chi(1.5), stats.triang(0)]),
    "truncated normal": (
        stats.truncnorm(-1, 2),
        [stats.beta(2, 3), stats.beta(1, 1.6), stats.triang(0.3)],
    ),
    "triangular": (stats.triang(0.3), [stats.beta(3, 6), stats.beta(1.5, 2), stats.triang(0.5)]),
    "Rayleigh": (stats.rayleigh(), [stats.gamma(4), stats.weibull_min(3), stats.chi(1.3)]),
    "von Mises": (stats.vonmises_line(1), [stats.norm(), stats.beta(1.5, 1.5), stats.triang(0.5)]),
    "chi-squared(1)": (
        stats.chi2(1),
        [stats.gamma(0.7), stats.weibull_min(0.6), stats.beta(0.5, 4)],
    ),
    "Pareto(3)": (stats.pareto(3), [stats.expon(), stats.lognorm(1), stats.lomax(1.5)]),
}
CURVES = (lambda x: np.exp(x), lambda x: 2 * np.sin(3 * x), lambda x: x)


def errors(law, n, rng):
    return law.rvs(n, random_state=rng) / (np.diff(law.ppf([0.25, 0.75]))[0] / 1.349)


def sample(law, n, rng):
    return (3 + 2 * errors(law, n, rng), None), {}


def regression(law, n, rng):
    x = rng.uniform(0, 2, n)
    return (x, CURVES[rng.integers(3)](x) + 0.5 * errors(law, n, rng)), {}


def grouped(law, n, rng):
    groups, ((x, y), _) = np.arange(n) // 8, regression(law, n, rng)
    return (x, y + rng.normal(size=n)[groups]), {"groups": groups}


def series(law, n, rng):
    y = np.convolve(errors(law, n + 50, rng), 0.6 ** np.arange(51), "valid")
    return (y, None), {"time": np.arange(n)}


def dependent(law, n, rng):
    weights = 0.6 ** np.arange(51)
    z = np.convolve(rng.normal(size=n + 50), weights / np.linalg.norm(weights), "valid")
    return (law.ppf(stats.norm.cdf(z)), None), {"dependent": True}


def rejections(law, truth, kind, n, count, seed=0):
    rng, found = np.random.default_rng([seed, n, *truth.dist.name.encode()]), []
    for index in range(count):
        data, options = kind(truth, n, rng)
        result = jaxgof.check(*data, law, replications=99, seed=index, **options)
        found.append((result.rejected, result.reliable))
    return np.mean(found, axis=0)


def level(cells, count):
    record("| law |", " | ".join(f"{kind.__name__}, {n}" for kind, n in cells), "| reliable |")
    table = []
    for name, (law, _) in LAWS.items():
        table.append([rejections(law, law, kind, n, count) for kind, n in cells])
        rates, reliable = np.transpose(table[-1])
        record(f"| {name} |", *(f"{r:.1%} |" for r in rates), f"{reliable.mean():.0%} |")
    record("| mean |", *(f"{rate:.1%} |" for rate in np.mean(table, axis=0)[:, 0]))


def anderson_darling(law, truths, n, count):
    """`goodness_of_fit`'s null sample is the same for all data, so it is simulated once."""
    rng, shapes = np.random.default_rng(0), (law.dist.shapes or "").replace(",", "").split()
    known = dict(zip(shapes, law.args, strict=True))

    def test(data, simulations):
        options = {"known_params": known, "n_mc_samples": simulations, "random_state": rng}
        return stats.goodness_of_fit(law.dist, data, **options)

    critical = np.quantile(test(errors(law, n, rng), 299).null_distribution, 0.95, method="higher")
    return [
        np.mean([test(errors(truth, n, rng), 1).statistic > critical for _ in range(count)])
        for truth in truths
    ]


def power(count):
    record("| law | sample, 100 | SciPy's | regression, 200 | its true errors |")
    table = []
    for name, (law, truths) in LAWS.items():
        ours = [
            np.mean([rejections(law, truth, kind, n, count)[0] for truth in truths])
            for kind, n in ((sample, 100), (regression, 200), (sample, 200))
        ]
        table.append([ours[0], np.mean(anderson_darling(law, truths, 100, count)), *ours[1:]])
        record(f"| {name} |", *(f"{rate:.2f} |" for rate in table[-1]))
    record("| mean |", *(f"{rate:.2f} |" for rate in np.mean(table, axis=0)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, count = sys.argv[1], int(*sys.argv[2:] or [200])
    if task == "power":
        power(count)
    elif task == "level":
        level([(kind, n) for kind in (sample, regression) for n in (50, 200, 2000)], count)
    else:
        level([(kind, 200) for kind in (grouped, series, dependent)], count)
