import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import process_by_definition
from problems import LOG_DENSITIES, REFERENCE, custom_law
from scipy import special, stats

from jaxgof import Law, Transform, laws

CASE_NAMES = [f"{c['law']}{'-scale' * c['scale']}{'-extreme' * c['extreme']}" for c in REFERENCE]
SAMPLE = np.array(REFERENCE[0]["residuals"])


@pytest.mark.parametrize("case", REFERENCE, ids=CASE_NAMES)
def test_reference_values(case):
    transform = Transform(custom_law(case["law"]), scale=case["scale"])
    residuals = np.array(case["residuals"])
    tolerance = {"rtol": 1e-4 * case["extreme"], "atol": 1e-6}
    np.testing.assert_allclose(transform.process(residuals, residuals), case["w"], **tolerance)
    np.testing.assert_allclose(transform.statistic(residuals[::-1]), case["W"], **tolerance)


@pytest.mark.parametrize(("centre", "scale"), [(0, 1e-6), (0, 1e6), (37.3, 0.1)])
@pytest.mark.parametrize("name", ["logistic", "huber", "t3"])
def test_reference_values_in_other_units(name, centre, scale):
    law = Law(lambda x: LOG_DENSITIES[name]((x - centre) / scale))
    case = next(c for c in REFERENCE if c["law"] == name and c["scale"])
    statistic = Transform(law, scale=True).statistic(centre + scale * np.array(case["residuals"]))
    np.testing.assert_allclose(statistic, case["W"], atol=1e-6)


@pytest.mark.parametrize(
    ("logpdf", "density", "score", "ends", "kinks"),
    [
        (
            lambda x: jax.scipy.special.log_ndtr(2 * x) - x**2 / 2,
            lambda x: np.exp(-(x**2) / 2) * special.ndtr(2 * x) * np.sqrt(2 / np.pi),
            lambda x: x - 2 * np.exp(-2 * x**2) / np.sqrt(2 * np.pi) / special.ndtr(2 * x),
            (-5, 12),
            (),
        ),
        (
            lambda x: -abs(x - 0.3) - (x - 0.3) ** 2 / 2,
            lambda x: (
                np.exp(-((abs(x - 0.3) + 1) ** 2) / 2) / np.sqrt(8 * np.pi) / special.ndtr(-1)
            ),
            lambda x: np.sign(x - 0.3) + x - 0.3,
            (-8, 12),
            (0.3,),
        ),
    ],
    ids=["skew-normal", "kink off centre"],
)
@pytest.mark.slow
def test_other_laws_against_the_definition(logpdf, density, score, ends, kinks):
    residuals = np.sort(SAMPLE[::2] / 1.5)
    expected = process_by_definition(density, score, residuals, True, ends, kinks)
    found = Transform(Law(logpdf), scale=True).process(residuals, residuals)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def contrast(transform, x):
    """(1 - F) h' Gamma^-1 h."""
    gamma, h = np.array(transform.gamma(x)), np.array([1, transform.law.score(x)])
    return h @ np.linalg.pinv(gamma / gamma[0, 0], rcond=1e-13) @ h


@pytest.mark.parametrize("s", [0.01, 0.3, 0.9, 0.999])
def test_logistic_gamma(s):
    transform, x = Transform(laws.logistic()), special.logit(s)
    expected = (1 - s) * np.array([[1, s], [s, (1 - 2 * s + 4 * s**2) / 3]])
    np.testing.assert_allclose(transform.gamma(x), expected, rtol=1e-10)
    np.testing.assert_allclose(contrast(transform, x), 4, rtol=1e-6)


