"""What a test returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display.records import Panels, Summary
from .._display.report import describe_result
from .._inference.departure import Departure, largest_departure
from .._inference.description import Distance
from .._inference.plan import Plan
from .._inference.procedure import Findings, run_test
from .._inputs.data import Data
from .._law.family import Family
from .._law.law import Law
from .limit_laws import limit_pvalue
from .panels import compute_panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """The outcome of `check`, `error_test` or `residual_test`. Print it for a report.

    Attributes:
        statistic: The chosen statistic; infinite if a residual is far outside the law's support.
        pvalue: Its p-value.
        alpha: The level of the verdict, `rejected`.
        calibration: "refit" or "limit", whichever ran.
        null_distribution: The statistic in every refit, or None.
        paper_statistic: The paper's W_n on the same residuals, for reference only.
        paper_pvalue: Its limit p-value.
        law: The law tested; of a family, the fitted member.
        n: The number of rows used.
        omitted: The positions of rows left out under `nan_policy="omit"`.
        residuals: Standardised residuals, on the law's own axis.
        fitted: The smoother's values, in the units of y.
        scale: The scale: one number, or one a row.
        bandwidth: One number, one for each covariate, or None if no kernel smoother ran.
        notes: Every warning raised, and lesser remarks.
        reliable: False when the verdict may not be about the law. The notes say why.
        set_aside: The rows that `check` left out of the statistic, since the fit cannot be
            trusted there. Rows go by their index labels in pandas data, and else by position.
        outliers: The rows that are too far out for the law, the worst first.
        parameters: A family's fitted shape, or None.
        distance: The largest gap between the errors' cdf and the law's, with a 95% interval:
            `(estimate, lower, upper)`.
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
    reliable: bool
    set_aside: np.ndarray
    outliers: np.ndarray
    parameters: Any
    distance: Distance
    _method: dict[str, Any] = field(default_factory=dict)
    _departure: Departure | None = None
    _data: Data
    _plan: Plan
    _findings: Findings | None = None  # None if NaN was propagated

    @property
    def rejected(self) -> bool:
        """Whether the law is rejected at level `alpha`."""
        return self.pvalue <= self.alpha

    def to_dict(self) -> dict[str, Any]:
        """The figures and settings as plain JSON values. What is not finite becomes None."""
        refits, found = self.null_distribution, self._findings
        family = self._plan.hypothesis.family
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
                "reliable": self.reliable,
                "set_aside": self.set_aside,
                "outliers": self.outliers,
                "family": family and family.name,
                "parameters": self.parameters,
                "shape": family and found and _describe_shape(family, found),
                "distance": self.distance._asdict(),
                "kind": found and found.description.kind,
                "exceeded": found
                and dict(zip(("below", "above"), found.description.exceeded, strict=True)),
            }
        )

    def plot(self) -> "Figure":
        """One figure: the fit, the residuals' density, a Q-Q plot, and the transformed process."""
        from .._display.plots import plot_results

        return plot_results([self._panels()])

    def _summary(self) -> Summary:
        figures = self.to_dict() | {
            "statistic": self.statistic,
            "paper_statistic": self.paper_statistic,
        }
        found, scales = self._findings, (np.min(self.scale), np.max(self.scale))
        if found is None:
            return Summary(figures, None, scales)
        seen = found.description
        sizes = seen.residuals[seen.outliers]
        noun, transformed = self._data.row_noun, self._plan.statistic.definition.transformed
        return Summary(figures, seen.departure, scales, found.doubts, sizes, noun, transformed)

    def _panels(self) -> Panels:
        if self._findings is None:
            raise ValueError("there is nothing to plot: the data contain NaN")
        return compute_panels(self._summary(), self._data, self._plan, self._findings)

    def __repr__(self) -> str:
        return describe_result(self._summary()).text()

    def _repr_html_(self) -> str:
        return describe_result(self._summary()).html()


