"""The tables of a family's members, against SciPy and against differences between tables."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from jaxgof._core.catalogue.adapters import as_family
from jaxgof._core.penalised.error_laws import FamilyOfLaws

U, STEP = np.array([-1.0, 0.2, 1.1]), 5e-3


@pytest.mark.parametrize(
    ("name", "theirs", "shape"),
    [("gev", stats.genextreme, -0.6), ("gev", stats.genextreme, 0.44), ("t", stats.t, 2.5)],
)
def test_a_member_has_scipys_density_and_the_slopes_of_its_neighbours(name, theirs, shape):
    members = as_family(name)
    members = replace(members, snapshot=members.frozen())
    family = FamilyOfLaws(members, members.law(), centre=0.3, free_scale=True)
    position = np.arcsinh(shape / members.units)
    table, behind, ahead = (family.table(position + move) for move in (0, -STEP, STEP))
    law = theirs(shape, -table.centre / table.spread, 1 / table.spread)
    np.testing.assert_allclose(table.log_density(U).value, law.logpdf(U), atol=1e-6)
    np.testing.assert_allclose(table.logit(U).value, law.logcdf(U) - law.logsf(U), atol=1e-3)
    for method in ("log_density", "logit"):
        before, here, after = (getattr(each, method)(U) for each in (behind, table, ahead))
        expected = (after.value - before.value) / (2 * STEP)
        np.testing.assert_allclose(here.shape_slopes[0], expected, rtol=2e-3, atol=2e-3)
    (before, _), (_, slopes), (after, _) = (
        t.log_location_information for t in (behind, table, ahead)
    )
    assert slopes.item() == pytest.approx((after - before) / (2 * STEP), rel=0.03, abs=1e-3)
