"""Curves, generalised linear models, samples of known location, and the models that are refused."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from jaxgof import Curve, check
from jaxgof._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore")
QUICK = {"replications": 99}


def growth(x, size, rate):
    return size * jnp.exp(rate * x)


def test_a_curve_has_the_parameters_and_errors_of_curve_fit(regression):
    result = check(*regression, model=Curve(growth, [2, 0.5]), scale="constant", **QUICK)
    expected, covariance = optimize.curve_fit(growth, *regression, [2, 0.5], xtol=1e-13)
    found = pd.DataFrame(result.to_dict()["method"]["curve"])
    assert list(found.name) == ["size", "rate"]
    np.testing.assert_allclose(found.estimate, expected, rtol=1e-5)
    np.testing.assert_allclose(found.standard_error, np.sqrt(np.diag(covariance)), rtol=1e-2)
    assert result.reliable
    assert "rate = " in str(result)


def test_a_curve_that_misses_the_data_says_so(regression):
    x, y = regression
    result = check(x, y + np.sin(6 * x), model=Curve(growth, [2, 0.5]), **QUICK)
    assert not result.reliable
    assert "the curve misses the data" in str(result)


def test_a_curve_that_cannot_be_fitted(regression):
    with pytest.raises(ValueError, match="initial"):
        check(*regression, model=Curve(growth, [1, 1000]))


def test_the_command_takes_a_curve_from_a_file(regression, tmp_path, capsys):
    pd.DataFrame(dict(zip("xy", regression, strict=True))).to_csv(tmp_path / "data.csv")
    (tmp_path / "mine.py").write_text(
        "import jax.numpy as jnp\nfrom jaxgof import Curve\n"
        "growth = Curve(lambda x, size, rate: size * jnp.exp(rate * x), [2, 0.5])\n"
    )
    flags = f"--x x --y y --model {tmp_path / 'mine.py'}:growth --replications 99 --json"
    assert main(["check", str(tmp_path / "data.csv"), *flags.split()]) == 0
    expected = check(*regression, model=Curve(growth, [2, 0.5]), **QUICK)
    assert json.loads(capsys.readouterr().out)["statistic"] == pytest.approx(expected.statistic)


@pytest.fixture
def design(rng):
    return sm.add_constant(rng.uniform(size=200))


@pytest.mark.slow
def test_each_count_law_has_the_likelihood_of_statsmodels(design, rng):
    exposure, trials = rng.uniform(1, 3, 200), rng.integers(2, 20, 200)
    counts, successes = rng.negative_binomial(2, 0.3, 200), rng.binomial(trials, 0.3)
    families = sm.families
    for model in (
        sm.GLM(counts, design, families.Poisson(), exposure=exposure),
        sm.GLM(counts, design, families.NegativeBinomial(alpha=0.4), offset=np.log(exposure)),
        sm.GLM(
            np.c_[successes, trials - successes], design, families.Binomial(families.links.Probit())
        ),
        sm.Poisson(counts, design, exposure=exposure),
        sm.NegativeBinomial(counts, design),
        sm.NegativeBinomial(counts, design, loglike_method="nb1"),
    ):
        fitted = model.fit(disp=False, maxiter=200)
        assert check(fitted, **QUICK).to_dict()["log_likelihood"] == pytest.approx(fitted.llf)


@pytest.mark.parametrize("family", ["Gaussian", "Gamma", "InverseGaussian"])
def test_each_continuous_law_has_the_likelihood_of_statsmodels(design, rng, family):
    family = getattr(sm.families, family)(sm.families.links.Log())
    weights = rng.uniform(1, 3, 200)
    fitted = sm.GLM(rng.gamma(5, size=200), design, family, var_weights=weights).fit(scale=0.3)
    assert check(fitted, **QUICK).to_dict()["log_likelihood"] == pytest.approx(fitted.llf)


def test_a_departure_is_named_in_the_models_terms(design, rng):
    mean = np.exp(design @ [1.5, 1])

    def tested(counts):
        return check(sm.GLM(counts, design, sm.families.Poisson()).fit(), **QUICK)

    true = tested(rng.poisson(mean))
    assert not true.rejected
    assert true.reliable
    assert "follow the fitted Poisson family" in str(true)
    assert true.plot().axes
    assert (
        tested(rng.poisson(mean * rng.gamma(3, 1 / 3, 200))).to_dict()["kind"] == "overdispersion"
    )
    assert (
        tested(rng.poisson(mean) * (rng.uniform(size=200) > 0.15)).to_dict()["kind"]
        == "too many zeros"
    )


def test_what_a_glm_cannot_be_asked(design, rng):
    with pytest.raises(ValueError, match="0 or 1"):
        check(sm.GLM(rng.integers(2, size=200), design, sm.families.Binomial()).fit())
    with pytest.raises(ValueError, match="law"):
        check(sm.Poisson(rng.poisson(3, 200), design).fit(disp=False), law="normal")


def test_pulls_are_tested_against_exactly_the_law(rng):
    pulls = rng.normal(size=200)
    true = check(pulls, location=0, scale=1, **QUICK)
    assert not true.rejected
    np.testing.assert_allclose(true.residuals, pulls)
    shifted = check(pulls + 0.5, location=0, scale=1, **QUICK)
    assert shifted.rejected
    assert shifted.to_dict()["shift"] == pytest.approx(0.5 + pulls.mean(), abs=0.1)
    assert "shift" in shifted.to_dict()["kind"]


def test_probability_integral_transforms(rng):
    outcomes = rng.normal(size=200)
    calibrated, too_sure = (
        check(stats.norm.cdf(outcomes / sd), law="uniform", location=0, scale=1, **QUICK)
        for sd in (1, 0.6)
    )
    assert too_sure.rejected
    assert not calibrated.rejected


@pytest.mark.parametrize("model", [sm.RLM, sm.QuantReg, sm.GLS])
def test_another_model_is_refused_with_its_own_way_on(model, design, rng):
    with pytest.raises(TypeError, match=rf"{model.__name__}.*check\("):
        check(model(rng.normal(size=200), design).fit())


def test_a_glm_sorted_within_its_cells_is_overdispersed_and_not_dependent(rng):
    table = pd.DataFrame({"site": np.repeat(list("abcdefghijklmnopqrstuvwxyz"), 6)})
    table["days"] = np.sort(rng.negative_binomial(1, 0.06, (26, 6))).ravel()
    result = check(sm.GLM.from_formula("days ~ site", table, family=sm.families.Poisson()).fit())
    assert result.rejected
    assert result.reliable
    assert result.to_dict()["kind"] == "overdispersion"
    assert "does days given site follow" in str(result)
