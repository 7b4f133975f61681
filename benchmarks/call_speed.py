"""Warm calls at n = 200 over a default `error_test`, and a study of the omnibus over one of cvm.

Targets: omnibus 2, check 4, t(5) 2.
"""

import warnings

import jax.numpy as jnp
import numpy as np
from timing import best_times, describe_machine

import jaxgof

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
for rivals, rounds in ((calls, 20), (studies, 4)):
    times = best_times(rivals, rounds)
    for name, seconds in times.items():
        print(f"{name:18} {1e3 * seconds:6.1f} ms  {seconds / next(iter(times.values())):5.2f}")
