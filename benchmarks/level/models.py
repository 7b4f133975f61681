"""Curves, GLMs and a known location: level, power and time. Then the ways on for other models.

Models that were fitted to public data are the truth. Their rows are drawn anew to reach each n.

Usage: python -m benchmarks.level.models curves|glms|power|seeds|location|time [DATA_SETS]
"""

import sys
import warnings
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

import jaxgof
from benchmarks.harness import best_times, record
from benchmarks.real_data import load
from jaxgof import Curve

SIZES, LOG = (30, 200, 2000), sm.families.links.Log()
CURVES = {
    "datasets Puromycin rate conc": Curve(lambda x, top, half: top * x / (half + x), [200, 0.1]),
    "datasets DNase density conc": Curve(lambda x, a, b, c: a / (1 + (b / x) ** c), [2, 4, 1]),
    "datasets Loblolly height age": Curve(
        lambda x, a, b, c: a - b * jnp.exp(-c * x), [100, 110, 0.04]
    ),
    "MASS wtloss Weight Days": Curve(lambda x, a, b, c: a + b * 2 ** (-x / c), [90, 95, 120]),
    "datasets cars dist speed": Curve(lambda x, a, b: a * x**b, [0.6, 1.5]),
}
GLMS = {
    ("datasets", "warpbreaks", "breaks", "wool tension"): "Poisson",
    ("pscl", "bioChemists", "art", "fem kid5 ment"): "Poisson",
    ("MASS", "quine", "Days", "Eth Sex Age"): "negative binomial",
    ("MASS", "menarche", "Menarche", "Age", "Total"): "binomial",
    ("AER", "HousePrices", "price", "lotsize bedrooms aircon"): "gamma",
    ("datasets", "trees", "Volume", "Girth Height"): "inverse Gaussian",
}


def rows_for(total, n, rng):
    return rng.permutation(np.resize(rng.permutation(total), n))


def curve_data(name, n, rng):
    x, y = (each.to_numpy(float).ravel() for each in load(*name.split()))
    fitted = jaxgof.check(x, y, model=CURVES[name], scale="constant", replications=19)
    laws = {"normal": stats.norm(), "t:4": stats.t(4), "logistic": stats.logistic()}
    while True:
        rows, law = rows_for(len(x), n, rng), str(rng.choice(list(laws)))
        bars, case = np.exp(0.5 * rng.normal(size=n)), rng.integers(3)
        growing = 2 ** stats.zscore(fitted.fitted[rows]).clip(-1, 1)
        sds = fitted.scale * (1, growing, np.hypot(bars, 0.7))[case]
        y = fitted.fitted[rows] + sds * laws[law].rvs(n, random_state=rng)
        options = {"error_bars": bars} if case == 2 else {}
        yield partial(jaxgof.check, x[rows], y, law, model=CURVES[name], **options)


def fit_glm(family, y, design, trials=None):
    if family == "negative binomial":
        return sm.NegativeBinomial(y, design).fit(disp=0, method="nm", maxiter=5000)
    if family == "binomial":
        return sm.GLM(np.c_[y, trials - y], design, sm.families.Binomial()).fit()
    kinds = {"Poisson": "Poisson", "gamma": "Gamma", "inverse Gaussian": "InverseGaussian"}
    return sm.GLM(y, design, getattr(sm.families, kinds[family])(LOG)).fit()


def glm_data(key, n, rng):
    (x, y, *trials), family = load(*key), GLMS[key]
    design = sm.add_constant(stats.zscore(pd.get_dummies(x, drop_first=True).to_numpy(float)))
    trials = trials[0].to_numpy() if trials else np.ones(len(y), int)
    truth = fit_glm(family, y.to_numpy(float), design, trials)
    while True:
        rows = rows_for(len(y), n, rng)
        mean, k, phi = truth.predict()[rows], 1 / truth.params[-1], truth.scale
        if family == "negative binomial":
            drawn = rng.negative_binomial(k, k / (k + mean))
        elif family == "binomial":
            drawn = rng.binomial(trials[rows], mean)
        elif family == "Poisson":
            drawn = rng.poisson(mean)
        else:
            drawn = rng.gamma(1 / phi, mean * phi) if family == "gamma" else rng.wald(mean, 1 / phi)
        yield partial(jaxgof.check, fit_glm(family, drawn, design[rows], trials[rows]))


def shares(tests, count):
    """Rejected, reliable, and refused for a fit that did not converge."""
    found = []
    for seed, test in zip(range(count), tests, strict=False):
        try:
            found.append(((result := test(replications=199, seed=seed)).rejected, result.reliable))
        except ValueError:
            continue
    return *np.mean(found, axis=0), 1 - len(found) / count


