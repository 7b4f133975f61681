"""Frames, fitted models and laws as other libraries make them."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm
from scipy import sparse, stats
from threadpoolctl import threadpool_info, threadpool_limits

import jaxgof
from jaxgof import check

QUICK = {"replications": 39}


def test_nulls_of_an_arrow_dictionary_are_missing(regression):
    site = pa.array([None, *["a", "b"] * 99, None]).dictionary_encode()
    result = check(pa.table({"site": site}), regression[1], nan_policy="omit", **QUICK)
    assert list(result.omitted) == [0, 199]


def test_indexes_that_partly_differ_are_refused(regression):
    x, y = map(pd.Series, regression)
    with pytest.raises(ValueError, match="partly different"):
        check(x.drop(3), y.drop(7))


def test_missing_dates_are_no_group_and_notes_are_printed(rng):
    by = np.repeat(np.array(["2020-01-01", "NaT"], "datetime64[D]"), 100)
    found = jaxgof.check_each(None, np.r_[-999, rng.normal(size=199)], by=by, **QUICK)
    assert list(found.results) == ["2020-01-01"]
    assert "exactly -999" in str(found)


def test_ols_designs_are_kept_whole(regression):
    x, y = regression
    y = x + y - np.exp(x) + 5
    twins = pd.DataFrame(np.c_[x**0, x, x**2], columns=["one", "x", "x"])
    for model in (sm.OLS(y, twins), sm.OLS(y, np.c_[x**0, x], hasconst=False)):
        found = check(model.fit(), scale="constant", **QUICK)
        np.testing.assert_allclose(found.fitted, model.fit().fittedvalues, atol=1e-7)
    y[[2, 50]] = np.nan, 99
    fitted = sm.OLS(y, np.c_[x**0, x], missing="drop").fit()
    assert check(fitted, **QUICK).outliers[0] == 50
    fitted.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        check(fitted)


def test_a_model_of_ones_own_keeps_its_columns_in_each_group(rng):
    arm, x = np.repeat([1.0, 2.0], 40), rng.uniform(size=80)
    y = 9 * x + rng.normal(size=80)
    found = jaxgof.check_each(np.c_[arm, x], y, by=arm, model=lambda x, y: 9 * x[:, 1], **QUICK)
    assert np.ptp(found.results[2.0].fitted - 9 * x[40:]) < 1e-9


def test_a_distribution_that_only_has_scipys_name_is_not_taken_for_scipys():
    class Own(stats.rv_continuous):
        def _pdf(self, x, df):
            return stats.logistic.pdf(x)

    with pytest.raises(ValueError, match="not SciPy's own"):
        jaxgof.check(np.arange(20.0), law=Own(name="t"))
    np.testing.assert_allclose(jaxgof.as_law(Own(name="t")(5)).cdf(1.0), stats.logistic.cdf(1))


def test_threads_leave_blas_as_it_was(regression):
    check(*regression, **QUICK)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda seed: check(*regression, seed=seed, **QUICK), range(8)))
        assert {
            each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
        } == {2}


def test_strict_promotion_changes_nothing(regression):
    def run():
        law = jaxgof.Law(lambda x: -jax.numpy.sqrt(2 + x**2))
        return check(*regression, law, **QUICK).pvalue, float(
            jaxgof.Transform(law).statistic(regression[0])
        )

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        strict = run()
    assert strict == run()


def test_other_containers(regression):
    x, y = regression
    expected = check(x, y, **QUICK).fitted
    for same in (
        sparse.csr_matrix(x[:, None]),
        pd.MultiIndex.from_arrays([x]),
        [timedelta(v) for v in x],
    ):
        np.testing.assert_allclose(check(same, y, **QUICK).fitted, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scipys_class_and_a_pickled_frozen_law(regression):
    if hasattr(stats, "Normal"):
        assert jaxgof.as_law(stats.Normal).name == "normal"
    result = check(*regression, stats.chi2(9), **QUICK)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.parametrize("model", [lambda x: x, lambda x, a, b: a * x + b])
def test_a_model_with_another_signature_is_told_what_is_expected(model, regression):
    with pytest.raises(ValueError, match=r"\(x, y\) -> fitted.*forecast="):
        check(*regression, model=model)
