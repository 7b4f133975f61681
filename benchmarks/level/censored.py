"""The level and power of `check` on censored and rounded responses, and its fits beside lifelines'.

Usage: python -m benchmarks.level.censored {level,power,lifelines} [DATA_SETS [DESIGN_NUMBER ...]]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import jaxgof
from benchmarks.harness import record
from jaxgof import Intervals

LAWS = {
    "normal": stats.norm(),
    "logistic": stats.logistic(),
    "gumbel_min": stats.gumbel_l(),
    "t:5": stats.t(5),
}


def at_random(share, slope=0.0):
    """Right-censoring that is independent of the errors. With a slope, it depends on x."""

    def observe(y, x, rng):
        limits = slope * x + rng.normal(size=len(y))
        limits += np.quantile(y - limits, 1 - share)
        return Intervals.censored(np.minimum(y, limits), right=y > limits)

    return observe


def under(*shares):
    def observe(y, x, rng):
        limits = rng.choice(np.quantile(y, shares), len(y))
        return Intervals.censored(np.maximum(y, limits), left=y < limits)

    return observe


def rounded(step):
    return lambda y, x, rng: Intervals.rounded(step * np.round(y / step), step)


DESIGNS = [
    ("a third right-censored", 200, at_random(1 / 3)),
    ("10% right-censored", 50, at_random(0.1)),
    ("40% right-censored", 50, at_random(0.4)),
    ("60% right-censored", 200, at_random(0.6)),
    ("40% right-censored, depending on x", 200, at_random(0.4, -3)),
    ("15% under a limit", 200, under(0.15)),
    ("40% under a limit", 200, under(0.4)),
    ("two limits, 20% and 50%", 200, under(0.2, 0.5)),
    ("steps of one sd", 200, rounded(1.0)),
    ("steps of half an sd", 1000, rounded(0.5)),
    ("30% right-censored", 2000, at_random(0.3)),
]


def run(n, observe, truth, law, rng, seed):
    """In turn a smooth model, a linear one with a factor, and a plain sample."""
    x, side = rng.uniform(size=n), rng.uniform(size=n) < 0.5
    covariates, mean, model = [
        ((x,), 2 * np.sin(4 * x), "smooth"),
        (({"x": x, "side": side},), 2 * x + side, "linear"),
        ((), 0, "smooth"),
    ][seed % 3]
    y = mean + truth.rvs(n, random_state=rng) / truth.std()
    options = {"law": law, "model": model, "replications": 199, "seed": seed}
    return jaxgof.check(*covariates, observe(y, x, rng), **options), lambda: jaxgof.check(
        *covariates, y, **options
    )


def beside_lifelines():
    import lifelines
    import lifelines.datasets as data

    fitters = {
        "normal": lifelines.LogNormalAFTFitter,
        "gumbel_min": lifelines.WeibullAFTFitter,
        "logistic": lifelines.LogLogisticAFTFitter,
    }
    lung = data.load_lung()[["time", "status", "age", "sex"]]
    for name, table, time, event in (
        ("Rossi", data.load_rossi()[["week", "arrest", "fin", "age", "prio"]], "week", "arrest"),
        ("lung", lung.assign(status=lung.status == lung.status.max()), "time", "status"),
        ("GBSG2", data.load_gbsg2()[["time", "cens", "age", "pnodes"]], "time", "cens"),
    ):
        x, y = (
            table.drop(columns=[time, event]),
            Intervals.censored(np.log(table[time]), right=table[event] == 0),
        )
        found = jaxgof.compare(x, y, list(fitters), model="linear", scale="constant")
        theirs = {law: fitter().fit(table, time, event) for law, fitter in fitters.items()}
        for row, (law, fit) in zip(found.table, theirs.items(), strict=True):
            slopes = np.linalg.lstsq(np.c_[np.ones(len(x)), x], found.results[law].fitted)[0][1:]
            own = fit.summary.droplevel(0).loc[x.columns]
            gaps = row["aic"] - found.table[0]["aic"], fit.AIC_ - theirs["normal"].AIC_
            worst = np.max(abs(slopes - own["coef"]) / own["se(coef)"])
            record(
                f"| {name} | {law} | {worst:.2f} se | AIC over normal's {gaps[0]:.1f}, theirs "
                f"{gaps[1]:.1f} |"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, *chosen = map(int, sys.argv[2:] or [150])
    if sys.argv[1] == "lifelines":
        sys.exit(beside_lifelines())
    for number in chosen or range(len(DESIGNS)):
        (name, n, observe), rng, cells, reliable = (
            DESIGNS[number],
            np.random.default_rng([number, count]),
            [],
            [],
        )
        pairs = (
            [("normal", "gumbel_min"), ("gumbel_min", "normal")]
            if sys.argv[1] == "power"
            else zip(LAWS, LAWS, strict=True)
        )
        for truth, law in pairs:
            runs = [run(n, observe, LAWS[truth], law, rng, seed) for seed in range(count)]
            reliable += [found.reliable for found, _ in runs]
            cells.append(f"{np.mean([found.rejected for found, _ in runs]):.1%}")
            cells[-1] += (
                f" / {np.mean([whole().rejected for _, whole in runs]):.1%}" if truth != law else ""
            )
        record(f"| {name}, {n} | {' | '.join(cells)} | {np.mean(reliable):.1%} |")
