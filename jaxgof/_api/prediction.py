"""What `Result.predict` returns."""

from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from jaxgof._check.prediction.predictive import Predictive
from jaxgof._core.likelihood.row_laws import FURTHEST
from jaxgof._core.runtime.precision import in_float64

from .types import ArrayLike


class Prediction:
    """The fitted law of the response in each row, in the response's own units.

    Rows lie on the last axis. A method takes one number, or an array with one for each row. A list
    of k levels q, or any other k numbers, gives k results for each row: (k, rows).

    Example:
        >>> from jaxgof import check
        >>> x = np.linspace(0, 1, 200)
        >>> y = 2 * x + np.random.default_rng(1).normal(size=200)
        >>> check(x, y).predict([0.2, 0.5, 0.8]).quantile([0.05, 0.95]).shape
        (2, 3)
    """

    def __init__(self, laws: Predictive) -> None:
        self._laws = laws

    def __len__(self) -> int:
        return self._laws.rows

    def __repr__(self) -> str:
        return f"Prediction({len(self):,} row{'s' * (len(self) != 1)})"

    @in_float64
    def quantile(self, q: ArrayLike) -> np.ndarray:
        """Of the fitted law, without the fit's own error."""
        shares = self._by_row("q", q)
        if not np.all((shares > 0) & (shares < 1)):
            raise ValueError("q must lie strictly between 0 and 1")
        return self._laws.at_scores(ndtri(shares), exactly=True)

    @in_float64
    def cdf(self, y: ArrayLike) -> np.ndarray:
        """P(Y <= y)."""
        return ndtr(self._normal_scores(y))

    @in_float64
    def sf(self, y: ArrayLike) -> np.ndarray:
        """P(Y > y), which keeps its digits far out in the tail."""
        return ndtr(-self._normal_scores(y))

    @in_float64
    def logpdf(self, y: ArrayLike) -> np.ndarray:
        """The log-density; for a count, or at an atom, the log of the mass."""
        return self._laws.logpdf(self._by_row("y", y) + np.zeros(len(self)))

    @in_float64
    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> np.ndarray:
        """Draws for each row, from a JAX key: (*shape, rows)."""
        size = (*np.array(shape, int, ndmin=1).tolist(), len(self))
        return self._laws.at_scores(np.asarray(jax.random.normal(key, size)))

    @in_float64
    def interval(self, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """(lower, upper) for a new response, with equal tails, and with the fit's own error."""
        tail = (1 - _checked_share("level", level)) / 2
        return self._laws.limit(tail), self._laws.limit(1 - tail)

    @in_float64
    def quantile_interval(self, q: float, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """(lower, upper): confidence limits for the true quantile q."""
        q, tail = _checked_share("q", q), (1 - _checked_share("level", level)) / 2
        return self._laws.quantile_limit(q, tail), self._laws.quantile_limit(q, 1 - tail)

    def _normal_scores(self, y: ArrayLike) -> np.ndarray:
        values = self._by_row("y", y) + np.zeros(len(self))
        scores = self._laws.normal_ends(values, values)[1]
        return np.where(abs(scores) < FURTHEST, scores, np.copysign(np.inf, scores))

    def _by_row(self, name: str, given: Any) -> np.ndarray:
        values = np.asarray(given, float)
        if np.isnan(values).any():
            raise ValueError(f"{name} must not be NaN")
        are_levels = len(values.shape) == 1 and (
            len(values) != len(self) or (name == "q" and isinstance(given, list | tuple))
        )
        values = values[:, None] if are_levels else values
        if values.ndim and values.shape[-1] not in (1, len(self)):
            raise ValueError(
                f"{name} must have the {len(self):,} rows on its last axis, not shape "
                f"{values.shape}"
            )
        return values


def _checked_share(name: str, value: Any) -> float:
    if np.ndim(value) or isinstance(value, str) or not 0 < value < 1:
        raise ValueError(f"{name} must be one number between 0 and 1, not {value!r}")
    return float(value)
