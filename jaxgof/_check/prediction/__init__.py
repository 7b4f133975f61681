"""The fitted law of the response, for the data's rows or new ones, with the fit's own error."""

from typing import Any

from jaxgof._check.findings import Findings
from jaxgof._check.models.likelihood.by_residuals import ByResiduals
from jaxgof._check.observations.box_cox import BoxCox

from .of_likelihoods import of_whole_laws
from .of_regressions import of_regression
from .predictive import Predictive, Retransformed


def predictive(found: Findings, x: Any, empirical: bool) -> Predictive:
    """`x` is None for the data's own rows."""
    if empirical and not found.problem.observation.is_exact:
        raise ValueError(
            "empirical=True needs exact residuals, which counts and intervals do not give"
        )
    if isinstance(model := found.problem.model, ByResiduals):
        return of_whole_laws(found, model, x, empirical)
    laws = of_regression(found, x, empirical)
    if isinstance(observation := found.problem.observation, BoxCox):
        return Retransformed(laws, observation.transform)
    return laws
