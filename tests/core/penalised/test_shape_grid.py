"""Each row's interpolated member of a family, against SciPy's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from jaxgof._core.catalogue.adapters import as_family
from jaxgof._core.penalised.error_laws import FamilyOfLaws
from jaxgof._core.penalised.shape_grid import ShapeGrid

ROWS = 300
slow = pytest.mark.slow


def grid_of(name):
    members = as_family(name)
    members = replace(members, snapshot=members.frozen())
    family = FamilyOfLaws(members, members.law(), centre=0.0, free_scale=True)
    return ShapeGrid.of(family, np.ones(len(members.shape), bool))


@np.errstate(all="ignore")
@pytest.mark.parametrize(
    ("name", "scipys"),
    [
        ("t", stats.t),
        pytest.param("gev", stats.genextreme, marks=slow),
        pytest.param("johnson_su", stats.johnsonsu, marks=slow),
    ],
)
def test_members_are_scipys_with_the_quartiles_of_the_first(name, scipys, rng):
    grid = grid_of(name)
    start = grid.family.start[:, None]
    laws = grid.members(start + rng.uniform(-0.5, 0.5, (len(start), ROWS)))
    truth, first = (
        scipys(*grid.family.shapes(laws.positions.T).T),
        scipys(*grid.family.members.shape),
    )
    spread = (truth.ppf(0.75) - truth.ppf(0.25)) / (first.ppf(0.75) - first.ppf(0.25))
    logits = rng.logistic(size=ROWS)
    e = truth.ppf(special.expit(logits))
    u = first.median() + (e - truth.median()) / spread
    np.testing.assert_allclose(laws.logits_at(u), logits, atol=3e-3)
    np.testing.assert_allclose(laws.quantile(logits), u, rtol=2e-3, atol=1e-3)
    np.testing.assert_allclose(
        laws.log_density(u).value, truth.logpdf(e) + np.log(spread), atol=5e-3
    )


@np.errstate(all="ignore")
@pytest.mark.parametrize("method", ["log_density", "logit"])
def test_derivatives_are_those_of_differences_up_to_the_bounds(method, rng):
    grid, step, u = grid_of("t"), 1e-6, rng.standard_t(4, ROWS)
    predictors = rng.uniform(0.5, 7, (1, ROWS))
    here, beside, above = (
        getattr(grid.members(predictors + shift), method)(u + move)
        for shift, move in ((0, 0), (0, step), (step, 0))
    )
    np.testing.assert_allclose((beside.value - here.value) / step, here.slope, 0.02, 1e-3)
    np.testing.assert_allclose((above.value - here.value) / step, here.shape_slopes[0], 0.02, 5e-3)


@np.errstate(all="ignore")
def test_the_cdf_rises_and_inverts_the_quantiles_far_past_the_table():
    laws, logits = grid_of("t").tables(np.array([[1.0, 3.0, 9.0]])), np.arange(-60.0, 61)[:, None]
    quantiles = laws.quantile(logits)
    assert np.all(np.diff(quantiles, axis=0) > 0)
    np.testing.assert_allclose(laws.logits_at(quantiles), logits + np.zeros(3), atol=1e-6)
