"""Censored and rounded responses, completed by draws from the law under test.

Chains alternate between drawing each unknown value within its interval, and a scoring step on the
completed data, plus noise of that step's own variance (Tanner and Wong's data augmentation, 1987).
If the law is true, a completed data set is like one that was never censored.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._inference.plan import Plan
from .._inference.shape import Shape, fit_shape
from .._inputs.data import Data
from .._law.law import Law, table_of
from .._law.sketch import QUARTILES, sketch
from .._models import Chooser, Chosen
from .._models.additive_choice import AdditiveChoice
from .._models.constant import ConstantChoice
from .._regression.standardising import Fit
from .._runtime.threads import one_thread
from .._wording import option

_PASSES, _TAKEN, _APART = 15, 6, 3  # after so many passes a chain gives so many, so far apart
_CHAINS, _MOST_VALUES = (4, 64), 200_000  # the fewest and the most; and rows times chains
_SHAPE_ROUNDS, _SHAPE_VALUES = 5, 5000
_LARGEST_SCORE, _LONGEST_STEP = 30, 0.7  # in the score's sd; in quartile ranges and in log scale


class Completed(NamedTuple):
    data: Data  # with one completion as y
    plan: Plan
    chosen: Chosen
    fit: Fit  # the chains' mean, with the residuals of that one completion
    shape: Shape | None
    responses: np.ndarray  # (completions, n), in the model's units


@dataclass
class _Chains:
    """Each row's median and quartile range, in the user's units: (chains, n)."""

    data: Data
    law: Law
    median: np.ndarray
    width: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        assert self.data.bounds is not None
        y, unknown = self.data.y + 0 * self.median, np.not_equal(*self.data.bounds.T)
        median, width = self.median[:, unknown], self.width[:, unknown]
        centre, span = self.axis
        lower, upper = (
            centre + span * (end - median) / width for end in self.data.bounds[unknown].T
        )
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
        spread, bars = (
            getattr(model, "spread", None),
            1.0 if self.data.error_bars is None else self.data.error_bars,
        )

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
            self.width = bars * np.exp(
                log_width + shortened(target - log_width)
                if known is None
                else np.log(known * span) + 0 * log_width
            )
        return self.draw(rng)

    def as_many(self, count: int) -> None:
        self.median, self.width = (
            np.resize(each, (count, each.shape[1])) for each in (self.median, self.width)
        )


@one_thread()
def complete(data: Data, plan: Plan) -> Completed:
    n, hypothesis, shape = len(data.y), plan.hypothesis, None
    if hypothesis.edge:
        raise ValueError(
            f"censored or rounded responses cannot be combined with a law with an edge "
            f"({hypothesis.edge}). For exponential lifetimes, test their logs with "
            f"{option('law', 'gumbel_min')} and {option('scale', 1)}"
        )
    start = np.median(data.y), 1.35 * data.y.std()
    chains = _Chains(
        data,
        hypothesis.law,
        *(
            np.full((max(_SHAPE_VALUES // n, 1) if hypothesis.family else 1, n), each)
            for each in start
        ),
    )
    # A fixed seed chooses the model and the shape, so that the verdict hardly follows the user's.
    rng, y = np.random.default_rng(0), chains.draw(np.random.default_rng(1))
    stages = _ever_richer(plan.choose)
    for choose in stages:
        chosen = choose(replace(data, y=y[0]), hypothesis.how, hypothesis.law)
        for _ in range(_SHAPE_ROUNDS if hypothesis.family and choose is stages[-1] else 1):
            y = chains.run(chosen, hypothesis.how.known_scale, _PASSES, rng)
            if hypothesis.family and (choose is not stages[0] or len(stages) == 1):
                seen = np.isfinite(data.bounds).all(axis=1).sum()  # type: ignore[arg-type]
                hypothesis, _, shape = fit_shape(
                    hypothesis, Fit(0.0, 1.0, chains.errors(y).ravel()), None, seen
                )
                chains.law = hypothesis.law
    chosen_on = y[0]

    rng, how, units = (
        np.random.default_rng([plan.calibration.seed, 1]),
        hypothesis.how,
        chosen.units,
    )
    chains.as_many(int(np.clip(_MOST_VALUES // n, *_CHAINS)))
    completions, medians, log_widths = [], [], []
    for passes in (_PASSES, *[_APART] * (_TAKEN - 1)):
        completions.append(units.responses(chains.run(chosen, how.known_scale, passes, rng)))
        medians.append(chains.median.mean(axis=0))
        log_widths.append(np.log(chains.width).mean(axis=0))
    centre, span = chains.axis
    scale = np.exp(np.mean(log_widths, axis=0)) / span / units.unit
    fitted = units.responses(np.mean(medians, axis=0)) + scale * (how.centring.location - centre)
    fit = Fit(fitted, scale, how.centring.location + (units.responses(chosen_on) - fitted) / scale)
    return Completed(
        replace(data, y=chosen_on),
        replace(plan, hypothesis=hypothesis),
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
