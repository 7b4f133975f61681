"""Every fast path against the plain w_n, and that against equation (2.2) as it stands."""

import jax
import numpy as np
import pytest
from oracles import process_by_definition
from scipy import stats

import jaxgof
from jaxgof import laws
from jaxgof._core.transform.definition import w_n
from jaxgof._core.transform.statistics import Statistic, evaluate_statistics
from jaxgof._core.transform.transform import parts_of

NUDGE = 1e-10


@pytest.mark.slow
def test_the_plain_process_is_equation_2_2(rng):
    residuals = np.sort(rng.normal(size=8))
    expected = process_by_definition(stats.norm.pdf, lambda x: x, residuals, True, (-9, 12))
    np.testing.assert_allclose(w_n(laws.normal(), residuals, residuals, True), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("normal", True),
        pytest.param("t:5", False, marks=pytest.mark.slow),
        pytest.param("gumbel_min", True, marks=pytest.mark.slow),
    ],
)
def test_every_fast_path(name, scale):
    law = jaxgof.as_law(name)
    transform, residuals = jaxgof.Transform(law, scale), np.array(law.sample(jax.random.key(1), 40))
    both_sides = np.r_[residuals - NUDGE, residuals]
    path = w_n(law, residuals, both_sides, scale)
    np.testing.assert_allclose(transform.process(residuals, both_sides), path, atol=1e-5)

    grid = np.asarray(law.quantile((np.arange(20_000) + 0.5) / 20_000))
    expected = {"sup": abs(path).max(), "cvm": np.mean(w_n(law, residuals, grid, scale) ** 2)}
    tables, batch = parts_of(transform).tables, np.tile(residuals, (200, 1))
    for statistic, value in expected.items():
        chosen = (Statistic(statistic, "forward"),)

        def of_one(sample, statistic=statistic):
            return transform.statistic(sample, statistic)

        with jaxgof.portable():
            plain_jax = jax.vmap(of_one)(batch)[-1]
        found = {
            "NumPy": evaluate_statistics(chosen, tables, residuals)[0],
            "in tiles": evaluate_statistics(chosen, tables, batch)[-1, 0],
            "fused on the CPU": jax.vmap(of_one)(batch)[-1],
            "as on a GPU": plain_jax,
        }
        for path_name, fast in found.items():
            assert fast == pytest.approx(value, rel=1e-5 if statistic == "sup" else 2e-3), path_name
