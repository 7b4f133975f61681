"""The level of `check` for other libraries' fitted models, and for posteriors, on 200 rows.

Usage: python -m benchmarks.level.libraries [DATA_SETS [WORD ...]]
"""

from functools import partial
from types import SimpleNamespace

import lifelines
import linearmodels
import lmfit
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

from benchmarks.harness import chosen, count_verdicts, record_row
from jaxgof import Posterior, check

N, FIT = 200, {"disp": 0, "maxiter": 200}
GROUP = np.arange(N) // 5


def glm(family, y, x):
    return [sm.GLM(y, sm.add_constant(x), family).fit()]


def fit(model, y, x):
    return [model(y, sm.add_constant(x)).fit(**FIT)]


def positive(rng, x):
    counts = rng.poisson(np.exp(1.3 + x / 2), (30, N))
    return counts[np.argmax(counts > 0, axis=0), np.arange(N)]


def hurdle(rng, x):
    return fit(HurdleCountModel, positive(rng, x) * (rng.poisson(np.exp(x / 2)) > 0), x)


def consul(rng, x):
    """The generalised Poisson law is that of a branching process's total."""
    total = young = rng.poisson(0.7 * np.exp(1 + x))
    while young.any():
        young = rng.poisson(0.3 * young)
        total = total + young
    return fit(sm.GeneralizedPoisson, total, x)


def tweedie(rng, x):
    """A Poisson number of exponential amounts has the power 1.5."""
    y = rng.gamma(rng.poisson(2 * np.exp(x / 2)), np.exp(x / 2) / 2)
    return glm(sm.families.Tweedie(var_power=1.5), y, x)


def decay(rng, x):
    model = lmfit.Model(lambda x, top, rate: top * np.exp(-rate * x))
    return [model.fit(3 * np.exp(-x) + rng.normal(size=N) / 3, x=x, top=1, rate=0.5)]


def panel(rng, x):
    index = pd.MultiIndex.from_arrays([GROUP, np.arange(N) % 5])
    y = pd.Series(x + rng.normal(size=N)[GROUP] + rng.normal(size=N), index)
    return [linearmodels.PanelOLS(y, pd.Series(x, index), entity_effects=True).fit()]


def mixed(rng, x):
    groups = np.sort(rng.choice(50, N, p=np.arange(1, 51) / 1275))
    y = x + rng.normal(size=50)[groups] + rng.normal(size=N)
    return [sm.MixedLM(y, sm.add_constant(x), groups).fit()]


def lifetimes(rng, x):
    life, end = np.exp(x) * rng.weibull(1.5, N), rng.exponential(3, N)
    frame = pd.DataFrame({"x": x, "time": np.minimum(life, end), "seen": life <= end})
    return [lifelines.WeibullAFTFitter().fit(frame, "time", "seen"), frame]


def instrumented(rng, x):
    shared = rng.normal(size=N)
    own = 2 * x + shared
    return [linearmodels.IV2SLS(own + shared + rng.normal(size=N), np.ones(N), own, x).fit()]


def hierarchy(y):
    mean = numpyro.sample("mean", dist.Normal(0, 3))
    effects = numpyro.sample("effects", dist.Normal(mean, 1).expand([N // 5]))
    numpyro.sample("y", dist.Normal(effects[GROUP], 1), obs=y)


def posterior(site, rng, x):
    """All is normal, so the draws are exact."""
    y = rng.normal(rng.normal(rng.normal(0, 3), 1, N // 5)[GROUP])
    means, precision = np.bincount(GROUP, y) / 5, 1 / 9 + N / 5 / 1.2
    mean = rng.normal(means.sum() / 1.2 / precision, precision**-0.5, 16)
    effects = rng.normal((mean[:, None] + 5 * means) / 6, 6**-0.5)
    return [Posterior(hierarchy, {"mean": mean, "effects": effects}, y, site=site)]


CASES = {
    "Poisson GLM": lambda rng, x: glm(sm.families.Poisson(), rng.poisson(np.exp(x)), x),
    "binomial GLM": lambda rng, x: glm(
        sm.families.Binomial(), np.c_[(k := rng.binomial(8, expit(x))), 8 - k], x
    ),
    "gamma GLM": lambda rng, x: glm(
        sm.families.Gamma(sm.families.links.Log()), rng.gamma(2, np.exp(x)), x
    ),
    "NegativeBinomial": lambda rng, x: fit(
        sm.NegativeBinomial, rng.poisson(rng.gamma(2, np.exp(x))), x
    ),
    "ZeroInflatedPoisson": lambda rng, x: fit(
        sm.ZeroInflatedPoisson, rng.poisson(np.exp(1 + x)) * (rng.uniform(size=N) > 0.3), x
    ),
    "HurdleCountModel": hurdle,
    "TruncatedLFPoisson": lambda rng, x: fit(TruncatedLFPoisson, positive(rng, x), x),
    "GeneralizedPoisson": consul,
    "NegativeBinomialP": lambda rng, x: fit(
        sm.NegativeBinomialP, rng.poisson(rng.gamma(2, np.exp(x))), x
    ),
    "Tweedie GLM": tweedie,
    "BetaModel": lambda rng, x: fit(BetaModel, rng.beta(6 * expit(x), 6 * expit(-x)), x),
    "OrderedModel": lambda rng, x: [
        OrderedModel(
            np.digitize(2 * x + rng.logistic(size=N), [-2, -1, 0, 1, 2]), x, distr="logit"
        ).fit(method="bfgs", **FIT)
    ],
    "lmfit": decay,
    "PanelOLS": panel,
    "MixedLM's intercepts": mixed,
    "IV2SLS": instrumented,
    "WeibullAFTFitter": lifetimes,
    "a posterior's rows": partial(posterior, None),
    "a posterior's effects": partial(posterior, "effects"),
}


def test(draw, rng, seed):
    result = check(*draw(rng, rng.uniform(-1, 1, N)), replications=99, seed=seed)
    if draw is not mixed:
        return result
    pvalue = result.to_dict()["random_intercepts"]["pvalue"]
    return SimpleNamespace(rejected=pvalue <= 0.05, reliable=result.reliable)


if __name__ == "__main__":
    count, cases = chosen(CASES, 500)
    record_row("model", "level", "reliable", "refused")
    for name, draw in cases.items():
        record_row(name, *count_verdicts(partial(test, draw), name, count))
