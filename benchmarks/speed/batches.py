"""Studies and gradients, in units of NumPy's time to draw, multiply and sort one data set.

python batch_speed.py [studies] [variants] [long] [gradients]
"""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import best_times, describe_machine, record

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")
HYPERBOLIC = jaxgof.Law(lambda e: -jnp.sqrt(1 + e**2), name="hyperbolic")


def numpy_batch(n, count):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(n, n))
    return lambda: np.sort(rng.normal(size=(count, n)) @ matrix)


def report(label, n, count, run, rounds=3):
    rivals, batch = {"run": run}, 2_000_000 // n
    if n <= 1000:  # beyond that the unit, which grows like n^2, says little
        rivals["unit"] = numpy_batch(n, batch)
    # NumPy's threads spin for a while after a product, and would take the study's cores.
    best = best_times(rivals, rounds, pause=0.2)
    seconds = best["run"] / count
    units = f"{seconds / (best['unit'] / batch):8.1f} units" if "unit" in best else ""
    record(f"{label:42} {1e6 * seconds:9.1f} us a data set {units}")


def time_study(label, drawn, bandwidths, count, n=200, covariates=1, **options):
    def design(key, shape):
        return jax.random.uniform(key, (*shape, covariates), maxval=2.0)

    def regression(x):
        return jnp.exp(x).reshape(n, -1).sum(axis=1)

    def run():
        return jaxgof.study(
            design if drawn else design(jax.random.key(1), (n,)),
            regression,
            n=n,
            bandwidths=bandwidths,
            replications=count,
            **options,
        ).table

    kind = f"{'drawn' if drawn else 'fixed'}, {'cv' if bandwidths == 'cv' else 'given'}"
    report(f"{kind:13} {label}", n, count, run, rounds=9 if count * n > 1e6 and not drawn else 2)


def studies():
    for name, law in (("normal", "normal"), ("hyperbolic", HYPERBOLIC)):
        time_study(name, False, 0.2, 10_000, law=law)
        time_study(name, False, "cv", 10_000, law=law)
        time_study(f"{name}, 1,000 data sets", False, "cv", 1000, law=law)
        time_study(name, True, 0.2, 4000, law=law)
        time_study(name, True, "cv", 400, law=law)


def variants():
    for label, share, options in (
        ("n = 50", 1, {"n": 50}),
        ("n = 1,000", 0.1, {"n": 1000}),
        ("degree 0", 1, {"degree": 0}),
        ("degree 3", 0.5, {"degree": 3}),
        ("Epanechnikov", 1, {"kernel": "epanechnikov"}),
        ("robust, t(3)", 0.5, {"law": "t:3"}),
        ("two covariates", 0.25, {"covariates": 2}),
    ):
        searched = 200 if "covariates" in options else int(10_000 * share)
        time_study(label, False, 0.3, int(5000 * share), **options)
        time_study(label, False, "cv", min(searched, 5000), **options)
        time_study(label, True, 0.3, int(1000 * share), **options)
        time_study(label, True, "cv", int(100 * share), **options)


def long():
    for n in (2048, 4000, 16_000, 64_000):
        for bandwidths in (0.2, "cv"):
            time_study(f"n = {n:,}", True, bandwidths, 8, n=n)


def gradients():
    x = np.random.default_rng(0).uniform(0, 2, 200)
    for law in (jaxgof.laws.normal(), HYPERBOLIC):
        transform = jaxgof.Transform(law, scale=True)
        y = np.exp(x) + law.sample(jax.random.key(0), (4000, 200))

        def statistic(h, y, transform=transform):
            return jaxgof.error_statistic(x, y, transform, h)

        forms = {"values": statistic}
        forms |= {d.__name__: d(statistic) for d in (jax.grad, jax.value_and_grad, jax.jacfwd)}
        programs = {name: jax.jit(jax.vmap(form, (None, 0))) for name, form in forms.items()}
        times = best_times({k: lambda f=f, y=y: f(0.2, y) for k, f in programs.items()}, 5)
        for name, seconds in times.items():
            memory = programs[name].lower(0.2, y).compile().memory_analysis().temp_size_in_bytes
            record(
                f"{law.name:11} {name:15} {1e6 * seconds / len(y):7.1f} us a data set, "
                f"{seconds / times['values']:5.1f} times the values, "
                f"memory {memory / y.nbytes:5.1f} times the batch"
            )


if __name__ == "__main__":
    describe_machine()
    for part in sys.argv[1:] or ("studies", "variants", "long", "gradients"):
        globals()[part]()
