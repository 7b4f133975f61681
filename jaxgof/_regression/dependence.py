"""Dependent rows: the long-run variance of sums over them, and a likeness to simulate."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from .._numerics.autoregression import yule_walker
from .._runtime.folds import sums_by
from .._runtime.tracing import STATIC, Values, namespace
from .sweeps import Clustered, Whitening, Within

_MOST_BLOCKS, _MOST_COSINES, _MOST_LAGS = 2000, 150, 13
_NEARLY_ONE = 0.995


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Blocks:
    """Contrasts of the rows that are nearly independent: sums over groups, or slow cosines."""

    index: Values
    cosines: Values | None  # (count, contrasts)
    count: int = field(metadata=STATIC)

    @classmethod
    def of(cls, n: int, groups: np.ndarray | None) -> "Blocks":
        if groups is not None:
            return cls(groups, None, int(groups.max()) + 1)
        count = min(n, _MOST_BLOCKS)
        # Lazarus, Lewis, Stock and Watson's (2018) number of cosines.
        waves = np.arange(1, min(round(0.4 * n ** (2 / 3)), _MOST_COSINES) + 1)
        return cls(
            np.arange(n) * count // n,
            np.cos(np.pi * np.outer(np.arange(count) + 0.5, waves) / count),
            count,
        )

    @property
    def contrasts(self) -> int:
        return self.count - 1 if self.cosines is None else self.cosines.shape[1]

    def inflation(self, centred: Values) -> Values:
        """The variance of the sum of these terms, over what it would be for independent rows."""
        sums, squares = sums_by(self.index, centred, self.count), (centred**2).sum(axis=-1) + 1e-300
        if self.cosines is None:
            return (sums**2).sum(axis=-1) / squares * (self.count / self.contrasts)
        return 2 * ((sums @ self.cosines) ** 2).mean(axis=-1) / squares


class Serial(NamedTuple):
    """A stationary normal series, by the root of its spectrum."""

    gain: Values

    def __call__(self, white: Values) -> Values:
        fft = namespace(self, white).fft
        return fft.irfft(fft.rfft(white) * self.gain, white.shape[-1])

    def inflation(self, n: int) -> float:
        """Tests of shape feel the cubes of the correlations."""
        return float(np.sum(abs(np.fft.irfft(self.gain**2, n)) ** 3))


class Exchangeable(NamedTuple):
    """Normal variables that correlate alike within each group."""

    within: Within
    correlation: Values

    def __call__(self, white: Values) -> Values:
        rest, sizes = 1 - self.correlation, 1 / self.within.leverage
        return rest**0.5 * white + (
            (rest + sizes * self.correlation) ** 0.5 - rest**0.5
        ) * self.within(white)

    def inflation(self, n: int) -> float:
        return float(1 + np.mean(1 / self.within.leverage - 1) * self.correlation**3)


def whitening(scores: np.ndarray, groups: np.ndarray | None) -> Whitening | Clustered:
    """Fitted to centred errors, or to their normal scores."""
    n = len(scores)
    if groups is None:
        return Whitening(yule_walker(scores, min(_MOST_LAGS, n // 10), np.log(n)))
    within, sizes = Within.of(groups, [np.ones(n)]), np.bincount(groups)
    inside = np.sum(within.swept(scores) ** 2) / max(n - len(sizes), 1)
    return Clustered(within, float(np.clip(1 - inside / scores.var(ddof=1), 0, _NEARLY_ONE)))


def copula(scores: np.ndarray, groups: np.ndarray | None) -> Serial | Exchangeable:
    found, n = whitening(scores, groups), len(scores)
    if isinstance(found, Clustered):
        return Exchangeable(found.within, found.correlation)
    # An estimate falls short of a slow autoregression by about 4 / n.
    coefficients, total = found.coefficients, found.coefficients.sum()
    if total > 0.5:
        coefficients = coefficients * min(total + 4 / n, max(_NEARLY_ONE, total)) / total
    gain = 1 / abs(np.fft.rfft(np.r_[1, -coefficients], n))
    return Serial(gain / np.sqrt(np.fft.irfft(gain**2, n)[0]))
