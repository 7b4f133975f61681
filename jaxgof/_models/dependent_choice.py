"""Choosing a model for rows that may be dependent, so that the fit does not chase the errors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._inputs.data import Data
from .._law.law import Law
from .._regression.additive.changing_spread import model_spread
from .._regression.additive.low_rank import MAX_DENSE, predict
from .._regression.additive.ridge import design_of
from .._regression.additive.selection import first_fit
from .._regression.additive.working import BOUND, Covariates, robust_sd
from .._regression.dependence import Blocks, whitening
from .._regression.standardising import Standardiser
from .._regression.sweeps import NOTHING, Sweep
from .._runtime.threads import one_thread
from . import Chosen
from .additive_choice import AdditiveChoice, Found
from .sample import sample_of


@dataclass(frozen=True)
class DependentChoice:
    common: AdditiveChoice

    @property
    def method(self) -> dict[str, Any]:
        return self.common.method

    def __call__(self, data: Data, how: Standardiser, law: Law) -> Chosen:
        with one_thread():
            found = self.search(data)
            if self.common.scale != "constant":
                found = self._with_spread(data, found)
        # Refits are by plain least squares. Each term keeps the shrinkage that whitening gave it.
        mean = found.mean
        information = mean.weights @ design_of(mean.terms, mean.x) ** 2 + 1e-300
        prior = np.where(
            mean.prior > 1e100,
            mean.prior,
            mean.prior * np.diagonal(mean.gram) / information + 1e-100,
        )
        return self.common.assemble(data, found, law, prior=prior)

    def search(self, data: Data) -> Found:
        """On whitened rows. The first whitening comes from a stiff fit, which leaves the most."""
        units, trend, bars = self.common.start(data)
        y, groups = units.responses(data.y) - trend, data.groups and data.groups.codes
        sweep: Sweep = NOTHING
        for model in (
            ("linear", "smooth") if self.common.model == "smooth" else (self.common.model,)
        ):
            rows, seen = sample_of(data, sweep)
            fit = first_fit(
                seen, y[rows], replace(self.common, model=model).first_terms(seen), bars[rows]
            )
            errors = (y - predict(fit, data.x)) / bars
            errors -= np.median(errors)
            sweep = whitening(
                np.clip(errors, *2 * BOUND * robust_sd(errors) * np.array([-1, 1])), groups
            )
        found = replace(self.common, scale="constant").search(data, sweep)
        errors = (y - found.fitted) / bars
        shift = np.median(errors)  # whitening leaves the level of a slow series loose
        return found._replace(errors=errors - shift, fitted=found.fitted + shift * bars)

    def _with_spread(self, data: Data, found: Found) -> Found:
        rows = slice(None, None, -(-len(data.y) // MAX_DENSE))
        x, errors = np.column_stack([data.x, found.fitted]), found.errors[rows]
        blocks = Blocks.of(len(errors), data.groups and data.groups.codes[rows])
        covariates = Covariates(data.x[rows], data.factors, all_rows=data.x)
        spread = model_spread(
            covariates,
            found.fitted[rows],
            errors,
            np.ones(len(errors)),
            self.common.scale == "local",
            blocks.inflation,
        )
        if spread is None:
            return found
        log_spread = predict(spread, x)
        size = np.exp(log_spread)
        return found._replace(
            spread=spread,
            spread_x=x,
            log_spread=log_spread,
            sigma=found.sigma * size,
            errors=found.errors / size,
        )
