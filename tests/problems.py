"""Laws with known answers."""

import json
from functools import cache
from pathlib import Path

import jax.numpy as jnp
from scipy import stats

import jaxgof
from jaxgof import laws

# Equation (2.2) in 120-digit arithmetic.
REFERENCE = json.loads((Path(__file__).parent / "data" / "transform.json").read_text())

# Written as a user might, overflow and all, with nothing declared.
LOG_DENSITIES = {
    "normal": lambda x: -(x**2) / 2,
    "logistic": lambda x: -x - 2 * jnp.log(1 + jnp.exp(-x)),
    "laplace": lambda x: -jnp.abs(x),
    "t3": lambda x: -2 * jnp.log(1 + x**2 / 3),
    "cauchy": lambda x: -jnp.log(1 + x**2),
    "gumbel": lambda x: -x - jnp.exp(-x),
    "huber": lambda x: jnp.where(abs(x) <= 1.345, -(x**2) / 2, 1.345**2 / 2 - 1.345 * abs(x)),
    "bimodal": lambda x: jnp.log(jnp.exp(-((x - 1.5) ** 2) / 2) + jnp.exp(-((x + 1.5) ** 2) / 2)),
    "gamma5": lambda x: 4 * jnp.log(x + 5) - x,
}

BUILT_IN = {
    "normal": (laws.normal, stats.norm()),
    "logistic": (laws.logistic, stats.logistic()),
    "laplace": (laws.laplace, stats.laplace()),
    "t3": (lambda: laws.student_t(3), stats.t(3)),
    "cauchy": (laws.cauchy, stats.cauchy()),
    "gumbel": (laws.gumbel, stats.gumbel_r()),
    "generalised normal": (lambda: laws.generalised_normal(1.5), stats.gennorm(1.5)),
    "skew-normal": (lambda: laws.skew_normal(3, 1, 2), stats.skewnorm(3, 1, 2)),
}


@cache
def custom_law(name):
    return jaxgof.Law(LOG_DENSITIES[name])
