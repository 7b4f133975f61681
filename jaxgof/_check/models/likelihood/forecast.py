"""Laws that were not fitted to the responses: a forecast, or one draw of a posterior."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import bdtr, ndtr

from jaxgof._check.display.records import Histogram, Panels, Summary
from jaxgof._check.findings import Findings
from jaxgof._check.inputs.data import Table
from jaxgof._check.prediction.predictive import HasLaws, Laws, Predictive, Request, laws_in
from jaxgof._wording import positions

from .by_residuals import ByResiduals
from .laws import Ensemble, ScipyLaws, SomeRows, laws_of_distribution
from .residuals import drawn_between

_PLAIN = 3.0  # standard errors, at which a bias or a wrong spread is named
_OVERCONFIDENT = "too much confidence: the outcomes spread more widely than was forecast"
_UNDERCONFIDENT = "too little confidence: the outcomes spread less widely than was forecast"


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(ByResiduals):
    subject = "forecast"
    may_pass_for_dependence = False

    @classmethod
    def of(cls, forecast: Any, table: Table) -> "Forecast":
        data = table.data
        used = np.delete(np.arange(len(data.y) + len(data.omitted)), data.omitted)
        laws = _laws_of(forecast_at(forecast, used, len(used) + len(data.omitted)), data.y)
        found = cls(laws=laws, y=data.y, bounds=table.bounds)
        if (wrong := np.isnan(found.ends).any(axis=0)).any():
            raise ValueError(
                f"the forecast has missing or invalid parameters at {positions(wrong)}"
            )
        discrete = getattr(laws, "discrete", False)
        if discrete and table.bounds is None and (wrong := data.y % 1 != 0).any():
            raise ValueError(
                f"the forecast is of counts, but {data.y_name} is none at {positions(wrong)}"
            )
        return found

    def aic(self) -> float:
        return np.nan

    def departure(self, found: Findings) -> str:
        z, root = found.data.y, np.sqrt(len(self.y) / found.calibrated.inflation)
        bias, spread = (
            np.mean(z) * root / max(z.std(), 1),
            np.log(z.std() + 1e-9) * root * np.sqrt(2),
        )
        least, kinds = min(_PLAIN, max(abs(bias), abs(spread), _PLAIN - 1)), []
        if abs(bias) >= least:
            kinds.append(
                f"a bias: the outcomes lie {'above' if bias > 0 else 'below'} the forecast"
            )
        if abs(spread) >= least:
            kinds.append(_OVERCONFIDENT if spread > 0 else _UNDERCONFIDENT)
        if not kinds or found.description.strength > max(abs(bias), abs(spread), _PLAIN):
            kinds.append(found.description.bulk)
        return "; and ".join(kinds)

    def method(self) -> dict[str, Any]:
        return {"smoother": "forecast", "question": "forecast"}

    def report_lines(self, found: Findings, summary: Summary) -> dict[str, str]:
        lines = super().report_lines(found, summary) | {
            "Fit": "none: the forecast is as it was given"
        }
        if summary.figures["reliable"]:
            lines["Next step"] = (
                "mend the departure below, or recalibrate the forecast on past outcomes"
                if found.rejected
                else "you may take it as calibrated, which says nothing of how sharp it is"
            )
        return lines

    def panels(self, found: Findings, usual: Panels) -> Panels:
        """The band holds every bar at once, by Bonferroni's bound."""
        pits, n = ndtr(self.residuals(found.plan.calibration.seed)), len(self.y)
        counts, edges = np.histogram(pits, bins := int(np.clip(np.sqrt(n) / 1.5, 5, 20)), (0, 1))
        rows, tail = round(n / found.calibrated.inflation), found.plan.calibration.alpha / 2 / bins
        band = np.searchsorted(bdtr(np.arange(rows + 1), rows, 1 / bins), [tail, 1 - tail])
        histogram = Histogram("PITs", edges, counts * bins / n, band * bins / rows)
        return super().panels(found, usual)._replace(histogram=histogram)


def _laws_of(forecast: Any, y: np.ndarray) -> Laws:
    if isinstance(forecast, SomeRows):
        return forecast
    if hasattr(forecast, "log_prob"):
        return laws_of_distribution(forecast, y, "the forecast")
    if hasattr(forecast, "dist"):
        return ScipyLaws(forecast)
    if (wrong := ~np.isfinite(forecast).all(axis=1)).any():
        raise ValueError(f"the forecast's members are NaN or infinite at {positions(wrong)}")
    return Ensemble(np.sort(forecast, axis=1))


def forecast_at(forecast: Any, used: np.ndarray, total: int) -> Any:
    """Return the forecast for the `used` rows, out of `total`."""
    if isinstance(forecast, HasLaws):
        if laws_in(forecast).empirical:
            raise ValueError(
                "the residuals' own law ends at the most extreme of them, so one outcome beyond "
                "would reject it: predict without empirical=True"
            )
        forecast = SomeRows(laws_in(forecast), np.arange(laws_in(forecast).rows))
    if isinstance(forecast, SomeRows):
        if len(forecast.used) != total:
            raise ValueError(
                f"the forecast predicts {len(forecast.used):,} rows, and the responses have "
                f"{total:,}: predict from the covariates of just those responses"
            )
        return SomeRows(forecast.whole, forecast.used[used])
    if hasattr(forecast, "log_prob"):
        if len(used) < total:
            raise ValueError("this forecast cannot be cut to some rows: give one for those alone")
        return forecast
    if hasattr(forecast, "dist") and hasattr(forecast, "kwds"):

        def cut(parameter: Any) -> np.ndarray:
            if np.shape(parameter) not in ((), (1,), (total,)):
                raise ValueError(
                    f"the forecast's parameters must have one value for each of the {total:,} "
                    f"rows, not shape {np.shape(parameter)}"
                )
            return np.broadcast_to(np.asarray(parameter, float), total)[used]

        named = {name: cut(each) for name, each in forecast.kwds.items()}
        return forecast.dist(*map(cut, forecast.args), **named)
    members = np.asarray(forecast)
    if (
        members.dtype.kind not in "iuf"
        or members.ndim != 2
        or members.shape[0] != total
        or not members.size
    ):
        raise ValueError(
            "forecast must be a prediction, a frozen SciPy, NumPyro or Distrax distribution, or "
            "draws of shape "
            f"({total}, members), not {type(forecast).__name__} of shape {members.shape}"
        )
    return members[used].astype(float)


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorModel(Forecast):
    """A Bayesian model, whose posterior draws are pooled as imputations are.

    At any one draw the PITs are independent and uniform under the model (Johnson, 2007). `laws`
    and `y` are those of the first draw.
    """

    ends_by_draw: np.ndarray  # (2, draws, n)
    subject: str = "model"

    @cached_property
    def ends(self) -> np.ndarray:
        return self.ends_by_draw[:, 0]

    @property
    def is_exact(self) -> bool:
        return False

    def imputations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return drawn_between(self.ends_by_draw, self.ends_by_draw.shape[1], rng)

    def departure(self, found: Findings) -> str:
        return ByResiduals.departure(self, found)

    def method(self) -> dict[str, Any]:
        return {"smoother": "posterior", "question": "posterior"}

    def predictive(self, found: Findings, request: Request) -> Predictive:
        raise ValueError("a posterior is predicted by numpyro.infer.Predictive: use that")

    def report_lines(self, found: Findings, summary: Summary) -> dict[str, str]:
        fit = f"your posterior: the test is pooled over {self.ends_by_draw.shape[1]} of its draws"
        return ByResiduals.report_lines(self, found, summary) | {"Fit": fit}
