"""A result of lmfit is tested as the curve that it fitted, in any units."""

import time

import numpy as np
import pytest

from jaxgof import Curve, check, compare

lmfit = pytest.importorskip("lmfit")
pytestmark = pytest.mark.filterwarnings("ignore")
N, QUICK = 150, {"replications": 19, "scale": "constant"}
U = np.linspace(-4, 4, N)


def peak(x, height, centre, width):
    return height * np.exp(-(((np.asarray(x) - centre) / width) ** 2) / 2)


def estimates_of(result):
    return {each["name"]: each for each in result.to_dict()["method"]["curve"]}


@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 30.0), (656.3, 0.004)])
def test_a_peak_far_from_zero_keeps_its_centre_and_its_error(origin, unit, rng):
    y, model = peak(U, 5, 0, 1) + rng.normal(size=N) / 5, lmfit.Model(peak)
    near_zero = model.fit(y, x=U, height=4, centre=0.2, width=1).params
    centre, x = near_zero["centre"], origin + unit * U
    start = model.make_params(
        height=near_zero["height"].value,
        centre={"value": origin + unit * centre.value, "min": x[0], "max": x[-1]},
        width=unit * near_zero["width"].value,
    )
    fitted = model.fit(y, start, x=x)
    for result in (
        check(fitted, **QUICK),
        check(x, y, model=Curve(peak, [4, origin, unit]), **QUICK),
    ):
        ours = estimates_of(result)["centre"]
        assert (ours["estimate"] - origin) / unit == pytest.approx(centre.value, abs=1e-3)
        assert ours["standard_error"] / unit == pytest.approx(centre.stderr, rel=0.01)


def test_a_parameter_near_zero_has_a_derivative(rng):
    y = 3 * U + rng.normal(size=N)
    line = Curve(lambda x, a, b: a + b * np.asarray(x), [1e-13, 1])
    error = estimates_of(check(U, y - y.mean(), model=line, **QUICK))["a"]["standard_error"]
    residuals = y - np.polyval(np.polyfit(U, y, 1), U)
    assert error == pytest.approx(residuals.std(ddof=2) / N**0.5, rel=0.01)


def fitted_line(y):
    model = lmfit.Model(lambda x, level, slope: level + slope * x)
    return model.fit(y, model.make_params(level={"value": 1, "min": 0}, slope=1), x=U)


def test_a_parameter_that_presses_on_its_bound_is_held(rng):
    assert list(estimates_of(check(fitted_line(U - 1 + rng.normal(size=N)), **QUICK))) == ["slope"]


@pytest.mark.slow
def test_a_robust_refit_may_pass_a_bound_that_the_fit_did_not_reach(rng):
    y = U - 0.5 + rng.normal(size=N) / 10 + 10 * (np.arange(N) % 10 == 0)
    level = estimates_of(check(fitted_line(y), law="t:3", **QUICK))["level"]
    assert level["estimate"] == pytest.approx(-0.5, abs=0.1)


@pytest.mark.parametrize("rows_first", [True, False])
def test_a_variable_that_is_a_matrix(rows_first, rng):
    x = rng.normal(size=(N, 2))
    model = lmfit.Model(lambda x, a, b: (x if rows_first else x.T) @ [a, b])
    fitted = model.fit(x @ [1, 2] + rng.normal(size=N), x=x if rows_first else x.T, a=1, b=1)
    law = check(fitted, **QUICK).predict({"x": x[:4]})
    np.testing.assert_allclose(law.quantile(0.5), fitted.best_fit[:4], atol=1e-4)


def test_a_variable_that_is_an_index(rng):
    batch = rng.integers(2, size=N)
    model = lmfit.Model(lambda x, batch, a, b: x * np.array([a, b])[batch], ["x", "batch"])
    y = U * (1 + batch) + rng.normal(size=N)
    fitted = model.fit(y, x=U, batch=batch, a=1, b=1, coerce_farray=False)
    np.testing.assert_allclose(check(fitted, **QUICK).fitted, fitted.best_fit, atol=1e-4)


def test_new_rows_do_not_borrow_an_array_of_the_data(rng):
    model = lmfit.Model(lambda x, a, floor=None: a * x + floor, ["x"], ["a"], floor=np.cos(U))
    result = check(model.fit(U + np.cos(U) + rng.normal(size=N), x=U, a=1), **QUICK)
    with pytest.raises(ValueError, match="each has its own floor"):
        result.predict(U[::-1])


@pytest.mark.slow
def test_two_laws_at_once_do_not_share_parameters(rng):
    def level(x, floor):
        time.sleep(0.0005)  # so that the other thread runs between the two parts
        return floor + 0 * x

    model, laws = lmfit.Model(level) + lmfit.Model(peak), ["normal", "laplace", "logistic"]
    y = 1 + peak(U, 5, 0, 1) + rng.normal(size=N) / 5
    fitted = model.fit(y, x=U, floor=0.5, height=4, centre=0.2, width=1)
    together = compare(fitted, laws=laws, **QUICK).results
    for law in laws:
        np.testing.assert_array_equal(together[law].fitted, check(fitted, law=law, **QUICK).fitted)
