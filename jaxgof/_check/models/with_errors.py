"""What all models of the form y = location + scale * e share: one penalised likelihood."""

from jaxgof._check.diagnostics.advice import other_law
from jaxgof._check.findings import Findings
from jaxgof._check.fitting import Fitted
from jaxgof._check.prediction.coefficients import Coefficient, CoefficientTable
from jaxgof._check.prediction.fitting import RegressionFit
from jaxgof._check.prediction.impossible import warn_of_impossible_values
from jaxgof._check.prediction.laws import RegressionLaws
from jaxgof._check.prediction.location import Location, ModelUnits
from jaxgof._check.prediction.log_scale import SpreadTerms, searched_spread
from jaxgof._check.prediction.predictive import Predictive, Request
from jaxgof._check.problem import ModelPart


class WithErrors(ModelPart):
    """A subclass says what the location is."""

    def location_terms(self, fitted: Fitted, units: ModelUnits) -> Location:
        """Return the location as the likelihood is to have it, given the test's own fit."""
        raise NotImplementedError

    def spread_terms(self, fitted: Fitted) -> SpreadTerms:
        """Return the terms that the log scale follows."""
        return searched_spread(fitted)

    def regression_fit(self, fitted: Fitted) -> RegressionFit:
        units = ModelUnits.of(fitted)
        location = self.location_terms(fitted, units)
        return RegressionFit(fitted, units, location, self.spread_terms(fitted))

    def next_step(self, found: Findings) -> str:
        return other_law(found, found.responses_as_given)

    def predictive(self, found: Findings, request: Request) -> Predictive:
        regression, rows = found.problem.structure.to_predict(found, request)
        laws = RegressionLaws(regression, rows, request.empirical)
        if not found.data.y_logged:
            ends, features = regression.least_and_greatest, found.problem.features
            warn_of_impossible_values(laws, ends, found.data.y_name, features)
        return laws

    def coefficients(self, found: Findings) -> list[Coefficient]:
        # The location of a series is its filter's, whose terms are no covariates of the user's.
        return CoefficientTable(found.regression).rows(found.problem.structure.takes_new_rows)
