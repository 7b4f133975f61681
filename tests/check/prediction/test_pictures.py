"""Centile curves and return levels: what is drawn is what the prediction says."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from jaxgof import Intervals, check

STATED = {"model": "linear", "scale": "constant", "replications": 19}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame({"age": rng.uniform(0, 9, 150), "sex": rng.choice(["f", "m"], 150)})
    frame["dose"] = rng.normal(size=150)
    return frame.assign(y=20 + frame.age + 3 * (frame.sex == "m") + rng.normal(size=150))


def dots_of(axis):
    (dots,) = (each for each in axis.collections if each.get_label() == "data")
    return np.asarray(dots.get_offsets())


def test_each_level_has_its_own_data_and_the_textbooks_centiles_and_limits(frame):
    figure = check(frame[["age", "sex"]], frame.y, **STATED).predict().plot([0.9, 0.5])
    ols = smf.ols("y ~ age + sex", frame).fit()
    for sex, axis in zip("fm", figure.axes, strict=True):
        assert axis.get_title("left") == f"sex = {sex}"
        np.testing.assert_allclose(dots_of(axis), frame[frame.sex == sex][["age", "y"]])
        (age, median), (_, upper) = (line.get_data() for line in axis.lines)
        expected = ols.get_prediction(pd.DataFrame({"age": age, "sex": sex}))
        np.testing.assert_allclose(median, expected.predicted_mean, atol=1e-3)
        np.testing.assert_allclose(upper - median, stats.norm.ppf(0.9) * ols.scale**0.5, atol=1e-3)
        band = axis.collections[1].get_paths()[0].vertices[:, 1]
        limits = expected.conf_int()
        np.testing.assert_allclose(
            [band.min(), band.max()], [limits.min(), limits.max()], atol=1e-3
        )


def test_rows_that_make_no_curve_are_refused_and_a_grid_is_drawn(frame):
    result = check(frame[["age", "sex", "dose"]], frame.y, **STATED)
    with pytest.raises(ValueError, match="differ in dose too, so they make no curve along age"):
        result.predict().plot(by="sex")
    with pytest.raises(ValueError, match="'weight' is no covariate"):
        result.predict().plot(along="weight")
    with pytest.raises(ValueError, match="each q must be one number between 0 and 1"):
        result.predict().plot([3, 50, 97])
    ages = np.linspace(1, 8, 5)
    law = result.predict({"age": ages, "sex": "m", "dose": 0.0})
    ages += 100  # which must not reach the picture
    (axis,) = law.plot(0.5, by="sex").axes
    np.testing.assert_allclose(axis.lines[0].get_data(), [ages - 100, law.quantile(0.5)])
    assert len(dots_of(axis)) == np.sum(frame.sex == "m")


@pytest.mark.parametrize("formula", ["y ~ age + sex", "y ~ age * C(sex) + I(age**2)"])
def test_a_formula_is_drawn_by_its_covariates(formula, frame):
    result = check(smf.ols(formula, frame).fit(), scale="constant", replications=19)
    grid = pd.DataFrame({"age": [1.0, 8.0] * 2, "sex": list("ffmm")})
    for new in (None, grid):
        for sex, axis in zip("fm", result.predict(new).plot(0.5).axes, strict=True):
            np.testing.assert_allclose(dots_of(axis), frame[frame.sex == sex][["age", "y"]])


def test_the_dots_of_a_transformed_covariate_are_not_put_on_its_own_axis(frame):
    fitted = smf.ols("y ~ np.sqrt(x)", frame.assign(x=frame.age)).fit()
    (axis,) = check(fitted, replications=19).predict({"x": [1.0, 8.0]}).plot(0.5).axes
    assert axis.get_xlabel() == "x"
    assert "data" not in [each.get_label() for each in axis.collections]


def test_rows_with_their_own_error_bars_make_no_curve(frame):
    bars = np.exp(frame.dose / 2)
    law = check(
        frame[["age"]], frame.y * 1.0, model="linear", scale=bars, replications=19
    ).predict()
    with pytest.raises(ValueError, match="they differ in something else too"):
        law.plot()


def test_a_sample_has_return_levels(rng):
    sample = 30 + rng.gumbel(size=80)
    law = check(sample, law="gumbel", replications=19).predict()
    (axis,) = law.plot([0.99]).axes
    np.testing.assert_allclose(dots_of(axis)[0], [81, sample.max()])
    expected = stats.gumbel_r(*stats.gumbel_r.fit(sample)).ppf(0.99)
    np.testing.assert_allclose(np.ravel(axis.lines[1].get_data()), [100, expected], atol=0.06)


@pytest.mark.slow
def test_censored_rows_are_marked_and_a_power_is_undone(frame):
    y = Intervals.censored(np.minimum(frame.y, 29), frame.y > 29)
    (axis,) = check(frame[["age"]], y, **STATED).predict().plot(0.5).axes
    assert len(axis.lines[0].get_xdata()) == np.sum(frame.y > 29) == 150 - len(dots_of(axis))
    (axis,) = check(frame[["age"]], frame.y, box_cox=0, **STATED).predict().plot(0.5).axes
    np.testing.assert_allclose(dots_of(axis), frame[["age", "y"]])
