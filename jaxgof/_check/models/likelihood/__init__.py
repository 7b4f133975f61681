"""Any likelihood, fitted by its maximum. Refits repeat that fit, by tables or in full."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np

from jaxgof._check.chosen import Parameter
from jaxgof._check.diagnostics.diagnostic import Diagnostic
from jaxgof._check.display.records import Summary
from jaxgof._check.display.result_report import with_errors
from jaxgof._check.findings import Findings
from jaxgof._check.inputs.data import Data
from jaxgof._check.inputs.likelihood import Parameters
from jaxgof._check.prediction.coefficients import Coefficient, with_normal_limits
from jaxgof._check.prediction.impossible import warn_of_impossible_values
from jaxgof._check.prediction.new_rows import NewRows
from jaxgof._check.prediction.predictive import Predictive, Request
from jaxgof._core.inference.plan import Hypothesis
from jaxgof._core.likelihood.barrier import at_an_end
from jaxgof._core.likelihood.bootstrap import Bootstrap
from jaxgof._core.likelihood.estimate import Estimate
from jaxgof._core.likelihood.objective import Objective
from jaxgof._core.likelihood.row_laws import FURTHEST, RowLaws
from jaxgof._core.likelihood.scoring import Scoring
from jaxgof._core.models import Model
from jaxgof._wording import listing

from .by_residuals import ByResiduals
from .limits import check_limits
from .predictive import FittedLaws
from .residuals import drawn_between

_MOST_LISTED = 12  # parameters, whose estimates a report gives
# The statistic looks past a shift or a change of scale if the fit takes up so much of it.
_ABSORBED = 0.8
_FEWEST_LEFT = 8  # rows beyond the parameters, as for a linear model


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodModel(ByResiduals):
    estimate: Estimate
    tree: Parameters | None = None  # the pytree that theta stands for; None for a library's model
    subject: str = "likelihood"

    @cached_property
    def scoring(self) -> Scoring:
        """A response on an estimated end of the support has a PIT of 0 or 1, so is not tested."""
        aside = at_an_end(self.estimate.laws) & np.equal(*self.ends) & self.estimate.held.any()
        found = Scoring.of(self.estimate, ~aside if aside.any() else None)
        if (1 - found.smoother.leverage) * len(self.y) < _FEWEST_LEFT - 0.5:
            raise ValueError(
                f"too few points: the model fits {found.smoother.leverage * len(self.y):.0f} "
                f"parameters to {len(self.y):,} rows. Use fewer, or give them a log_prior"
            )
        return found

    @cached_property
    def refit(self) -> Model:
        scoring, axis = self.scoring, self.estimate.laws.axis
        if scoring.gives_out(has_an_end=bool(np.isfinite([axis.lower, axis.upper]).any())):
            return Bootstrap(self.estimate, scoring.smoother, scoring.kept)
        return scoring

    def on_rows(self, rows: np.ndarray, data: Data) -> Self:
        """At the same estimate. Each row brings its own response, entry and censoring."""
        old, y = self.estimate.laws, self.y[rows]
        check_limits(len(rows), len(old.theta))
        columns, entry, bounds = jax.tree.map(
            lambda each: each[rows], (old.density.columns, old.entry, self.bounds)
        )
        laws = RowLaws(
            old.density.at_other_rows(old.theta, columns, len(rows)), old.theta, y, entry
        )
        objective = Objective.near(laws, np.column_stack([y, y]) if bounds is None else bounds)
        estimate = Estimate(laws, objective, self.estimate.held)
        return replace(self, laws=laws, y=y, bounds=bounds, estimate=estimate)

    def tested_law(self) -> Hypothesis:
        shift, scale = self.scoring.absorbed() > _ABSORBED
        return self.normal(free_location=shift, free_scale=shift and scale)

    def imputed_at(self, ends: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Under censoring, theta is first drawn from N(estimate, covariance) (Rubin, 1987)."""
        if self.bounds is None:
            return drawn_between(ends, count, rng)
        scoring, root = self.scoring, self.estimate.error_root
        sizes = np.linalg.norm(scoring.directions, axis=1, keepdims=True) + 1e-300
        moves = np.linalg.lstsq(scoring.directions / sizes, root / sizes)[0]
        moves = rng.normal(size=(count, root.shape[1])) @ moves.T
        moved = [scoring.moved(np.tile(end, (count, 1)), moves) for end in ends]
        return drawn_between(
            np.where(abs(ends[:, None]) < FURTHEST, moved, ends[:, None]), count, rng
        )

    def aic(self) -> float:
        """2 (k - log L), where under a prior of precision H, k = tr((I + H)^-1 I)."""
        count = len(self.scoring.pull) - np.trace(self.scoring.precision) + self.estimate.held.sum()
        return float(2 * (count - self.estimate.log_likelihood))

    def parameters(self, found: Findings) -> Any:
        return self.tree and self.tree.tree(self.estimate.theta.copy())

    def coefficients(self, found: Findings) -> list[Coefficient]:
        return with_normal_limits(self.estimates)

    def predictive(self, found: Findings, request: Request) -> Predictive:
        theta, density = self.estimate.theta, self.estimate.laws.density
        if request.x is not None and not found.data.x_names:
            raise ValueError("this model has no covariates: call predict() without x")
        if (columns := self.columns_for(found.data, request)) is not None:
            count = len(jax.tree.leaves(columns)[0])
            check_limits(count, len(theta))
            density = density.at_other_rows(theta, columns, count)
        laws = RowLaws(density, theta, self.y)
        if not np.all(laws.mass > 0):
            raise ValueError("the likelihood gives no law at some of the new rows")
        fit = self.scoring, self.estimate.error_root, len(self.y)
        fitted = FittedLaws(laws, density.rows, self.empirical_law(request), *fit)
        if not (found.data.y_logged or request.empirical):
            ends = np.array([self.y.min(), self.y.max()])
            warn_of_impossible_values(fitted, ends, found.data.y_name, found.problem.features)
        return fitted

    def columns_for(self, data: Data, request: Request) -> Any:
        """Return what the density reads of the rows that are asked for, or None for its own."""
        request.check_has_only(())
        return None if request.x is None else NewRows(request.x, data).covariates()

    @property
    def estimates(self) -> list[Parameter]:
        if self.tree is None:
            return []
        errors = np.linalg.norm(self.estimate.error_root, axis=1)
        rows = zip(
            self.tree.names, self.estimate.theta, errors, self.estimate.identified, strict=True
        )
        return [
            Parameter(name, value, error if known else None) for name, value, error, known in rows
        ]

    def diagnostics(self, found: Findings) -> Iterator[Diagnostic]:
        yield from super().diagnostics(found)
        held, idle = self.estimate.held, ~self.estimate.identified & ~self.estimate.held
        if held.any():
            message = f"the fit has run to a bound in {self._named(held)}"
            remedy = (
                "nothing need be done: the test holds it there. A simpler model may fit as well"
            )
            yield Diagnostic("parameter_at_bound", message, remedy)
        if idle.any() and self.tree is not None:
            message = f"the data do not identify {self._named(idle)}"
            remedy = "nothing need be done for the test, which counts what they do identify"
            yield Diagnostic("not_identified", message, remedy)

    def _named(self, flags: np.ndarray) -> str:
        if self.tree is None:
            return f"{flags.sum()} of its parameters"
        return listing([self.tree.names[j] for j in np.flatnonzero(flags)], 5)

    def method(self) -> dict[str, Any]:
        refits = "bootstrap" if isinstance(self.refit, Bootstrap) else "tables"
        return {"smoother": "likelihood", "question": "likelihood", "refits": refits}

    def record(self, found: Findings) -> dict[str, Any]:
        record = super().record(found)
        record["method"]["estimates"] = [each._asdict() for each in self.estimates]
        return record | {"aic": self.aic(), "log_likelihood": self.estimate.log_likelihood}

    def report_lines(self, found: Findings, summary: Summary) -> dict[str, str]:
        count, estimates = len(self.estimate.theta), self.estimates
        fit = f"{count:,} parameters"
        if 0 < len(estimates) <= _MOST_LISTED:
            fit = with_errors(estimates).replace("(not identified)", "(no standard error)")
        how = (
            "maximum likelihood"
            if self.estimate.laws.density.log_prior is None
            else "the posterior's mode"
        )
        return super().report_lines(found, summary) | {
            "Fit": f"by {how}, with {fit}; AIC {self.aic():.1f}"
        }
