"""A program written against a release keeps working. Later versions may only add."""

import numpy as np
import pytest
import released_calls
from scipy import special, stats

RECORDS = dict(sorted(released_calls.RECORDS.items()))
CALLS = {name: found for record in RECORDS.values() for name, found in record["calls"].items()}
QUICK = ("default", "robust, seeded", "sample", "transform", "study")
# Refits of a family stop at a member near the exact maximum, which moves each of them a little.
FAMILIES = ("check, a family", "check, log gamma")
# The test now allows for an unseen change of spread, and for the bias of a found one.
ALLOWANCE = ("pvalue", "statistic", "first of null_distribution", "holm", "fdr", "effective_rows")
# The search for their spread now tries a step, so the fit itself has moved.
WITH_A_STEP = ("check, a changing spread", "check_each", "check command")
# These stop within a tolerance, at a point that differs between versions of SciPy and Optax.
BY_A_SEARCH = ("check, a family with an edge", "check, a likelihood")
# The tails are now those of the residuals that the figure shows.
CORRECTED = ("exceeded",)
# A GLM's refits now repeat its own likelihood, and not a linear model near it.
OF_A_GLM = (
    "pvalue",
    "statistic",
    "first of null_distribution",
    "paper_statistic",
    "paper_pvalue",
    "distance",
    "departure",
    "kind",
    "leverage",
)


@pytest.fixture(params=RECORDS)
def record(request):
    return RECORDS[request.param]


def assert_holds(found, released, path=(), moved=(), rel=1e-6):
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, (*path, key)
            if key not in ("notes", "message", "remedy", *CORRECTED, *moved):  # words are free
                assert_holds(found[key], value, (*path, key), moved, rel)
    elif isinstance(released, list):
        for index, pair in enumerate(zip(found, released, strict=True)):
            assert_holds(*pair, (*path, index), moved, rel)
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=rel, abs=1e-9), path
    else:
        assert found == released, path


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in CALLS],
)
def test_seeded_results(name):
    found, released = released_calls.run(name), CALLS[name]
    if name == "predict":  # it now comes from the likelihood, and may move within its error
        _, cdf, _, (lower, upper) = released
        errors = (np.array(upper) - lower) / 4
        for j in (0, 2, 3):
            assert np.all(abs(np.array(found[j]) - released[j]) < errors)
        assert found[1] == pytest.approx(cdf, abs=0.02)
        return
    if name == "check, Box-Cox":  # the released power, -0.32, was not the likelihood's
        y = np.exp(released_calls.X + released_calls.ERRORS)
        powers = np.linspace(-1, 1, 2001)[:, None]
        transformed = special.boxcox(y / stats.gmean(y), powers)
        squares = np.polyfit(released_calls.X, transformed.T, 1, full=True)[1]
        assert found["box_cox"]["estimate"] == pytest.approx(powers[squares.argmin(), 0], abs=1e-3)
        assert set(released) <= set(found) and set(released["method"]) <= set(found["method"])
        return
    if name in FAMILIES:
        released = dict(released)
        for key in ("pvalue", "statistic", "first of null_distribution"):
            assert found[key] == pytest.approx(released.pop(key), rel=0.04)
    if name == "a law with an edge":  # its residuals differ between processors by about 4e-7
        released = dict(released)
        key = "first of residuals"
        assert found[key] == pytest.approx(released.pop(key), abs=1e-5)
    assert_holds(found, released, rel=2e-3 if name in BY_A_SEARCH else 1e-6)
    first = next(each["calls"][name] for each in RECORDS.values() if name in each["calls"])
    if name == "check, a GLM":
        assert_holds(found, first, moved=OF_A_GLM)
    elif first is not CALLS[name] and name not in WITH_A_STEP:
        assert_holds(found, first, moved=ALLOWANCE)


def test_signatures(record):
    today = released_calls.signatures()
    for name, released in record["signatures"].items():
        positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        assert all(each in today[name] for each in released), name
        assert all(each[2] is not None for each in today[name] if each not in released), name


def test_attributes(record):
    today = released_calls.attributes()
    for name, released in record["attributes"].items():
        assert set(released) <= set(today[name]), name


def test_flags(record):
    today = released_calls.flags()
    for flag, (*settings, choices) in record["flags"].items():
        assert today[flag][:-1] == settings, flag
        assert not today[flag][-1] or (choices and set(choices) <= set(today[flag][-1])), flag
