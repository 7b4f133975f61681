"""`make_test` on a batch, beside the ways that test one response at a time, and its memory.

    python -m benchmarks.speed.whole_test [shared] [refits] [likelihoods] [memory]

A loop is timed on a part of the batch, once it is warm, and scaled up.
"""

import sys
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import best_times, describe_machine, record, sized, timed
from benchmarks.likelihoods import CASES

jax.config.update("jax_enable_x64", True)
ROWS = 200
X = np.random.default_rng(0).uniform(0, 2, ROWS)


def batch(count):
    responses = np.exp(X) + np.random.default_rng(1).normal(size=(count, ROWS))
    return jax.random.split(jax.random.key(0), count), responses


def beside_a_loop(label, make, one_by_one, keys, responses, looped):
    """`make` gives the test, and `one_by_one(y)` is the call that it replaces."""
    tests = []

    def from_scratch():
        tests.append(make())
        return jax.vmap(tests[0])(keys, responses)

    def loop():
        return [one_by_one(y).pvalue for y in responses[:looped]]

    first = timed(from_scratch)
    best = best_times({"batch": lambda: jax.vmap(tests[0])(keys, responses), "loop": loop}, 3)
    whole_loop = best["loop"] * len(responses) / looped
    record(
        f"{label:22} {len(responses):,} responses in {best['batch']:.2f} s, against "
        f"{whole_loop:.0f} s for the loop: {whole_loop / best['batch']:.1f} times quicker; with "
        f"making and compiling ({first:.1f} s), {whole_loop / first:.1f} times"
    )


def shared():
    make = partial(jaxgof.make_test, X, calibration="shared", **sized({}, {"bandwidth": 0.3}))
    beside_a_loop(
        "a shared null", make, partial(jaxgof.error_test, X), *batch(sized(5000, 2)), sized(50, 1)
    )


def refits():
    for count, replications in ((100, 999), (1000, 99)):
        test = jaxgof.make_test(X, replications=replications)
        study = partial(jaxgof.study, X, jnp.exp, replications=count, refits=replications)
        rivals = {
            "test": partial(jax.vmap(test), *batch(count)),
            "study": lambda s=study: s().table,
        }
        ours, studys = (
            1e6 * each / count / replications for each in best_times(rivals, 3).values()
        )
        record(
            f"{replications} refits of each of {count}: {ours:.1f} us a refit, "
            f"{ours / studys:.2f} times study's"
        )


def likelihoods():
    for name in ("gamma (airquality)", "Poisson"):
        case, count = CASES[name], 1000
        x, draw = case.design(np.random.default_rng(0), ROWS)
        options = {"model": case.likelihood, "replications": 99}
        make = partial(jaxgof.make_test, x, statistic="omnibus", **options)
        responses = np.array([draw(False) for _ in range(count)], float)
        beside_a_loop(
            name, make, partial(jaxgof.check, x, **options), batch(count)[0], responses, 20
        )


def memory():
    for label, count, options in (
        ("a shared null", 5000, {"calibration": "shared"}),
        ("a shared null", 500_000, {"calibration": "shared"}),
        ("999 refits", 100, {}),
        ("999 refits", 500_000, {}),
        ("999,999 refits", 100, {"replications": 999_999}),
    ):
        test = jax.jit(jax.vmap(jaxgof.make_test(X, **options)))
        keys = jax.eval_shape(lambda count=count: jax.random.split(jax.random.key(0), count))
        program = test.lower(keys, jax.ShapeDtypeStruct((count, ROWS), float)).compile()
        working = program.memory_analysis().temp_size_in_bytes / 2**20
        record(
            f"{label:15} {count:8,} responses of {count * ROWS * 8 / 2**20:6.1f} MB: "
            f"{working:6.0f} MB more"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    for part in sys.argv[1:] or ("shared", "refits", "likelihoods", "memory"):
        globals()[part]()
