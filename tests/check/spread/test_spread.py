"""A wrong spread is not blamed on the law."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import jaxgof

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def codes(result):
    return [each.code for each in result.diagnostics]


def words(result):
    return " ".join(str(result).split())


@pytest.fixture
def with_jitter(rng):
    x, bars = rng.uniform(0, 2, 200), np.exp(rng.normal(size=200))
    return x, x + np.hypot(1.5 * bars, 1) * rng.normal(size=200), bars


def test_an_allowance_moves_the_p_value_and_nothing_else(regression):
    auto, constant = (jaxgof.check(*regression, scale=scale) for scale in ("auto", "constant"))
    assert isinstance(auto.scale, float)
    assert auto.scale == auto.to_dict()["scale"] == pytest.approx(constant.scale, rel=1e-3)
    assert auto.statistic != constant.statistic
    assert "allows for a small one" in words(auto)
    assert "allows" not in words(constant)


@pytest.mark.simulation
def test_a_change_that_is_not_found_does_not_reject_the_law(rng):
    x, rejections = np.linspace(-1, 1, 40), []
    for seed in range(150):
        y = x + 2.2**x * rng.normal(size=40)
        found = jaxgof.check(x, y, model="linear", replications=99, seed=seed)
        rejections.append(found.rejected)
    assert np.mean(rejections) < 0.09


def test_groups_get_their_own_scales(rng):
    groups, sds = np.arange(200) // 8, np.exp(0.7 * rng.normal(size=25))
    y = rng.normal(size=25)[groups] + sds[groups] * rng.normal(size=200)
    found = jaxgof.check(y, groups=groups)
    assert not found.rejected
    assert "group_scales" in codes(found)
    own = y.reshape(25, 8).std(axis=1)
    assert np.corrcoef(np.log(found.scale[::8]), np.log(own))[0, 1] > 0.999
    assert jaxgof.check(y, groups=groups, scale="constant").rejected


@pytest.mark.simulation
def test_groups_of_one_variance_keep_their_power_against_outliers(rng):
    groups, rejections = np.arange(180) // 10, []
    for seed in range(30):
        y = rng.normal(size=18)[groups] + rng.normal(size=180) + 6 * (rng.permutation(180) < 2)
        found = jaxgof.check(y, groups=groups, replications=99, seed=seed)
        if "group_scales" not in codes(found):
            rejections.append(found.rejected)
    assert np.mean(rejections) > 0.85


def test_heavy_tails_in_pairs_may_be_unequal_variances(rng):
    pairs = np.arange(200) // 2
    y = 100 * rng.normal(size=100)[pairs] + rng.standard_t(2, 200)
    found = jaxgof.check(y, groups=pairs, replications=99)
    assert found.rejected
    assert "or else unequal variances" in words(found)


def test_factor_and_floor_maximise_the_likelihood(with_jitter):
    x, y, bars = with_jitter
    found = jaxgof.check(x, y, error_bars=bars, model="linear", scale="constant")
    assert found.reliable
    assert not found.rejected

    def loss(p):
        return -stats.norm.logpdf(y, p[0] + p[1] * x, np.hypot(p[2] * bars, p[3])).sum()

    expected = optimize.minimize(loss, [0, 1, 1, 1]).x[2:]
    for each, value, true in zip(
        found.to_dict()["error_bars"].values(), expected, (1.5, 1), strict=True
    ):
        assert each["estimate"] == pytest.approx(value, rel=0.05)
        assert each["lower"] < true < each["upper"]


def test_the_floor_may_be_zero(rng):
    bars = np.exp(rng.normal(size=200))
    found = jaxgof.check(bars**1.3 * rng.normal(size=200), error_bars=bars, replications=99)
    assert found.to_dict()["error_bars"]["floor"]["lower"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["groups", "dependent", "censored", "t", "uniform", "each"])
def test_error_bars_serve_every_kind(kind, with_jitter):
    x, y, bars = with_jitter
    options = {"error_bars": bars, "replications": 99}
    if kind == "each":
        found = jaxgof.check_each({"x": x, "b": bars}, y, by=x > 1, error_bars="b").results[True]
    elif kind == "censored":
        found = jaxgof.check(x, jaxgof.Intervals.censored(np.minimum(y, 4), y > 4), **options)
    else:
        others = {"groups": {"groups": np.arange(200) // 10}, "dependent": {"dependent": True}}
        found = jaxgof.check(x, y, **others.get(kind, {"law": kind}), **options)
    assert found.rejected == (kind == "uniform")
    assert found.to_dict()["error_bars"]["floor"]["lower"] > 0
    assert found.plot().axes


@pytest.mark.parametrize("options", [{"scale": 1.0}, {"time": np.arange(200)}])
def test_error_bars_that_cannot_be_used_are_refused(options, with_jitter):
    with pytest.raises(ValueError, match="cannot be combined"):
        jaxgof.check(*with_jitter[:2], error_bars=with_jitter[2], **options)


def test_a_declared_spread_is_checked(with_jitter, rng):
    x, y, bars = with_jitter
    weighted = sm.WLS(y, sm.add_constant(x), bars**-2).fit()
    for found in (jaxgof.check(x, y, scale=bars), jaxgof.check(weighted)):
        assert not found.reliable
        assert "error_bars=" in found.diagnostics[0].remedy
    assert jaxgof.check(x, x + bars * rng.normal(size=200), scale=bars).reliable


def test_a_known_scale_that_is_too_small_is_a_wider_spread(regression):
    found = jaxgof.check(*regression, scale=0.25).to_dict()
    assert (found["rejected"], found["kind"]) == (True, "a wider spread")
    assert found["spread_factor"] == pytest.approx(2, rel=0.15)


def test_small_counts_are_named_and_large_whole_numbers_are_not(regression, rng):
    x = regression[0]
    found = jaxgof.check(x, rng.poisson(np.exp(x - 0.5)))
    assert (found.rejected, codes(found)[0]) == (True, "counts")
    found = jaxgof.check(x, np.round(170 + 10 * x + 7 * rng.standard_t(2.5, 200)))
    assert (found.rejected, found.reliable) == (True, True)


def test_zeros_under_large_values_are_censored_and_no_counts(regression, rng):
    x = regression[0]
    hours = np.maximum(np.round(500 * (x - 1) + 900 * rng.normal(size=200)), 0)
    found = jaxgof.check(x, hours, replications=99)
    assert codes(found)[0] == "censoring"
    assert "counts" not in codes(found)


def test_repeated_rows_do_not_collapse_the_spread(regression):
    x, y = (np.tile(each[:40], 5) for each in regression)
    found = jaxgof.check(x, y, replications=99)
    assert np.min(found.scale) > 0.1
    assert "copies" in codes(found)
    x, y = regression
    flat = jaxgof.check(x, np.where(x < 0.5, 0, y), replications=99)
    assert np.min(flat.scale) > 1e-3 * np.max(flat.scale)
