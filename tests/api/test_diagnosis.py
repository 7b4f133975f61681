import jax.numpy as jnp
import numpy as np
import pytest

from jaxgof import diagnose_law


@pytest.mark.parametrize(
    ("law", "information", "limit", "degenerate_from"),
    [
        ("normal", 1, 2, None),
        ("logistic", 1 / 3, 4, None),
        ("t:5", 6 / 8, 2 * 6 / 5, None),
        ("t:2", 3 / 5, 3, None),
        ("cauchy", 1 / 2, 4, None),
        ("laplace", 1, 1, 0),
        ("laplace:3,2", 1 / 4, 1, 3),
    ],
)
def test_the_papers_worked_examples(law, information, limit, degenerate_from):
    found = diagnose_law(law)
    assert found.fisher_information == pytest.approx(information, rel=1e-9)
    assert found.tail_limit == pytest.approx(limit, rel=1e-3)
    assert found.degenerate_from == degenerate_from
    assert found.conditions == {"a": True, "b": True, "c": True}
    assert found.delta < 0.01


def test_the_logistic_tail_is_four_throughout():
    np.testing.assert_allclose(diagnose_law("logistic").tail_growth, 4, rtol=1e-5)


def test_huber_degenerates_at_its_kink():
    assert "singular beyond 1.5" in str(diagnose_law("huber:1.5"))


@pytest.mark.parametrize("law", [lambda x: -jnp.sqrt(1 + x**2) + jnp.sin(x) / 2, "gennorm:0.8"])
def test_an_oscillating_or_unbounded_score_fails_condition_a(law):
    assert not diagnose_law(law).conditions["a"]
