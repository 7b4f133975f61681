"""On the CPU a test runs in stages. They must give what the one traced program gives."""

import io
import time

import jax
import numpy as np
import pytest

import jaxgof
from jaxgof import _progress
from jaxgof._runtime import batches
from jaxgof._runtime.streams import Streams, uniform, uniform_at


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 3])
def test_streams_are_jaxs_keys(seed):
    expected = [uniform(jax.random.fold_in(jax.random.key(seed), j), (9,)) for j in (0, 5)]
    found = uniform_at(*Streams(seed, np.array([0, 5])).cells(9))
    np.testing.assert_allclose(found, expected, rtol=1e-15)


def test_new_sizes_laws_and_models_compile_nothing(regression, rng, compilations):
    jaxgof.laws.logistic()
    jaxgof.check(*regression, seed=1, replications=499)
    compilations.clear()
    for n, covariates in ((33, 1), (177, 2), (611, 1)):
        x = rng.uniform(size=(n, covariates))
        assert jaxgof.check(x, x.sum(axis=1) + rng.logistic(size=n), "logistic").n == n
    assert not compilations


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"law": "t", "groups": np.arange(113) // 4}, marks=pytest.mark.slow),
        pytest.param({"law": "gamma", "scale": "local"}, marks=pytest.mark.slow),
        pytest.param({"dependent": True}, marks=pytest.mark.slow),
        pytest.param({"dependent": True, "groups": np.arange(113) // 4}, marks=pytest.mark.slow),
    ],
    ids=range(5),
)
def test_a_loop_gets_one_program_with_the_same_results(options, regression, monkeypatch):
    whole, run = [], batches._run_chunk
    monkeypatch.setattr(batches, "_run_chunk", lambda *each: whole.append(1) or run(*each))
    x, y = np.r_[9, regression[0][:112]], regression[1][:113]
    first, _ = (jaxgof.check(x, y, replications=500, **options) for _ in range(2))
    assert not whole
    third = jaxgof.check(x, y, replications=500, **options)
    assert whole
    assert third.pvalue == first.pvalue
    np.testing.assert_allclose(
        np.quantile(third.null_distribution, [0.1, 0.5, 0.9]),
        np.quantile(first.null_distribution, [0.1, 0.5, 0.9]),
        rtol=1e-3,
    )


def test_a_long_wait_says_what_it_is_for(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(_progress, "_PATIENCE", 0.1)
    for stream, expected in ((Terminal(), True), (io.StringIO(), False)):
        monkeypatch.setattr("sys.stderr", stream)
        with _progress.progress():
            _progress.stage("choosing the model")
            time.sleep(0.7)
        assert ("choosing the model" in stream.getvalue()) == expected