def test_normal_gamma():
    x = np.array([-3.0, 0.5, 4, 30])
    f, tail = stats.norm.pdf(x), stats.norm.sf(x)
    expected = [
        [tail, f, x * f],
        [f, x * f + tail, (x**2 + 1) * f],
        [x * f, (x**2 + 1) * f, (x**3 + x) * f + 2 * tail],
    ]
    found = Transform(laws.normal(), scale=True).gamma(x)
    np.testing.assert_allclose(found, np.moveaxis(expected, -1, 0), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "x", "limit"),
    [("normal", 30.0, 2), ("t3", 1e3, 8 / 3), ("cauchy", 1e3, 4), ("laplace", 2.0, 1)],
)
def test_tail_limits(name, x, limit):
    np.testing.assert_allclose(contrast(Transform(custom_law(name)), x), limit, rtol=3e-3)


@pytest.mark.parametrize("name", ["normal", "laplace", "huber", "gumbel", "gamma5"])
@pytest.mark.slow
def test_identity_2_4(name):
    """H - K(., H) = 0: one residual's term is orthogonal to every coordinate of h."""
    law = custom_law(name)
    transform, x = Transform(law, scale=True), np.array([-0.5, 1.0, 2.0])
    beside = np.add.outer(law.kinks, np.outer([-1, 1], 2.0 ** -np.arange(30)).ravel()).ravel()
    edges = np.unique([*np.linspace(-40, 40, 321), *law.kinks, *beside])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    e = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    mass = (np.diff(edges)[:, None] * weights / 2).ravel() * np.exp(law.logpdf(e))
    terms = jax.vmap(lambda one: transform.process(one[None], x))(e)
    h = np.array([np.ones_like(e), law.score(e), e * law.score(e) - 1])
    np.testing.assert_allclose((h * mass) @ terms, 0, atol=1e-6)
    brownian = np.minimum.outer(law.cdf(x), law.cdf(x))
    np.testing.assert_allclose((terms.T * mass) @ terms, brownian, atol=1e-6)


@pytest.mark.parametrize("name", ["gumbel", "laplace"])
def test_statistics_are_the_functionals_of_the_process(name):
    law = custom_law(name)
    transform = Transform(law, scale=True)
    t = (np.arange(200_000) + 0.5) / 200_000
    path = np.array(transform.process(SAMPLE, law.quantile(t)))
    np.testing.assert_allclose(transform.statistic(SAMPLE, "cvm"), np.mean(path**2), rtol=1e-4)
    right = np.array(transform.process(SAMPLE, SAMPLE))
    limits = [0, *right, *(right - len(SAMPLE) ** -0.5)]
    np.testing.assert_allclose(transform.statistic(SAMPLE, "range"), np.ptp(limits), rtol=1e-9)
    distance = stats.kstest(SAMPLE, law.cdf).statistic * len(SAMPLE) ** 0.5
    np.testing.assert_allclose(transform.statistic(SAMPLE, "ks"), distance, rtol=1e-9)


@pytest.mark.parametrize(("statistic", "combine"), [("cvm", sum), ("sup", max)])
def test_backward_is_the_mirrored_law_on_negated_residuals(statistic, combine):
    logpdf = lambda x: jnp.where(x < 0.25, 2 * (x - 0.25), 0.25 - x)  # noqa: E731
    residuals = np.append(SAMPLE[1:], 0.25)
    transform, mirror = Transform(Law(logpdf), True), Transform(Law(lambda x: logpdf(-x)), True)
    expected = [transform.statistic(residuals, statistic), mirror.statistic(-residuals, statistic)]
    np.testing.assert_allclose(
        transform.statistic(residuals, statistic, "backward"), expected[1], rtol=1e-7
    )
    np.testing.assert_allclose(
        transform.statistic(residuals, statistic, "both"), combine(expected), rtol=1e-7
    )


@pytest.mark.parametrize("name", LOG_DENSITIES)
@pytest.mark.parametrize("scale", [False, True])
def test_far_outliers_stay_finite_and_never_fade(name, scale):
    transform = Transform(custom_law(name), scale)
    outliers = [50, 1e3, 1e5, 1e9, 1e15, 1e300]
    values = np.array([transform.statistic(np.append(SAMPLE[1:], far)) for far in outliers])
    assert np.isfinite(values).all()
    assert np.all(np.diff(values) > -1e-9 * values[1:])


