"""What a test returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.law import Law
from .departure import Departure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .analysis import Analysis


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """The outcome of `error_test` or `residual_test`. Print it for a report.

    Attributes:
        statistic: The chosen statistic; infinite if a residual is outside the law's support.
        pvalue: Its p-value.
        alpha: The level of the verdict, `rejected`.
        calibration: "refit" or "limit", whichever ran.
        null_distribution: The statistic in every refit, or None.
        paper_statistic: The paper's W_n on the same residuals, for reference only.
        paper_pvalue: Its limit p-value.
        law: The law tested.
        n: The number of rows used.
        omitted: The positions of rows left out under `nan_policy="omit"`.
        residuals: Standardised residuals, on the law's own axis.
        fitted: The smoother's values, in the units of y.
        scale: The scale: one number, or one a row.
        bandwidth: One number, one for each covariate, or None if no kernel smoother ran.
        notes: Every warning raised, and lesser remarks.
    """

    statistic: float
    pvalue: float
    alpha: float
    calibration: str
    null_distribution: np.ndarray | None
    paper_statistic: float
    paper_pvalue: float
    law: Law
    n: int
    omitted: np.ndarray
    residuals: np.ndarray
    fitted: np.ndarray
    scale: Any
    bandwidth: Any
    notes: tuple[str, ...]
    _method: dict[str, Any] = field(default_factory=dict)
    _departure: Departure | None = None
    _analysis: "Analysis | None" = None

    @property
    def rejected(self) -> bool:
        """Whether the law is rejected at level `alpha`."""
        return self.pvalue <= self.alpha

    def to_dict(self) -> dict[str, Any]:
        """The figures and settings as plain JSON values. What is not finite becomes None."""
        refits = self.null_distribution
        return plain(
            {
                "law": self.law.name,
                "n": self.n,
                "statistic": self.statistic,
                "pvalue": self.pvalue,
                "alpha": self.alpha,
                "rejected": self.rejected,
                "calibration": self.calibration,
                "replications": None if refits is None else len(refits),
                "bandwidth": self.bandwidth,
                "scale": "local" if np.ndim(self.scale) else self.scale,
                "paper_statistic": self.paper_statistic,
                "paper_pvalue": self.paper_pvalue,
                "method": self._method,
                "departure": self._departure and self._departure._asdict(),
                "omitted": self.omitted,
                "notes": self.notes,
            }
        )

    def plot(self) -> "Figure":
        """One figure: the fit, the residuals' density, a Q-Q plot, and the transformed process."""
        from .._edges.plots import plot_results

        return plot_results([self])

    def __repr__(self) -> str:
        from .._edges.report import describe_result

        return describe_result(self).text()

    def _repr_html_(self) -> str:
        from .._edges.report import describe_result

        return describe_result(self).html()


def plain(value: Any) -> Any:
    """Nested containers of NumPy values as strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