def level(data, names, count):
    table = []
    for name in names:
        rng = np.random.default_rng(0)
        table.append([shares(data(name, n, rng), count if n < 1000 else count // 3) for n in SIZES])
        record(
            name,
            *(f"| {r:.1%} ({ok:.0%} reliable, {no:.0%} refused)" for r, ok, no in table[-1]),
        )
    record("mean", np.mean(table, axis=0).round(3))


def wrong_glms(case, rng):
    while True:
        design = sm.add_constant(rng.uniform(-1, 1, (200, 2)))
        mean = np.exp(design @ [1.5, 0.5, -0.3])
        y = {
            "variance 1.7 times Poisson's": rng.negative_binomial(mean / 0.7, 1 / 1.7),
            "10% more zeros": rng.poisson(mean) * (rng.uniform(size=200) > 0.1),
            "lognormal for gamma, log sd 0.8": mean * rng.lognormal(0, 0.8, 200),
            "lognormal for gamma, log sd 0.5": mean * rng.lognormal(0, 0.5, 200),
        }[case]
        yield fit_glm("gamma" if "gamma" in case else "Poisson", y, design)


def power(count):
    rng = np.random.default_rng(0)
    for case in (
        "variance 1.7 times Poisson's",
        "10% more zeros",
        "lognormal for gamma, log sd 0.8",
        "lognormal for gamma, log sd 0.5",
    ):
        found = [
            jaxgof.check(fit) for _, fit in zip(range(count), wrong_glms(case, rng), strict=False)
        ]
        kinds = pd.Series(
            [each.to_dict()["kind"] for each in found if each.rejected and each.reliable]
        )
        record(
            case,
            len(kinds) / count,
            kinds.value_counts(normalize=True)[:2].round(2).to_dict(),
        )


def seeds(count):
    tests = glm_data(list(GLMS)[1], 200, np.random.default_rng(0))
    pvalues = [
        [test(seed=seed).pvalue for seed in range(6)]
        for _, test in zip(range(count), tests, strict=False)
    ]
    record(
        "sd of a p-value's normal score between seeds:",
        stats.norm.ppf(pvalues).std(axis=1, ddof=1).mean(),
    )


def location(count):
    rng, n, table = np.random.default_rng(0), 100, []
    errors = {
        "true": stats.norm(),
        "shift of 0.25": stats.norm(0.25),
        "scale of 1.25": stats.norm(0, 1.25),
        "scale of 0.8": stats.norm(0, 0.8),
        "gamma(8)": stats.gamma(8, -(8**0.5), 8**-0.5),
        "t(5)": stats.t(5, 0, 0.6**0.5),
    }

    def anderson_darling(u):
        u, weights = np.sort(u).clip(1e-300, 1 - 1e-16), 2 * np.arange(n) + 1
        return -n - weights @ (np.log(u) + np.log1p(-u[::-1])) / n

    for name, law in errors.items():
        samples = law.rvs((count, n), random_state=rng)
        exact = {"location": 0, "scale": 1, "replications": 199}
        row = [
            np.mean([jaxgof.check(z, **exact).rejected for z in samples]),
            np.mean(
                [jaxgof.check(u, law="uniform", **exact).rejected for u in stats.norm.cdf(samples)]
            ),
            np.mean([anderson_darling(u) > 2.492 for u in stats.norm.cdf(samples)]),
        ]
        table.append(row)
        record(name, "| as normal, as uniform, Anderson-Darling:", np.round(row, 3))
    record("mean power", np.mean(table[1:], axis=0).round(3))


def warm_times():
    rng = np.random.default_rng(0)
    x, curve = rng.uniform(0.02, 1, 200), CURVES["datasets Puromycin rate conc"]
    y = curve.f(x, 200, 0.1) + 10 * rng.normal(size=200)
    times = best_times(
        {
            "plain": partial(jaxgof.check, x, y),
            "constant": partial(jaxgof.check, x, y, scale="constant"),
            "curve": partial(jaxgof.check, x, y, model=curve),
            "error bars": partial(jaxgof.check, x, y, error_bars=rng.uniform(5, 15, 200)),
            "Poisson": next(glm_data(list(GLMS)[1], 200, rng)),
            "gamma": next(glm_data(list(GLMS)[4], 200, rng)),
            "power()": jaxgof.check(x, y).power,
        },
        8,
    )
    for name, seconds in times.items():
        record(f"{name:12} {1e3 * seconds:6.1f} ms  {seconds / times['plain']:5.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, count = sys.argv[1], int(*sys.argv[2:] or [200])
    if task == "curves":
        level(curve_data, CURVES, count)
    elif task == "glms":
        level(glm_data, GLMS, count)
    else:
        {"power": power, "seeds": seeds, "location": location, "time": lambda _: warm_times()}[
            task
        ](count)
