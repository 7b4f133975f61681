"""Warm calls at n = 200 over a default `error_test`, and a study of the omnibus over one of cvm.
Then `check` of a family over that of the normal law, each time on new data.
"""

import warnings
from functools import partial

import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import best_times, describe_machine, record

warnings.simplefilter("ignore")
describe_machine()
rng = np.random.default_rng(0)
x = rng.uniform(0, 2, 200)
y, heavy = np.exp(x) + rng.normal(size=200), np.exp(x) + rng.standard_t(5, 200)
calls = {
    "error_test": lambda: jaxgof.error_test(x, y).pvalue,
    "omnibus": lambda: jaxgof.error_test(x, y, statistic="omnibus").pvalue,
    "check": lambda: jaxgof.check(x, y).pvalue,
    "error_test, t(5)": lambda: jaxgof.error_test(x, heavy, "t:5").pvalue,
    "check, t(5)": lambda: jaxgof.check(x, heavy, "t:5").pvalue,
}
studies = {
    f"study of {name}": lambda name=name: (
        jaxgof.study(x, jnp.exp, {"t": "t:5"}, bandwidths=0.2, statistics=name).table
    )
    for name in ("cvm", "omnibus")
}


def check_new_data(law, refits):
    """A member that was fitted before would have its tables ready."""
    errors = rng.gamma(5, size=200) if law == "gamma" else rng.standard_t(5, 200)
    return jaxgof.check(x, np.exp(x) + errors, law, replications=refits).pvalue


families = [
    {
        f"{law}, {refits} refits": partial(check_new_data, law, refits)
        for law in ("normal", "t", "skew_normal", "generalised_normal", "skew_t", "gamma")
    }
    for refits in (99, 999)
]
for rivals, rounds in ((calls, 20), (studies, 4), (families[0], 8), (families[1], 8)):
    times = best_times(rivals, rounds)
    for name, seconds in times.items():
        record(f"{name:32} {1e3 * seconds:6.1f} ms  {seconds / next(iter(times.values())):5.2f}")
