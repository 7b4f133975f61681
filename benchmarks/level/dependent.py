"""The level and power of `check` with dependent=True, and with time=.

Usage: python -m benchmarks.level.dependent {marginal,series} {level,power} DATA_SETS N [KIND ...]
Kinds marked * played no part in choosing the methods.
"""

import sys
import warnings

import numpy as np
from scipy import signal, stats

import jaxgof
from benchmarks.harness import record
from benchmarks.level.real_designs import WRONG

LAWS = {"normal": stats.norm(), "t:5": stats.t(5), "gumbel": stats.gumbel_r(), "t": stats.t(5)}
BURN = 300


def arma(ar=(), ma=()):
    return lambda e: signal.lfilter([1, *ma], [1, *(-a for a in ar)], e)


def garch(rise, fall, memory):
    def run(e):
        h, out = 1.0, np.empty(len(e))
        for t, shock in enumerate(e):
            out[t] = np.sqrt(h) * shock
            h = 0.05 + (rise if shock > 0 else fall) * out[t] ** 2 + memory * h
        return out

    return run


def wave(n, period):
    return np.sin(2 * np.pi * np.arange(n) / period)


SERIES = {
    "independent": lambda e: e,
    "AR(0.9)": arma([0.9]),
    "MA(2)": arma(ma=[0.7, 0.4]),
    "cycle": arma([1.4, -0.8]),
    "random walk": np.cumsum,
    "season and trend": lambda e: (
        arma([0.5])(e) + 3 * wave(len(e), 12) ** 3 + np.arange(len(e)) / 50
    ),
    "GARCH": garch(0.1, 0.1, 0.85),
    "AR and asymmetric GARCH": lambda e: arma([0.4])(garch(0.02, 0.16, 0.86)(e)),
    "ARIMA(1,1,1)*": lambda e: np.cumsum(arma([0.5], [0.4])(e)),
    "seasonal AR*": arma([0.4, 0, 0, 0, 0, 0, 0.6, -0.24]),
    "ARCH*": garch(0.4, 0.4, 0.0),
}


def normal_series(ar=(), ma=()):
    sd = np.linalg.norm(arma(ar, ma)(np.eye(1, 2000)[0]))
    return lambda rng, n: (arma(ar, ma)(rng.normal(size=n + BURN))[BURN:] / sd, None)


def clusters(mean_size, correlation, declared):
    def draw(rng, n):
        group = np.repeat(np.arange(n), 1 + rng.poisson(rng.gamma(4, (mean_size - 1) / 4, n)))[:n]
        shared = rng.normal(size=n)[group]
        z = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=n)
        return z, group if declared else None

    return draw


def clustered_sizes(rng, n):
    return abs(normal_series([0.9])(rng, n)[0]) * rng.choice([-1, 1], n), None


MARGINAL = {
    "independent": normal_series(),
    "AR(0.6)": normal_series([0.6]),
    "AR(0.9)": normal_series([0.9]),
    "MA(2)": normal_series(ma=[0.7, 0.4]),
    "clusters in order": clusters(8, 0.7, False),
    "declared clusters": clusters(8, 0.7, True),
    "repeated rows": clusters(3, 1.0, False),
    "sizes cluster": clustered_sizes,
    "cycle*": normal_series([1.4, -0.8]),
    "AR(-0.7)*": normal_series([-0.7]),
    "weak declared clusters*": clusters(15, 0.3, True),
}


def run(question, kind, errors, law, rng, n, seed):
    """`errors` is a SciPy law, or for power a sampler. Every other data set has a covariate."""
    options, x = {"law": law, "replications": 99, "seed": seed}, rng.uniform(size=n)
    if question == "series":
        e = (
            errors(rng, n + BURN)
            if errors in WRONG.values()
            else (errors.rvs(n + BURN, random_state=rng) - errors.mean()) / errors.std()
        )
        y, e, options["time"] = SERIES[kind](e)[BURN:], e[BURN:], np.arange(n)
    else:
        z, options["groups"] = MARGINAL[kind](rng, n)
        y = e = errors(rng, n) if errors in WRONG.values() else errors.ppf(stats.norm.cdf(z))
        options["dependent"] = True
    data = (x, y + 2 * np.sin(4 * x)) if seed % 2 else (y,)
    return jaxgof.check(*data, **options), e


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    question, measure, count, n, *chosen = *sys.argv[1:3], *map(int, sys.argv[3:])
    kinds = list(SERIES if question == "series" else MARGINAL)
    for number in chosen or range(len(kinds)):
        rng, kind, cells, reliable = (
            np.random.default_rng([number, n, count]),
            kinds[number],
            [],
            [],
        )
        for name, errors in (LAWS if measure == "level" else WRONG).items():
            law, seeds = (
                name if measure == "level" else "normal",
                range(count // (4 if name == "t" else 1)),
            )
            runs = [run(question, kind, errors, law, rng, n, seed) for seed in seeds]
            reliable += [found.reliable for found, _ in runs]
            cells.append(f"{np.mean([found.rejected for found, _ in runs]):.1%}")
            if measure == "power":
                cells[-1] += (
                    f"/ {np.mean([jaxgof.check(e, replications=99).rejected for _, e in runs]):.1%}"
                )
        record(f"| {kind}, {n} | {' | '.join(cells)} | {np.mean(reliable):.1%} |")
