"""Inputs that could give a wrong answer without a word."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import jaxgof
from jaxgof._check.inputs.data import prepare_data
from jaxgof._core.runtime.snapshot import Snapshot


def test_a_snapshot_follows_every_kind_of_change():
    settings = {"number": 1.0, "array": np.ones(500), "power": 2}

    def function(x):
        inner = jax.lax.cond(x > 0, lambda: jnp.sum(settings["array"] * x), lambda: x)
        return jax.nn.softplus(inner * settings["number"]) ** settings["power"]

    first = Snapshot(function, (1.0,))
    seen = {first}
    assert Snapshot(function, (1.0,)) in seen
    for change in (
        {"number": 1 + 1e-15},
        {"power": 3},
        {"array": np.r_[np.ones(250), 2, np.ones(249)]},
    ):
        settings |= change
        assert Snapshot(function, (1.0,)) not in seen
        seen.add(Snapshot(function, (1.0,)))
    assert first(jnp.array(1.0)) == 500**2


def test_an_unhashable_law_that_changes_in_a_tail():
    @dataclass
    class Huber:
        k: float

        def __call__(self, x):
            return jnp.where(abs(x) < self.k, -(x**2) / 2, self.k**2 / 2 - self.k * abs(x))

    logpdf = Huber(5.0)
    before = jaxgof.as_law(logpdf)
    assert jaxgof.as_law(logpdf) is before
    logpdf.k = 6.0
    assert jaxgof.as_law(logpdf).score(7.0) == pytest.approx(6)
    assert before.score(7.0) == pytest.approx(5)


@pytest.mark.slow
def test_a_study_sees_a_changed_sampler():
    def sampler(key, shape):
        return jax.random.t(key, df, shape)

    powers = []
    for df in (1.0, 1e4):  # noqa: B007
        found = jaxgof.study(
            np.linspace(0, 1, 60), jnp.exp, {"t": sampler}, bandwidths=0.3, replications=300
        )
        powers.append(found.table[1]["adjusted_power"])
    assert powers[0] > 0.9
    assert powers[1] < 0.12


@pytest.mark.parametrize(
    "parts",
    [
        [(0.5, 0, 1), (0.5, 1e4, 1)],
        [(0.5, 0, 1), (0.5, 1e9, 1)],
        [(0.9, 0, 1), (0.1, 1.3, 1e-3)],
        [(1, 0, 1e-15)],
        [(1, 0, 1e14)],
    ],
    ids=str,
)
def test_awkward_laws_are_right(parts):
    def logpdf(x):
        return jax.nn.logsumexp(
            jnp.stack([np.log(w / s) - ((x - m) / s) ** 2 / 2 for w, m, s in parts])
        )

    x = np.resize([m + s * np.linspace(-5, 5, 101) for _, m, s in parts], 202)
    expected = sum(w * stats.norm.cdf(x, m, s) for w, m, s in parts)
    np.testing.assert_allclose(jaxgof.Law(logpdf).cdf(x), expected, rtol=0, atol=1e-7)


def test_a_numpyro_support_counts_without_validation():
    with pytest.raises(ValueError, match="jumps at x = -1"):
        jaxgof.Transform(
            jaxgof.as_law(numpyro.distributions.TruncatedNormal(low=-1.0, validate_args=False))
        )


@pytest.mark.slow
def test_fit_law_at_a_large_scale(rng):
    sample = 1e9 * rng.normal(3, 1, 200)
    _, (centre, log_sd) = jaxgof.fit_law(
        lambda x, p: -(((x - p[0]) / jnp.exp(p[1])) ** 2) / 2, (0.0, 20.0), sample
    )
    assert (centre, np.exp(log_sd)) == pytest.approx((sample.mean(), sample.std()), rel=1e-6)


def test_tables_periods_and_masked_dates(rng):
    y, days = rng.normal(size=12), np.arange("2020-01-01", "2020-01-13", dtype="datetime64[D]")
    masked = np.ma.masked_array(days, np.arange(12) == 3)
    assert prepare_data(masked, y, "omit").data.omitted.tolist() == [3]
    for x in (pd.period_range("2020-01-01", periods=12), pa.table({"day": days}), list(days)):
        np.testing.assert_array_equal(prepare_data(x, y, "raise").data.x[:, 0], days.astype(int))


def test_raw_errors_have_become_clear_ones(regression):
    x, y = regression
    with pytest.raises(ValueError, match="must be positive"):
        jaxgof.as_law(stats.gamma(3, scale=-1))
    with pytest.raises(TypeError, match="error bar"):
        jaxgof.error_test(x, y, weight=np.ones(200))
    with pytest.raises(ValueError, match="different orders"):
        jaxgof.error_test(pd.Series(x), pd.Series(y).sort_values())
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.jit(lambda y: jaxgof.error_test(x, y).pvalue)(y)
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.jit(lambda h: jaxgof.error_test(x, y, bandwidth=h).pvalue)(0.2)
    assert jax.jit(lambda: jaxgof.error_test(x, y).pvalue)() == jaxgof.error_test(x, y).pvalue
