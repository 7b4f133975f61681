"""Parts that combine, and remedies that lead somewhere."""

import jax.numpy as jnp
import numpy as np
import pytest
from levels import assert_level
from scipy import optimize, signal

from jaxgof import Curve, Intervals, check

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N = 120
DECAY = Curve(lambda x, top, rate: top * jnp.exp(-rate * x), [5.0, 0.5])
GROUP = np.arange(N) // 10


def estimates(result):
    return [each["estimate"] for each in result.to_dict()["method"]["curve"]]


def censored(y):
    limit = np.quantile(y, 0.8)
    return Intervals.censored(np.minimum(y, limit), right=y > limit)


def autoregression(z):
    return signal.lfilter([0.8], [1, -0.6], z)


def test_a_curve_in_groups_is_that_of_least_squares_with_a_level_for_each(rng):
    x = rng.uniform(0, 4, N)
    y = 8 * np.exp(-x) + 3 * rng.normal(size=N)[GROUP] + rng.normal(size=N) / 2
    result = check(x, y, model=DECAY, groups=GROUP, scale="constant", replications=99)
    expected = optimize.least_squares(
        lambda p: p[0] * np.exp(-p[1] * x) + p[2:][GROUP] - y, np.r_[5, 0.5, np.zeros(12)]
    )
    np.testing.assert_allclose(estimates(result), expected.x[:2], rtol=1e-3)


@pytest.mark.parametrize(
    "parts", [{"dependent": True}, {"time": np.arange(N)}], ids=["any", "time"]
)
def test_a_curve_takes_dependent_errors(parts, rng):
    x = rng.uniform(0, 4, N)
    y = 8 * np.exp(-x) + autoregression(rng.normal(size=N)) / 4
    result = check(x, y, model=DECAY, replications=99, **parts)
    assert result.reliable
    assert estimates(result) == pytest.approx([8, 1], rel=0.1)


def test_a_curve_is_not_pulled_down_by_censoring(rng):
    x = rng.uniform(0, 4, N)
    y = censored(8 * np.exp(-x) + rng.normal(size=N) / 4)
    result = check(x, y, model=DECAY, replications=99)
    assert estimates(result) == pytest.approx([8, 1], rel=0.15)
    assert result.power(["t:1"], replications=20).table[0]["power"] > 0.5


def test_your_own_model_is_free_of_the_groups_levels(rng):
    def line(x, y):
        return jnp.polyval(jnp.polyfit(jnp.ravel(x), y, 1), jnp.ravel(x))

    x, e = rng.uniform(size=(2, N))
    near, far = (
        check(x, x + size * np.sin(GROUP) + e, model=line, groups=GROUP, scale="constant")
        for size in (0, 5)
    )
    np.testing.assert_allclose(near.residuals, far.residuals, atol=1e-3)


@pytest.mark.parametrize("unequal", [0.0, 0.5, 1.5])
def test_the_remedies_for_a_spread_do_not_lead_back(unequal, rng):
    x, scales = rng.normal(size=N), np.exp(unequal * rng.normal(size=N))[np.arange(N) // 6]
    y, scale, tried = x + scales * rng.standard_t(3, N), "auto", []
    while scale:
        assert scale not in tried
        tried.append(scale)
        result = check(x, y, groups=np.arange(N) // 6, model="linear", scale=scale, replications=99)
        remedies = " ".join(each.remedy for each in result.diagnostics if each.unreliable)
        scale = next((s for s in ("auto", "constant", "local") if f'scale="{s}"' in remedies), None)


@pytest.mark.simulation
@pytest.mark.parametrize(
    "test",
    [
        lambda z, **o: check(3 * np.sin(np.arange(N) // 3) + z, groups=np.arange(N) // 3, **o),
        lambda z, **o: check(autoregression(z), dependent=True, **o),
        lambda z, **o: check(censored(z), **o),
    ],
    ids=["groups", "dependent", "censored"],
)
def test_the_level_is_nearer_5_than_12_percent(test, rng):
    assert_level([test(rng.normal(size=N), replications=99, seed=j).pvalue for j in range(300)])