def result_of(data: Data, plan: Plan) -> Result:
    """Run the test, and put its findings in the user's units."""
    known: dict[str, Any] = {
        "alpha": float(plan.calibration.alpha),
        "law": plan.hypothesis.law,
        "n": len(data.y),
        "omitted": data.omitted,
        "_method": _describe_method(data, plan),
        "_data": data,
        "_plan": plan,
    }
    if data.has_nan:
        return Result(
            **known,
            statistic=np.nan,
            pvalue=np.nan,
            paper_statistic=np.nan,
            paper_pvalue=np.nan,
            scale=np.nan,
            calibration=plan.calibration.method,
            null_distribution=None,
            residuals=np.full(len(data.y), np.nan),
            fitted=np.full(len(data.y), np.nan),
            bandwidth=None,
            notes=('the data contain NaN and nan_policy is "propagate"',),
            reliable=False,
            set_aside=data.labels[:0],
            outliers=data.labels[:0],
            parameters=None,
            distance=Distance(np.nan, np.nan, np.nan),
        )
    found = run_test(data, plan)
    plan, family = found.plan, plan.hypothesis.family
    known |= {"law": plan.hypothesis.law, "_plan": plan}
    known["_method"] |= found.tuned.describe(data)
    fit, units, bandwidth = found.fit, found.tuned.units, found.tuned.bandwidth
    scale = fit.scale if _scale_varies(known["_method"]) else np.ravel(fit.scale)[:1]
    return Result(
        **known,
        statistic=found.calibrated.statistic,
        pvalue=found.calibrated.pvalue,
        calibration=found.calibrated.method,
        null_distribution=found.calibrated.null_distribution,
        paper_statistic=found.paper_statistic,
        paper_pvalue=float(limit_pvalue(found.paper_statistic)),
        residuals=fit.residuals.copy(),
        fitted=units.restored(fit.fitted),
        scale=_scalar_if_one(units.unit * scale),
        bandwidth=None if bandwidth is None else _scalar_if_one(bandwidth.copy()),
        notes=found.notes,
        reliable=not found.doubts,
        set_aside=data.labels[~found.kept],
        outliers=data.labels[found.description.outliers],
        parameters=family and found.shape and family._unflatten(found.shape.estimate.copy()),
        distance=found.description.distance,
        _departure=largest_departure(plan.hypothesis.law, fit.residuals[found.kept]),
        _findings=found,
    )


def _describe_method(data: Data, plan: Plan) -> dict[str, Any]:
    standardiser, smoothing = plan.hypothesis.standardiser, plan.smoothing.describe(data)
    return {
        "x": data.x_names,
        "y": data.y_name,
        "statistic": plan.statistic.name,
        "direction": plan.statistic.direction,
        "weighted": plan.hypothesis.weighted,
        **smoothing,
        "robust": standardiser.robust,
        "leverage": standardiser.leverage and smoothing["smoother"] not in ("custom", "constant"),
        "known_scale": standardiser.known_scale is not None,
        "seed": plan.calibration.seed,
    }


def _describe_shape(family: Family, found: Findings) -> list[dict[str, Any]]:
    assert found.shape is not None
    keys = ("name", *found.shape._fields)
    return [
        dict(zip(keys, row, strict=True)) for row in zip(family._names, *found.shape, strict=True)
    ]


def _scale_varies(method: dict[str, Any]) -> bool:
    """The additive fit has a scale for each row even where they are all the same."""
    return "error_bars" not in method or bool(method["error_bars"] or method["spread_follows"])


def _scalar_if_one(values: np.ndarray) -> Any:
    return values.item() if values.size == 1 else values


def plain(value: Any) -> Any:
    """Nested containers of NumPy values as strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "M":
            value = np.datetime_as_string(np.asarray(value), unit="auto")
        value = (value.astype(str) if value.dtype.kind == "m" else value).tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
