"""A warm default test against statsmodels, and the bandwidth
gradient against the statistic."""

import warnings

import jax
import numpy as np
from statsmodels.nonparametric.kernel_regression import KernelReg

import jaxgof
from benchmarks.harness import best_times, describe_machine, record, sized

warnings.simplefilter("ignore", FutureWarning)
describe_machine()
rng = np.random.default_rng(0)


def data(n):
    x = rng.uniform(0, 2, n)
    return x, np.exp(x) + rng.normal(size=n)


def with_statsmodels():
    """Only the fits: no statistic is computed."""
    x, y = data(200)
    model = KernelReg(y, x, "c", bw="cv_ls")
    fitted = model.fit()[0]
    for _ in range(sized(999, 3)):
        KernelReg(fitted + rng.normal(size=200), x, "c", bw=model.bw).fit()


ours = best_times({"jaxgof": lambda: jaxgof.error_test(*data(200))})["jaxgof"]
theirs = best_times({"statsmodels": with_statsmodels}, rounds=1)["statsmodels"]
record(
    f"error_test {1e3 * ours:.0f} ms, statsmodels {theirs:.1f} s: {theirs / ours:.0f} times faster"
)

jax.config.update("jax_enable_x64", True)
transform = jaxgof.Transform(jaxgof.laws.normal(), scale=True)
value = jax.jit(lambda h, x, y: jaxgof.error_statistic(x, y, transform, h))
gradient = jax.jit(jax.grad(value))
for n in (200, 1000, 5000):
    point = (0.15, *data(n))
    times = best_times({f: lambda f=f, point=point: f(*point) for f in (value, gradient)})
    record(
        f"n = {n}: value {1e3 * times[value]:.2f} ms, "
        f"gradient {times[gradient] / times[value]:.1f} times that"
    )
