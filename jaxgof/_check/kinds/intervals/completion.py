"""Censored and rounded responses, completed by draws from the law under test.

Chains alternate between drawing each unknown value within its interval, and a scoring step on the
completed data, plus noise of that step's own variance (Tanner and Wong's data augmentation, 1987).
If the law is true, a completed data set is like one that was never censored.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxgof._check.fitting import Fitted
from jaxgof._check.inputs.data import Data
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.models.chosen import Chooser, Chosen
from jaxgof._check.models.constant_choice import ConstantChoice
from jaxgof._check.models.with_bars import choose_model
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.shape import fit_shape
from jaxgof._core.law.law import Law, table_of
from jaxgof._core.law.sketch import QUARTILES, sketch
from jaxgof._core.runtime.threads import one_thread
from jaxgof._core.smoothers.standardising import Fit

_PASSES, _TAKEN, _APART = 15, 6, 3  # after so many passes a chain gives so many, so far apart
_CHAINS, _MOST_VALUES = (4, 64), 200_000  # the fewest and the most; and rows times chains
_SHAPE_ROUNDS, _SHAPE_VALUES = 5, 5000
_LARGEST_SCORE, _LONGEST_STEP = 30, 0.7  # in the score's sd; in quartile ranges and in log scale


@dataclass(frozen=True, eq=False)
class Completed(Fitted):
    """The data have one completion as y. The fit is the chains' mean, with its residuals."""

    responses: np.ndarray  # (completions, n), in the model's units


@dataclass
class _Chains:
    """Each row's median and quartile range, in the user's units: (chains, n)."""

    data: Data
    bounds: np.ndarray
    law: Law
    median: np.ndarray
    width: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        y, unknown = np.tile(self.data.y, (len(self.median), 1)), np.not_equal(*self.bounds.T)
        median, width = self.median[:, unknown], self.width[:, unknown]
        centre, span = self.axis
        lower, upper = (centre + span * (end - median) / width for end in self.bounds[unknown].T)
        drawn = sketch(self.law).between(lower, upper, rng.uniform(1e-12, 1 - 1e-12, lower.shape))
        y[:, unknown] = median + width * (drawn - centre) / span
        return y

    @property
    def axis(self) -> tuple[float, float]:
        low, median, high = sketch(self.law).quantile(QUARTILES)
        return median, high - low

    def errors(self, y: np.ndarray) -> np.ndarray:
        centre, span = self.axis
        return centre + span * (y - self.median) / self.width

    def run(
        self, chosen: Chosen, known: float | None, passes: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The last completion of each chain."""
        (centre, span), table, outline = self.axis, table_of(self.law), sketch(self.law)
        nodes, masses = table.masses()
        sds = [
            np.sqrt(np.sum(masses * each**2))
            for each in (span * table.score, (nodes - centre) * table.score - 1)
        ]
        model, units = chosen.model, chosen.units
        spread = getattr(model, "spread", None)
        bars = self.data.error_bars if chosen.fitted_bars is None else chosen.fitted_bars
        bars = np.ones(1) if bars is None else bars

        def pull(score: np.ndarray, sd: float) -> np.ndarray:
            return (
                np.clip(score / sd, -_LARGEST_SCORE, _LARGEST_SCORE) + rng.normal(size=score.shape)
            ) / sd

        def shortened(step: np.ndarray) -> np.ndarray:
            return np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)

        for _ in range(passes):
            errors = self.errors(self.draw(rng))
            score = np.interp(errors, outline.points, outline.scores)
            target = units.restored(
                model.smoother(
                    units.responses(self.median + self.width * pull(span * score, sds[0]))
                )
            )
            self.median = self.median + self.width * shortened((target - self.median) / self.width)
            log_width = np.log(self.width / bars)
            target = log_width + pull((errors - centre) * score - 1, sds[1])
            level = target.mean(axis=1, keepdims=True)
            target = level + (0 if spread is None else spread(target - level))
            if known is None:
                self.width = bars * np.exp(log_width + shortened(target - log_width))
            else:
                self.width = bars * np.full_like(log_width, known * span)
        return self.draw(rng)

    def as_many(self, count: int) -> None:
        self.median, self.width = (
            np.resize(each, (count, each.shape[1])) for each in (self.median, self.width)
        )


@one_thread()
def complete(data: Data, bounds: np.ndarray, chooser: Chooser, plan: Plan) -> Completed:
    n, hypothesis, shape = len(data.y), plan.hypothesis, None
    start = np.median(data.y), 1.35 * data.y.std()
    chains = _Chains(
        data,
        bounds,
        hypothesis.law,
        *(
            np.full((max(_SHAPE_VALUES // n, 1) if hypothesis.family else 1, n), each)
            for each in start
        ),
    )
    # A fixed seed chooses the model and the shape, so that the verdict hardly follows the user's.
    rng, y = np.random.default_rng(0), chains.draw(np.random.default_rng(1))
    stages = _ever_richer(chooser)
    for choose in stages:
        chosen = choose_model(choose, replace(data, y=y[0]), hypothesis)
        for _ in range(_SHAPE_ROUNDS if hypothesis.family and choose is stages[-1] else 1):
            y = chains.run(chosen, hypothesis.standardiser.known_scale, _PASSES, rng)
            if hypothesis.family and (choose is not stages[0] or len(stages) == 1):
                seen = np.isfinite(bounds).all(axis=1).sum()
                hypothesis, _, shape = fit_shape(
                    hypothesis, Fit(np.zeros(1), np.ones(1), chains.errors(y).ravel()), None, seen
                )
                chains.law = hypothesis.law
    chosen_on = y[0]

    rng, standardiser, units = (
        np.random.default_rng([plan.calibration.seed, 1]),
        hypothesis.standardiser,
        chosen.units,
    )
    chains.as_many(int(np.clip(_MOST_VALUES // n, *_CHAINS)))
    completions, medians, log_widths = [], [], []
    for passes in (_PASSES, *[_APART] * (_TAKEN - 1)):
        completions.append(
            units.responses(chains.run(chosen, standardiser.known_scale, passes, rng))
        )
        medians.append(chains.median.mean(axis=0))
        log_widths.append(np.log(chains.width).mean(axis=0))
    centre, span = chains.axis
    scale = np.exp(np.mean(log_widths, axis=0)) / span / units.unit
    fitted = units.responses(np.mean(medians, axis=0)) + scale * (
        standardiser.centring.location - centre
    )
    fit = Fit(
        fitted,
        scale,
        standardiser.centring.location + (units.responses(chosen_on) - fitted) / scale,
    )
    return Completed(
        replace(data, y=chosen_on),
        hypothesis,
        chosen,
        fit,
        shape,
        np.concatenate(completions),
    )


def _ever_richer(choose: Chooser) -> list[Chooser]:
    """Draws from too simple a fit would pass for detail, or for spread, and be drawn so again."""
    if not isinstance(choose, AdditiveChoice):
        return [choose]
    steady = replace(choose, scale="constant")
    smooth = [steady, replace(steady)] if choose.model == "smooth" else []
    return [ConstantChoice(), replace(steady, model="linear"), *smooth, choose]
