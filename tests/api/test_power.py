"""`Result.power`, against closed forms and against fresh data sets."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxgof import Curve, check, residual_test
from jaxgof._cli.main import main


def powers(found):
    return np.array([cell["power"] for cell in found.table])


def test_the_power_of_a_chi_squared_test_has_its_closed_form(rng):
    result = residual_test(
        rng.normal(size=50), scale=1.0, statistic=lambda e: jnp.sum(e**2), replications=4999
    )
    wider = stats.norm(scale=1.2)
    found = result.power(
        {"law": wider, "sampler": lambda key, shape: 1.2 * jax.random.normal(key, shape)}
    )
    expected = stats.chi2.sf(stats.chi2.isf(0.05, 49) / 1.2**2, 49)
    np.testing.assert_allclose(powers(found), expected, atol=0.05)
    assert found.table[0]["power_se"] == pytest.approx(
        (expected * (1 - expected) / 1000) ** 0.5, rel=0.05
    )


def test_against_the_law_itself_the_power_is_the_level(regression):
    assert powers(check(*regression).power([stats.norm(7, 30)])) == pytest.approx(0.05, abs=0.025)


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore")
def test_it_is_the_share_of_fresh_data_sets_that_are_rejected(rng):
    x = rng.uniform(size=60)
    fresh = [
        check(x, x + rng.standard_t(3, 60), replications=99, seed=k).rejected for k in range(200)
    ]
    found = check(x, x + rng.normal(size=60)).power(["t:3"])
    assert powers(found) == pytest.approx(np.mean(fresh), abs=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"groups": np.arange(200) // 20}, marks=pytest.mark.slow),
        pytest.param({"time": np.arange(200)}, marks=pytest.mark.slow),
        pytest.param({"model": Curve(lambda x, a: jnp.exp(a * x), [1])}, marks=pytest.mark.slow),
    ],
    ids=["independent", "groups", "series", "curve"],
)
def test_power_grows_with_the_rows(regression, options):
    found = check(*regression, replications=199, **options).power(rows=[40, 500], replications=200)
    few, many = powers(found).reshape(2, 5)
    assert np.all(few < 0.7)
    assert np.all(many[[0, 2, 3]] > 0.9)
    assert "500 rows" in str(found)
    assert len(found.plot().axes[0].containers) == 5


@pytest.mark.slow
def test_dependent_rows_have_a_power_at_their_own_size_alone(regression):
    result = check(*regression, dependent=True)
    assert powers(result.power(["normal", "gumbel"])) == pytest.approx([0.05, 1], abs=0.04)
    with pytest.raises(ValueError, match=r"rows=.*dependent"):
        result.power(rows=50)


def test_what_is_refused(rng):
    values = rng.normal(size=200)
    result = check(values, replications=19)
    for name, wrong in (("rows", 5), ("rows", []), ("replications", 0), ("alternatives", {})):
        with pytest.raises(ValueError, match=name):
            result.power(**{name: wrong})
    with pytest.raises(ValueError, match="NaN"):
        result.power([lambda key, shape: jnp.nan * jax.random.normal(key, shape)])


def test_few_rows_are_called_weak_support():
    few, many = (
        check(stats.norm.ppf(np.random.default_rng(0).permutation(n) / n + 0.5 / n))
        for n in (30, 200)
    )
    assert "power()" in str(few)
    assert "power()" not in str(many)


def test_the_flag(capsys):
    flags = ["check", "example:nile", "--y", "volume", "--time", "year", "--power", "--json"]
    assert main(flags) == 0
    table = json.loads(capsys.readouterr().out)["power"]
    assert [cell["rows"] for cell in table] == [100] * 5
    assert main([*flags, "--law", "all"]) == 2
    assert "--power" in capsys.readouterr().err
