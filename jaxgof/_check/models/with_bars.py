"""Choosing a model together with the factor and the floor of quoted error bars."""

from dataclasses import replace

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._check.numerics.units import Units
from jaxgof._check.spread.allowance import FREE
from jaxgof._check.spread.error_bars import BarsLikelihood, share_of_the_floor
from jaxgof._core.inference.plan import Hypothesis
from jaxgof._core.law.blur import blurred
from jaxgof._core.law.law import Law
from jaxgof._core.law.sketch import QUARTILES, sketch
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.smoothers.standardising import Fit, Standardiser

from .chosen import Chooser, Chosen
from .constant_choice import ConstantChoice

_MOST_ROUNDS = 3
# The model is chosen again if the log scale has moved by this much, as a standard deviation.
_MOVED = 0.1
# A likelihood needs a smooth law, so an edge is blurred by this share of the quartile range.
_BLUR = 0.2


def choose_model(choose: Chooser, data: Data, hypothesis: Hypothesis) -> Chosen:
    """`choose` itself, unless the data have error bars that are only a guide."""
    law, standardiser, bars = hypothesis.law, hypothesis.standardiser, data.quoted_bars
    if bars is None or isinstance(choose, ConstantChoice):
        return choose(data, standardiser, law)
    smooth = (
        blurred(law, _BLUR * np.ptp(sketch(law).quantile(QUARTILES))) if hypothesis.edge else law
    )
    scales = np.hypot(bars, np.median(bars))
    for _ in range(_MOST_ROUNDS):
        chosen = choose(replace(data, error_bars=scales), standardiser, law)
        fit = chosen.model.fit(chosen.units.responses(data.y), standardiser)
        kept = np.ones(len(bars), bool) if chosen.model.kept is None else chosen.model.kept
        factor, floor = bars_likelihood(
            smooth, standardiser, fit, chosen.units, bars, kept
        ).factor_and_floor()
        used, scales = scales, np.hypot(factor * bars, floor)
        if np.std(np.log(scales / used)) < _MOVED:
            break
    directions = FREE * share_of_the_floor(bars, factor, floor)[:, None]
    if chosen.open_directions is not None:
        directions = np.hstack([chosen.open_directions, directions])
    # What the last round has moved is taken up by refits of this direction.
    return replace(chosen, open_directions=directions, fitted_bars=used)


def bars_likelihood(
    law: Law, standardiser: Standardiser, fit: Fit, units: Units, bars: np.ndarray, kept: Values
) -> BarsLikelihood:
    location = float(standardiser.centring.location)
    deviations = np.asarray(units.unit * fit.scale * (fit.residuals - location))
    return BarsLikelihood(law, location, deviations[kept], bars[kept])
