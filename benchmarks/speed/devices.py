"""For the owner of a GPU: does it give the CPU's results, and how much sooner?

Each case runs on JAX's default device and on the CPU. The script fails if their results differ.
"""

import sys
import warnings
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import describe_machine, record, timed

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
X = rng.uniform(0, 2, 200)
BATCH = np.exp(X) + rng.normal(size=(10_000, 200))
TRANSFORM = jaxgof.Transform(jaxgof.laws.normal(), scale=True)


def of_batch(function):
    program = jax.jit(jax.vmap(function, (None, 0)))
    return lambda: program(0.2, BATCH)


def statistic(bandwidth, y):
    return jaxgof.error_statistic(X, y, TRANSFORM, bandwidth)


def drawn(key, shape):
    return jax.random.uniform(key, shape, maxval=2.0)


def study(design, **options):
    return jaxgof.study(design, jnp.exp, n=200, replications=1000, **options).null_distribution


def check(law):
    return jaxgof.check(X, BATCH[0], law).null_distribution


def whole_test(count, field, responses=BATCH, gradient=False, **options):
    """One field of the results of `make_test` for a batch, or the gradients of its statistic."""
    make = cache(partial(jaxgof.make_test, X, **options))

    def of_one(key, y):
        if gradient:
            return jax.grad(lambda y: make()(key, y).statistic)(y)
        return getattr(make()(key, y), field)

    def run():
        return program(jax.random.split(jax.random.key(0), count), responses[:count])

    program = jax.jit(jax.vmap(of_one))
    return run


def large_trend_in_float32():
    """Products with three digits, a GPU's default, would move this by several percent."""
    with jax.enable_x64(False):
        return of_large_trend(0.2, 500 + 500 * X + BATCH[:2000])


def limiting_power():
    def power(size):
        return TRANSFORM.asymptotic_power(lambda e: size * jnp.cos(3 * e), "cvm", "both")

    return jnp.stack(jax.value_and_grad(power)(3.0))


of_large_trend = jax.jit(jax.vmap(statistic, (None, 0)))
COUNTS = rng.poisson(np.exp(X), (100, 200)).astype(float)
POISSON = jaxgof.Likelihood(
    lambda p, x, y: jax.scipy.stats.poisson.logpmf(y, jnp.exp(p[0] + p[1] * x)),
    np.zeros(2),
    discrete=True,
)
# Each case, and the relative difference that 99% of its values must stay within.
CASES = {
    "statistics": (of_batch(statistic), 1e-8),
    "grad in the bandwidth": (of_batch(jax.grad(statistic)), 1e-6),
    "jacfwd in the bandwidth": (of_batch(jax.jacfwd(statistic)), 1e-6),
    "study, fixed design, given bandwidth": (partial(study, X, bandwidths=0.2), 1e-8),
    "study, fixed design, cross-validated": (partial(study, X), 1e-8),
    "study, drawn design, given bandwidth": (partial(study, drawn, bandwidths=0.2), 1e-8),
    "study, drawn design, cross-validated": (partial(study, drawn), 1e-8),
    "study in float32": (partial(study, X, bandwidths=0.2, precision="float32"), 1e-2),
    "a large trend in float32": (large_trend_in_float32, 2e-2),
    "make_test, own refits": (whole_test(200, "pvalue", replications=99), 1e-8),
    "make_test, shared null": (whole_test(5000, "pvalue", calibration="shared"), 1e-6),
    "make_test, limit law, gradient in y": (
        whole_test(500, None, gradient=True, bandwidth=0.2, calibration="limit"),
        1e-5,
    ),
    "make_test, a likelihood of counts": (
        whole_test(100, "statistic", COUNTS, model=POISSON, replications=99),
        1e-2,
    ),
    "limiting power, and its gradient": (limiting_power, 1e-4),
    "refits of check": (partial(check, "normal"), 1e-6),
    "refits of check, t family": (partial(check, "t"), 1e-3),
}


def on(device, run):
    with jax.default_device(device):
        return np.asarray(run())


if __name__ == "__main__":
    describe_machine()
    devices, wrong = {"default": jax.devices()[0], "cpu": jax.devices("cpu")[0]}, []
    record(f"{devices['default'].device_kind} against the CPU")
    for name, (run, tolerance) in CASES.items():
        rivals = {label: partial(on, device, run) for label, device in devices.items()}
        found, expected = (each() for each in rivals.values())
        difference = np.quantile(abs(found / expected - 1), 0.99)
        if not difference <= tolerance:
            wrong.append(name)
        ours, cpus = map(timed, rivals.values())
        record(f"{name:38} differs by {difference:.0e}; {ours:6.3f} s against {cpus:6.3f} s")
    sys.exit(f"wrong: {', '.join(wrong)}" if wrong else 0)
