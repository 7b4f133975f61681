"""What a prediction is made from."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from jaxgof._check.models.likelihood.laws import Laws
from jaxgof._core.models.box_cox import PowerTransform


class Predictive(Laws, Protocol):
    @property
    def rows(self) -> int: ...

    def limit(self, share: float) -> np.ndarray:
        """Below which a new response falls with this chance, over the fit's error too."""

    def quantile_limit(self, q: float, share: float) -> np.ndarray:
        """Below which the true quantile lies with this confidence."""


@dataclass(frozen=True, eq=False)
class Empirical:
    """The residuals' own law. The i-th least of n stands at i / (n + 1), as in conformal limits."""

    ordered: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        return np.arange(1, len(self.ordered) + 1) / (len(self.ordered) + 1)

    def cdf(self, e: np.ndarray) -> np.ndarray:
        return np.interp(e, self.ordered, self.shares, 0, 1)

    def normal_scores(self, e: np.ndarray) -> np.ndarray:
        return ndtri(self.cdf(e))

    def quantile(self, q: np.ndarray) -> np.ndarray:
        return np.interp(q, self.shares, self.ordered)

    def check_reaches(self, q: np.ndarray | float) -> None:
        if np.any(np.minimum(q, 1 - q) < self.shares[0] * (1 - 1e-9)):
            raise ValueError(
                f"{len(self.ordered):,} residuals show no tail beyond {self.shares[0]:.2g}: that "
                "takes a law, so leave out empirical=True"
            )


@dataclass(frozen=True, eq=False)
class Retransformed:
    """The laws of transformed responses, on the original scale."""

    inner: Predictive
    transform: PowerTransform

    @property
    def rows(self) -> int:
        return self.inner.rows

    def normal_ends(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        ends = (
            np.where(y > 0, self.transform(np.fmax(y, 1e-300)), -np.inf) for y in (lower, upper)
        )
        return self.inner.normal_ends(*ends)

    def at_scores(self, z: np.ndarray, exactly: bool = False) -> np.ndarray:
        return self.transform.inverse(self.inner.at_scores(z, exactly))

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        positive = np.where(y > 0, y, 1)
        logs = self.inner.logpdf(self.transform(positive)) + self.transform.log_slope(positive)
        return np.where(y > 0, logs, -np.inf)

    def limit(self, share: float) -> np.ndarray:
        return self.transform.inverse(self.inner.limit(share))

    def quantile_limit(self, q: float, share: float) -> np.ndarray:
        return self.transform.inverse(self.inner.quantile_limit(q, share))
