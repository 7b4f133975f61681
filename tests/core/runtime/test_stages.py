"""On the CPU a test runs in stages. They must give what the one traced program gives."""

import io
import time
from unittest import mock

import jax
import numpy as np
import pytest

import jaxgof
from jaxgof._core import progress as _progress
from jaxgof._core.runtime import batches
from jaxgof._core.runtime.streams import Streams, logistic, logistic_at


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 3])
def test_streams_are_jaxs_keys(seed):
    expected = [logistic(jax.random.fold_in(jax.random.key(seed), j), (9,)) for j in (0, 5)]
    streams = Streams.of_seed(seed).fold_in(np.uint32([[0], [5]]))
    found = logistic_at(*np.broadcast_arrays(*streams.counters(9)))
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize(
    "setting", [lambda: jax.default_prng_impl("rbg"), lambda: jax.threefry_partitionable(False)]
)
def test_one_seed_has_one_answer(setting, regression):
    expected = jaxgof.check(*regression, replications=501).pvalue
    with setting():
        assert {jaxgof.check(*regression, replications=501).pvalue for _ in range(4)} == {expected}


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
def test_the_program_for_a_gpu_gives_the_same_results(options, regression, monkeypatch):
    x, y = np.r_[9, regression[0][:112]], regression[1][:113]
    staged = jaxgof.check(x, y, replications=500, **options)
    whole = mock.Mock(wraps=batches._in_one_program)
    monkeypatch.setattr(batches, "_in_stages", whole)
    traced = jaxgof.check(x, y, replications=500, **options)
    assert whole.called
    assert traced.pvalue == staged.pvalue
    np.testing.assert_allclose(
        np.quantile(traced.null_distribution, [0.1, 0.5, 0.9]),
        np.quantile(staged.null_distribution, [0.1, 0.5, 0.9]),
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
