"""The level and the power of `make_test`, for each calibration, on 200 rows of a fixed design.

    python -m benchmarks.level.whole_test [data sets] [regressions] [likelihoods]

A regression has a searched bandwidth, and a flat, a gentle or a steep mean. Its own refits number
19, which gives an exact level of 0.05 as 999 do; a shared null has 9,999 draws. Each power is
against the errors that its row names, at the gentle mean.
"""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import record_row
from benchmarks.likelihoods import CASES

jax.config.update("jax_enable_x64", True)
ROWS = 200
X = np.random.default_rng(0).uniform(0, 2, ROWS)
MEANS = {"flat": 0 * X, "gentle": np.exp(X), "steep": 5 * np.sin(4 * X)}
# Each law, and the errors against which its power is measured.
LAWS = {
    "normal": ("normal", "t:5"),
    "logistic": ("logistic", "gumbel"),
    "Gumbel": ("gumbel", "normal"),
    "t(3), a robust fit": ("t:3", "gumbel"),
    "hyperbolic, by its log-density": (lambda e: -jnp.sqrt(1 + e**2), "gumbel"),
}
CALIBRATIONS = {"refit": {"replications": 19}, "shared": {"replications": 9999}, "limit": {}}
LIKELIHOODS = [name for name, case in CASES.items() if case.source]  # those from public data


def shares(test, responses, seed):
    """The share that is rejected, of those that converged; and the share that did."""
    result = jax.vmap(test)(jax.random.split(jax.random.key(seed), len(responses)), responses)
    converged = float(result.converged.mean())
    return float(np.mean(result.pvalue <= 0.05)) / converged, converged


def regressions(count):
    record_row("law", "calibration", *MEANS, "power", "against", "converged")
    for place, (name, (law, other)) in enumerate(LAWS.items()):
        law = jaxgof.as_law(law)
        cells = [*((mean, law) for mean in MEANS.values()), (MEANS["gentle"], jaxgof.as_law(other))]
        for calibration, options in CALIBRATIONS.items():
            test = jaxgof.make_test(X, law, calibration=calibration, **options)
            rejected, converged = np.transpose(
                [
                    shares(
                        test, mean + errors.sample(jax.random.key(seed), (count, ROWS)), 99 + seed
                    )
                    for seed, (mean, errors) in enumerate(cells, 4 * place)
                ]
            ).tolist()
            record_row(name, calibration, *rejected, other, min(converged))


def likelihoods(count):
    record_row("likelihood", "level", "converged", "power", "converged")
    for name in LIKELIHOODS:
        case, rng = CASES[name], np.random.default_rng(1)
        x, draw = case.design(rng, ROWS)
        test = jaxgof.make_test(x, model=case.likelihood, statistic="omnibus", replications=99)
        # Batches of one size share their compiled code.
        true, wrong = (
            np.mean(
                [
                    shares(test, np.array([draw(w) for _ in range(count // 4)], float), seed)
                    for seed in seeds
                ],
                axis=0,
            )
            for w, seeds in ((False, range(4)), (True, [4]))
        )
        record_row(name, *true.tolist(), *wrong.tolist())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[2:] or ("regressions", "likelihoods"):
        globals()[part](int(*sys.argv[1:2] or [4000]))
