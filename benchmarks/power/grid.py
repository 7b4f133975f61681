"""The laws, departures and rival statistics of the power study."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from jaxgof import laws

NULLS = {
    "normal": laws.normal,
    "logistic": laws.logistic,
    "t(5)": lambda: laws.student_t(5),
    "Cauchy": laws.cauchy,
    "Gumbel": laws.gumbel,
    "skew-normal(4)": lambda: laws.skew_normal(4),
    "Laplace": laws.laplace,
    "asymmetric Laplace": lambda: jaxgof.Law(lambda x: jnp.where(x < 0, 0.7 * x, -0.3 * x)),
    "Huber(1.345)": laws.huber,
    "hyperbolic": lambda: jaxgof.Law(lambda x: -jnp.sqrt(0.09 + x**2)),
    "generalised normal(1.3)": lambda: laws.generalised_normal(1.3),
    "generalised normal(4)": lambda: laws.generalised_normal(4),
    "contaminated normal": lambda: laws.mixture([laws.normal(), laws.normal(0, 3)], [9, 1]),
}
# These played no part in choosing the statistic.
FRESH_NULLS = {
    "t(2)": lambda: laws.student_t(2),
    "two normals": lambda: laws.mixture([laws.normal(-1.2), laws.normal(1.5, 0.8)], [3, 2]),
    "log-gamma(3)": lambda: jaxgof.Law(lambda x: 3 * x - jnp.exp(x)),
    "Huber(0.5)": lambda: laws.huber(0.5),
}


def departures(law, rng, shape, fresh=False):
    """Errors by name, the null's first. All have the normal's quartile range."""
    low, median, high = np.asarray(law.quantile(np.array([0.25, 0.5, 0.75])))
    unit = (high - low) / 1.349

    def z(first=0.0, last=1.0):
        return (np.asarray(law.quantile(rng.uniform(first, last, shape))) - median) / unit

    def some(share):
        return rng.uniform(size=shape) < share

    tuned = {
        "skewed right": lambda: np.sinh(np.arcsinh(z()) + 0.3),
        "skewed left": lambda: np.sinh(np.arcsinh(z()) - 0.3),
        "heavier tails": lambda: np.sinh(np.arcsinh(z()) / 0.7),
        "lighter tails": lambda: np.sinh(np.arcsinh(z()) / 1.6),
        "2% outliers, right": lambda: z() + 5 * some(0.02),
        "2% outliers, left": lambda: z() - 5 * some(0.02),
        "6% wide": lambda: z() * np.where(some(0.06), 3.5, 1),
        "two modes": lambda: z() + np.where(some(0.5), 1.3, -1.3),
        "cut at 4%": lambda: z(0.04, 0.96),
        "cut at 10%, left": lambda: z(0.1, 1),
        "cut at 10%, right": lambda: z(0, 0.9),
        "20% squeezed": lambda: z() * np.where(some(0.2), 0.1, 1),
        "15% shoulder": lambda: np.where(some(0.15), 1.5 + 0.4 * z(), z()),
        "normal": lambda: rng.normal(size=shape),
        "Laplace": lambda: rng.laplace(size=shape),
        "t(3)": lambda: rng.standard_t(3, shape),
    }
    others = {
        "uniform": lambda: rng.uniform(-1.5, 1.5, shape),
        "gamma(6)": lambda: rng.gamma(6, 0.45, shape),
        "Gumbel, mirrored": lambda: -rng.gumbel(size=shape),
        "one side stretched": lambda: (e := z()) * np.where(e > 0, 1.6, 1),
        "a gap at the centre": lambda: (e := z()) + 0.3 * np.sign(e),
        "1% gross outliers": lambda: z() * np.where(some(0.01), 12, 1),
        "lognormal scales": lambda: z() * rng.lognormal(0, 0.5, shape),
        "blurred": lambda: z() + rng.uniform(-2, 2, shape),
    }

    def matched(make):
        errors = make()
        low, centre, high = np.quantile(errors, [0.25, 0.5, 0.75])
        return (errors - centre) / (high - low) * 1.349

    return {"null": z} | {
        name: lambda make=make: matched(make) for name, make in (others if fresh else tuned).items()
    }


def at_maximum_likelihood(law):
    """Samples -> the same at the law's own location and scale, by a shrinking pattern search."""
    moves = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1], [1, -1], [-1, 1]])
    low, median, high = np.asarray(law.quantile(np.array([0.25, 0.5, 0.75])))

    def fit(sample):
        def standardised(point):
            return median + (sample - median - point[0] * (high - low)) * jnp.exp(-point[1])

        def step(point, size):
            tried = point + size * moves
            likelihood = jax.vmap(lambda p: law.logpdf(standardised(p)).mean() - p[1])(tried)
            return tried[jnp.argmax(likelihood)], None

        return standardised(jax.lax.scan(step, jnp.zeros(2), 0.4 * 0.62 ** np.arange(12))[0])

    return jax.jit(lambda samples: jax.lax.map(fit, samples))


def rivals(logits):
    """Anderson-Darling and Zhang's (2002) statistics, from sorted logit F(e): (samples, n)."""
    n = logits.shape[1]
    i, log_t, log_rest = np.arange(1, n + 1), -np.logaddexp(0, -logits), -np.logaddexp(0, logits)
    plotting = (i - 0.75) / (n - 0.5)
    return {
        "AD": -n - np.mean((2 * i - 1) * (log_t + log_rest[:, ::-1]), axis=1),
        "Z_A": -np.sum(log_t / (n - i + 0.5) + log_rest / (i - 0.5), axis=1),
        "Z_C": np.sum((logits - np.log(plotting / (1 - plotting))) ** 2, axis=1),
    }
