"""Studies in float32 beside float64: how far their rates differ, in standard errors."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import record, sized

X = np.random.default_rng(0).uniform(0, 2, 200)
ALTERNATIVES = {"t(8)": "t:8", "skewed": lambda key, shape: jax.random.gumbel(key, shape)}


def drawn(key, shape):
    return jax.random.uniform(key, shape, maxval=2.0)


CASES = {
    "the default": {},
    "a given bandwidth, three statistics": {"bandwidths": 0.2, "statistics": ["sup", "ad", "zc"]},
    "a drawn design": {"design": drawn, "n": 200, "replications": 2000},
    "omnibus, with refits": {
        "bandwidths": 0.2,
        "statistics": "omnibus",
        "refits": 19,
        "replications": 2000,
    },
    "Cauchy": {"law": "cauchy", "bandwidths": 0.3},
    "gamma(5)": {"law": "gamma:5", "bandwidths": 0.3},
    "Laplace, degree 3": {"law": "laplace", "degree": 3, "replications": 2000},
    "a local scale": {"scale": "local", "replications": 300},
    "your own smoother and statistic": {
        "smoother": lambda x, y: jnp.polyval(jnp.polyfit(x - X.mean(), y, 3), x - X.mean()),
        "statistics": lambda ordered: ordered[-1] - ordered[0],
    },
    "two covariates, box kernel": {
        "design": np.column_stack([X, np.sin(40 * X)]),
        "regression": lambda x: x @ np.array([1.0, 2.0]),
        "kernel": "box",
        "bandwidths": 0.5,
    },
    "n = 10,000": {"design": drawn, "n": 10_000, "bandwidths": 0.1, "replications": 300},
    "a mean of 1,000": {"regression": lambda x: 1e3 + jnp.exp(x), "bandwidths": 0.2},
    "a mean of a million": {"regression": lambda x: 1e6 + jnp.exp(x), "bandwidths": 0.2},
    "a design near a million": {"design": X + 1e6, "regression": lambda x: jnp.exp(x - 1e6)},
}


def gap(options):
    options = {"design": X, "regression": jnp.exp, "alternatives": ALTERNATIVES} | options
    options |= sized({}, {"bandwidths": 0.2, "replications": 200})
    single, double = (jaxgof.study(**options, precision=p).table for p in ("float32", "float64"))
    return max(
        abs(a[rate] - b[rate]) / np.hypot(a[f"{rate}_se"], b[f"{rate}_se"])
        for a, b in zip(single, double, strict=True)
        for rate in ("rejection_rate", "adjusted_power")
        if b[f"{rate}_se"]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, options in CASES.items():
        try:
            record(f"{name:40} at most {gap(options):.2f} standard errors apart")
        except ValueError as error:
            record(f"{name:40} refused: {error}")
