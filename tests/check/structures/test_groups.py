"""Repeated measures, experiments and surfaces."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from levels import COUNT, assert_uniform
from scipy import signal

import jaxgof
from jaxgof import check

QUICK = {"replications": 99}


def visits(rng, subjects=40, each=6, slopes=0.0):
    subject = np.repeat(np.arange(subjects), each)
    day = np.tile(np.arange(each), subjects) + rng.uniform(size=len(subject))
    mean = 5 * rng.exponential(size=subjects)[subject]
    mean += day * (1 + slopes * rng.normal(size=subjects)[subject])
    frame = pd.DataFrame({"subject": subject, "day": day, "y": mean + rng.normal(size=len(day))})
    return frame.sample(frac=1, random_state=0)


@pytest.mark.parametrize(("slopes", "formula"), [(0, "C(subject) + day"), (1, "C(subject) * day")])
def test_groups_are_fixed_effects(slopes, formula, rng):
    frame = visits(rng, slopes=slopes)
    result = check(frame.day, frame.y, groups=frame.subject, model="linear", scale="constant")
    fitted = smf.ols(f"y ~ {formula}", frame).fit()
    np.testing.assert_allclose(result.fitted, fitted.fittedvalues, atol=1e-6)
    studentised = fitted.get_influence().resid_studentized_internal
    assert np.corrcoef(result.residuals, studentised)[0, 1] > 1 - 1e-9
    assert result.reliable
    assert "within each subject" in str(result)


def test_a_mixed_model_is_tested_within_its_groups(rng):
    frame = visits(rng, slopes=1)
    mixed = smf.mixedlm("y ~ day", frame, groups="subject", re_formula="~day").fit()
    expected = smf.ols("y ~ C(subject) * day", frame).fit().fittedvalues
    np.testing.assert_allclose(check(mixed, scale="constant").fitted, expected, atol=1e-6)
    nested = smf.mixedlm("y ~ 1", frame, groups="subject", vc_formula={"day": "0 + day"}).fit()
    with pytest.raises(TypeError, match="variance components"):
        check(nested)


def test_single_rows_are_counted_and_pairs_are_explained(rng):
    labels = np.r_[np.arange(120) // 2, 900, 901]
    result = check(rng.normal(size=122) + labels, groups=labels, **QUICK)
    assert list(result.set_aside) == [120, 121]
    assert result.to_dict()["method"]["groups"]["single_rows"] == 2
    assert [each.code for each in result.diagnostics] == ["pairs"]


def test_a_majority_of_single_rows_is_no_fault_of_the_fit(rng):
    labels = np.r_[np.arange(100) // 5, 100 + np.arange(150)]
    result = check(rng.normal(size=250) + labels, groups=labels, **QUICK)
    assert len(result.set_aside) == 150
    assert result.reliable


def test_many_small_levels_are_groups_however_they_come(rng):
    frame = visits(rng, each=2)
    expected = check(frame.day, frame.y, groups=frame.subject, model="linear", **QUICK)
    as_factor = frame[["day", "subject"]].astype({"subject": str})
    for result in (
        check(as_factor, frame.y, model="linear", **QUICK),
        check(smf.ols("y ~ day + C(subject)", frame).fit(), **QUICK),
    ):
        assert result.reliable
        assert result.pvalue == expected.pvalue


def test_an_experiment_gets_every_interaction(rng):
    cells = pd.DataFrame(list(product("ab", repeat=3)) * 3, columns=list("ABC"))
    y = pd.Series(9 * (cells == "a").all(axis=1) + rng.normal(size=24))
    means = y.groupby([cells.A, cells.B, cells.C]).transform("mean")
    np.testing.assert_allclose(check(cells, y, scale="constant").fitted, means, atol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.simulation
def test_the_level_holds_in_threes_and_tails_are_seen(rng):
    subject = np.arange(180) // 3

    def pvalue(seed):
        y = 3 * rng.normal(size=60)[subject] + rng.gumbel(size=180)
        return check(y, law="gumbel", groups=subject, seed=seed, **QUICK).pvalue

    first = list(map(pvalue, range(50)))
    assert check(subject + rng.standard_t(2, 180), groups=subject // 2).rejected
    assert_uniform([*first, *map(pvalue, range(50, COUNT))])


def test_large_groups_get_spreads_of_their_own(rng):
    group = np.arange(400) // 40
    result = check(group + 1.3**group * rng.normal(size=400), groups=group, **QUICK)
    assert np.corrcoef(np.log(result.scale), group)[0, 1] > 0.9


def test_dependence_within_groups_names_the_argument(rng):
    y = signal.lfilter([1], [1, -0.8], rng.normal(size=400))
    with pytest.warns(UserWarning, match="dependent=True"):
        assert not check(y, groups=np.arange(400) // 20, **QUICK).reliable


def test_a_surface_follows_three_covariates_at_once(rng):
    x = rng.uniform(-1, 1, (400, 4))
    mean = 4 * x[:, 0] * x[:, 1] * x[:, 2]
    result = check(x, mean + 0.2 * rng.normal(size=400), **QUICK)
    assert np.std(result.fitted - mean) < 0.15
    assert result.reliable
    features = result.to_dict()["method"]["features"]
    assert "interaction of x[:, 0], x[:, 1] and x[:, 2]" in features[0]


def test_the_figure_has_a_line_for_each_group(rng):
    frame = visits(rng, subjects=12)
    result = check(frame[["day", "subject"]], frame.y, groups="subject", **QUICK)
    assert sum(len(line.get_xdata()) == 6 for line in result.plot().axes[0].lines) == 12


@pytest.mark.slow
def test_groups_in_many_rows(rng):
    group, x = rng.integers(5000, size=30_000), rng.uniform(size=30_000)
    y = rng.normal(size=5000)[group] + np.sin(6 * x) + 0.3 * rng.normal(size=30_000)
    result = check(x, y, groups=group, **QUICK)
    within = pd.Series(y - np.sin(6 * x)).groupby(group).transform("mean") + np.sin(6 * x)
    assert np.std(result.fitted - within) < 0.02
    assert result.reliable
    assert result.pvalue > 0.01


def test_compare_and_check_each_take_groups(rng):
    frame = visits(rng).assign(arm=lambda f: f.subject % 2)
    half = frame[frame.arm == 1]
    expected = check(half.day, half.y, groups=half.subject, **QUICK).pvalue
    each = jaxgof.check_each(
        frame[["day", "arm", "subject"]], frame.y, by="arm", groups="subject", **QUICK
    )
    both = jaxgof.compare(half.day, half.y, ["normal", "logistic"], groups=half.subject, **QUICK)
    assert each.results[1].pvalue == both.results["normal"].pvalue == expected


def test_a_robust_fit_is_free_of_the_groups_levels(rng):
    group, errors = np.arange(180) // 3, rng.standard_t(3, 180)
    near, far = (
        check(size * np.sin(group) + errors, law="t:3", groups=group, scale="constant", **QUICK)
        for size in (0, 100)
    )
    np.testing.assert_allclose(near.residuals, far.residuals, atol=1e-8)
