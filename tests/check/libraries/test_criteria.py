"""`compare` gives the AICs of fitted models on one scale, or gives none."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from statsmodels.tsa.ar_model import AutoReg

from jaxgof import compare

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.slow]
N = 200


def aics_and_conclusion(*fits):
    compared = compare(fits, replications=19)
    assert len(compared.results) == len(fits)
    return [row["aic"] for row in compared.table], compared.conclusion


def test_one_weighted_line_by_two_libraries(rng):
    lmfit = pytest.importorskip("lmfit")
    x, bars = rng.normal(size=N), rng.uniform(1, 3, N)
    y, line = x + bars * rng.normal(size=N), lmfit.models.LinearModel()
    weighted = sm.WLS(y, sm.add_constant(x), bars**-2).fit()
    aics, _ = aics_and_conclusion(line.fit(y, x=x, weights=1 / bars), weighted)
    assert aics == pytest.approx([2 * 3 - 2 * weighted.llf] * 2)
    with pytest.raises(ValueError, match="one response"):
        compare([line.fit(np.exp(y), x=x), weighted])


def test_a_series_that_arch_has_rescaled(rng):
    y = rng.normal(size=N) / 100
    fits = (arch_model(y, vol="constant", rescale=each).fit(disp="off") for each in (True, False))
    aics, _ = aics_and_conclusion(*fits)
    assert aics == pytest.approx([N * (1 + np.log(2 * np.pi * y.var())) + 4] * 2, abs=0.01)


def test_autoregressions_have_aics_only_on_the_same_rows(rng):
    y = rng.exponential(size=N)
    aics, conclusion = aics_and_conclusion(AutoReg(y, 1).fit(), AutoReg(y, 5).fit())
    assert aics == [None, None]
    assert "different numbers of rows" in conclusion and "lowest" not in conclusion
    fits = [AutoReg(y, lags, hold_back=5).fit() for lags in (1, 5)]
    assert aics_and_conclusion(*fits)[0] == pytest.approx([each.aic for each in fits])


def test_the_mass_of_a_rate_is_not_set_beside_a_density(rng):
    design, years = sm.add_constant(rng.normal(size=N)), rng.uniform(5, 30, N)
    y = rng.poisson(years) / years
    rates = sm.GLM(y, design, sm.families.Poisson(), var_weights=years).fit()
    aics, conclusion = aics_and_conclusion(rates, sm.OLS(y, design).fit())
    assert aics == [None, None]
    assert "a mass where others give a density" in conclusion


def test_instrumented_models_have_no_likelihood(rng):
    linearmodels = pytest.importorskip("linearmodels")
    frame = pd.DataFrame(rng.normal(size=(N, 3)), columns=["z", "x", "y"]).cumsum(axis=1)
    models = linearmodels.IV2SLS, linearmodels.IVGMM
    fits = (model.from_formula("y ~ 1 + [x ~ z]", frame).fit() for model in models)
    assert aics_and_conclusion(*fits)[0] == [None, None]
