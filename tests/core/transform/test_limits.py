import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxgof


@pytest.mark.parametrize(
    ("statistic", "mean", "mean_square"),
    [
        ("sup", np.sqrt(np.pi / 2), 2 * 0.915965594177219),  # twice Catalan's constant
        ("range", np.sqrt(8 / np.pi), 4 * np.log(2)),
        ("cvm", 1 / 2, 7 / 12),
        ("linear", np.sqrt(2 / np.pi), 1),
    ],
)
def test_moments_of_the_limit_laws(statistic, mean, mean_square):
    x = np.linspace(0, 5, 4001) ** 2
    survival = jaxgof.limit_pvalue(x, statistic)
    np.testing.assert_allclose(integrate.simpson(survival, x=x), mean, rtol=1e-8)
    np.testing.assert_allclose(integrate.simpson(2 * x * survival, x=x), mean_square, rtol=1e-8)


def test_far_tails():
    np.testing.assert_allclose(jaxgof.limit_pvalue(30, "sup"), 4 * stats.norm.sf(30), rtol=1e-10)
    np.testing.assert_allclose(jaxgof.limit_pvalue(30, "range"), 8 * stats.norm.sf(30), rtol=1e-10)
    # The largest eigenvalue, 4 / pi^2, rules; the others give the factor sqrt(4 / pi).
    leading = np.sqrt(4 / np.pi) * stats.chi2(1).sf(400 * np.pi**2 / 4)
    np.testing.assert_allclose(jaxgof.limit_pvalue(400, "cvm"), leading, rtol=1e-3)
    assert jaxgof.limit_pvalue(np.inf, "cvm") == 0


@pytest.mark.parametrize("statistic", ["sup", "range", "cvm"])
def test_critical_values_invert_pvalues(statistic):
    levels = np.array([0.9, 0.05, 1e-40])
    values = jaxgof.critical_value(levels, statistic)
    np.testing.assert_allclose(jaxgof.limit_pvalue(values, statistic), levels, rtol=1e-9)


@pytest.mark.parametrize("statistic", ["cvm", "sup"])
@pytest.mark.slow
def test_the_joint_limit_is_what_large_samples_follow(statistic, rng):
    transform = jaxgof.Transform(jaxgof.laws.gumbel())
    samples = rng.gumbel(size=(4000, 2000))
    values = jax.vmap(lambda sample: transform.statistic(sample, statistic, "both"))(samples)
    result = jaxgof.residual_test(
        samples[0, :200],
        "gumbel",
        1.0,
        statistic,
        calibration="limit",
    )
    assert result.pvalue == pytest.approx(float(np.mean(values >= result.statistic)), abs=0.035)


@pytest.mark.parametrize("statistic", ["sup", "range", "cvm", "linear"])
def test_limit_laws_can_be_traced(statistic):
    levels = np.array([0.9, 0.05, 1e-12])
    values = jax.jit(jax.vmap(lambda a: jaxgof.critical_value(a, statistic)))(levels)
    np.testing.assert_allclose(values, jaxgof.critical_value(levels, statistic), rtol=1e-9)
    pvalues = jax.jit(lambda w: jaxgof.limit_pvalue(w, statistic))(np.r_[values, -1, 0])
    np.testing.assert_allclose(pvalues, [*levels, np.nan, 1], rtol=1e-9)


def test_their_derivatives_are_densities():
    slope = jax.grad(lambda w: jaxgof.limit_pvalue(w, "linear"))(1.5)
    assert slope == pytest.approx(-2 * stats.norm.pdf(1.5))
    slope = jax.grad(lambda a: jaxgof.critical_value(a, "linear"))(0.05)
    assert slope == pytest.approx(-0.5 / stats.norm.pdf(stats.norm.isf(0.025)))


@pytest.mark.slow
def test_the_pvalue_of_both_directions_is_uniform(rng):
    transform, samples = jaxgof.Transform(jaxgof.laws.logistic()), rng.logistic(size=(3000, 400))
    pvalues = jax.jit(jax.vmap(lambda e: transform.pvalue(e, "cvm", "both")))(samples)
    assert np.mean(pvalues <= 0.05) == pytest.approx(0.05, abs=0.015)
    assert transform.pvalue(samples[0], "cvm", "both") == pytest.approx(pvalues[0])
    with pytest.raises(ValueError, match="depends on the smoother"):
        transform.pvalue(samples[0], "ks")


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_a_traced_transform_has_the_same_pvalue(x64, rng):
    transform, sample = jaxgof.Transform(jaxgof.laws.normal(), True), rng.normal(size=100)
    expected = float(transform.pvalue(sample, "sup", "both"))
    with jax.enable_x64(x64):
        for found in (
            jax.jit(lambda own, e: own.pvalue(e, "sup", "both"))(transform, sample.copy()),
            jax.jit(lambda e: transform.pvalue(e, "sup", "both"))(sample.copy()),
        ):
            assert float(found) == pytest.approx(expected, abs=0.01)