def test_a_residual_outside_the_support_gives_infinity():
    assert Transform(custom_law("gamma5")).statistic(np.append(SAMPLE[1:], -5.1)) == np.inf


def test_bad_residuals():
    transform, with_nan = Transform(laws.normal()), np.append(SAMPLE[1:], np.nan)
    with pytest.raises(ValueError, match="NaN"):
        transform.statistic(with_nan)
    assert np.isnan(jax.jit(transform.statistic)(with_nan))
    with pytest.raises(ValueError, match="vmap"):
        transform.statistic(np.ones((3, 4)))


def test_jit_vmap_and_pytrees(rng):
    transform, samples = Transform(laws.normal(), True), rng.normal(size=(3, 5, 40))
    one_by_one = [[transform.statistic(sample) for sample in block] for block in samples]
    nested = jax.jit(lambda t, s: jax.vmap(jax.vmap(t.statistic))(s))(transform, samples)
    np.testing.assert_allclose(nested, one_by_one, rtol=1e-12)
    built_inside = jax.jit(lambda s: Transform(Law(LOG_DENSITIES["normal"]), True).statistic(s))
    np.testing.assert_allclose(built_inside(samples[0, 0]), one_by_one[0][0], rtol=1e-8)


def test_an_indicator_weight_stops_the_process():
    law = laws.normal()
    weighted = Transform(law, weight=lambda t: t <= 0.5)
    expected = Transform(law).process(SAMPLE, 0.0) / np.sqrt(0.5)
    np.testing.assert_allclose(weighted.process(SAMPLE, np.inf), expected, rtol=1e-7)
    np.testing.assert_allclose(weighted.statistic(SAMPLE, "linear"), abs(expected), rtol=1e-7)


def test_a_weight_integrates_the_process_by_parts():
    """The integral of t dw is w(1) less the integral of w dt."""
    law, t = laws.logistic(), (np.arange(200_000) + 0.5) / 200_000
    plain = Transform(law)
    expected = plain.process(SAMPLE, np.inf) - np.mean(plain.process(SAMPLE, law.quantile(t)))
    found = Transform(law, weight=lambda t: t).process(SAMPLE, np.inf)
    np.testing.assert_allclose(found, expected * np.sqrt(3), atol=1e-4)


def test_a_weight_that_breaks_2_10_draws_a_warning():
    Transform(laws.normal(), weight=lambda t: (1 - t) ** -0.4)
    with pytest.warns(UserWarning, match=r"\(2\.10\)"):
        Transform(laws.normal(), weight=lambda t: (1 - t) ** -0.6)


@pytest.mark.float32
@pytest.mark.parametrize(
    "case", [c for c in REFERENCE if not c["extreme"]][1::2], ids=lambda c: c["law"]
)
def test_float32_meets_its_tolerance(case):
    statistic = Transform(custom_law(case["law"]), case["scale"]).statistic(case["residuals"])
    assert statistic.dtype == np.float32
    np.testing.assert_allclose(statistic, case["W"], rtol=1e-3)


@pytest.mark.float32
def test_float32_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="jax_enable_x64"):
        Transform(laws.normal()).statistic(np.zeros(20_000))
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.grad(lambda df: laws.student_t(df).cdf(1.0))(4.0)


@pytest.mark.slow
def test_one_transform_serves_both_precisions_in_turn():
    transform = Transform(laws.normal(), True)

    def everything(residuals):
        values = transform.statistic(residuals), transform.process(residuals, 0.0)
        return *values, transform.gamma(residuals[0])[0, 0], transform.law.cdf(residuals[0])

    compiled, found = jax.jit(everything), []
    for x64 in (True, False, True):
        with jax.enable_x64(x64):
            found.append(np.array(compiled(SAMPLE)))
            as_argument = jax.jit(Transform.statistic)(transform, SAMPLE)
        np.testing.assert_allclose([found[-1][0], as_argument], 1.09997806641, rtol=1e-4)
    np.testing.assert_allclose(found[1], found[0], rtol=1e-3)
