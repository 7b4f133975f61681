"""Choosing a model for rows that may be dependent, so that the fit does not chase the errors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgof._check.additive.found import Found
from jaxgof._check.additive.low_rank import predict
from jaxgof._check.additive.ridge import design_of
from jaxgof._check.additive.selection import first_fit
from jaxgof._check.additive.sweeps import NOTHING, Sweep
from jaxgof._check.additive.working import BOUND, robust_sd
from jaxgof._check.inputs.data import Data
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.models.chosen import Chosen
from jaxgof._check.models.sample import MOST_ROWS_SEARCHED, sample_of
from jaxgof._check.spread.terms import with_spread_sought
from jaxgof._core.counting import thinning
from jaxgof._core.law.law import Law
from jaxgof._core.runtime.threads import one_thread
from jaxgof._core.smoothers.standardising import Standardiser

from .blocks import Blocks
from .whitening import whitening


@dataclass(frozen=True, eq=False)
class DependentChoice:
    common: AdditiveChoice
    clusters: np.ndarray | None = None  # each row's code

    @property
    def method(self) -> dict[str, Any]:
        return self.common.method

    @property
    def follows_spread(self) -> bool:
        return self.common.follows_spread

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen:
        with one_thread():
            found = self.search(data)
            if self.common.scale != "constant":
                found = self._with_spread(data, found)
        # Refits are by plain least squares. Each term keeps the shrinkage that whitening gave it.
        mean = found.mean
        information = mean.weights @ design_of(mean.terms, mean.x) ** 2 + 1e-300
        shrunk = (
            np.where(mean.unpenalised, 0, mean.prior) * np.diagonal(mean.gram) / information
            + 1e-100
        )
        prior = np.where(mean.unpenalised, np.inf, shrunk)
        return self.common.assemble(data, found, law, prior=prior, keep_crowds=True)

    def search(self, data: Data) -> Found:
        """On whitened rows. The first whitening comes from a stiff fit, which leaves the most."""
        units, trend, bars = self.common.start(data)
        y = units.responses(data.y) - trend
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
                np.clip(errors, *2 * BOUND * robust_sd(errors) * np.array([-1, 1])), self.clusters
            )
        found = replace(self.common, scale="constant").search(data, sweep)
        errors = (y - found.fitted) / bars
        shift = np.median(errors)  # whitening leaves the level of a slow series loose
        return found._replace(errors=errors - shift, fitted=found.fitted + shift * bars)

    def _with_spread(self, data: Data, found: Found) -> Found:
        """It is sought in the errors themselves, which whitening would mix."""
        rows = thinning(len(data.y), MOST_ROWS_SEARCHED)
        blocks = Blocks.of(
            len(data.y[rows]), None if self.clusters is None else self.clusters[rows]
        )
        return with_spread_sought(
            found, data.y, rows, self.common.scale == "local", blocks.inflation
        )
