"""The options of a test, checked and resolved into what the core takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.centring import estimators, has_mean
from .._core.law import Law
from .._core.local_polynomial import LocalPolynomial
from .._core.pipeline import Recipe
from .._core.regression import CustomSmoother
from .._core.statistics import Statistic
from .._core.transform import Transform
from .._core.weights import Weight
from .adapters import as_law
from .inputs import as_levels, whole_number

CALIBRATIONS = ("auto", "refit", "limit")
MAX_REPLICATIONS = 100_000_000


@dataclass(frozen=True)
class Calibration:
    method: str
    replications: int
    seed: int
    alpha: float

    def __post_init__(self) -> None:
        if self.method not in CALIBRATIONS:
            choices = ", ".join(CALIBRATIONS)
            raise ValueError(f"calibration must be one of {choices}, not {self.method!r}")
        whole_number("replications", self.replications, 1, MAX_REPLICATIONS)
        whole_number("seed", self.seed, 0, 2**63 - 1)
        if as_levels(self.alpha).ndim:
            raise ValueError(f"alpha must be one number, not {self.alpha}")


@dataclass(frozen=True)
class Options:
    transform: Transform
    weighted: bool
    recipe: Recipe
    statistic: Statistic

    @property
    def law(self) -> Law:
        return self.transform.law


def resolve_options(
    law: Any,
    scale: str | float,
    statistic: Statistic,
    weight: Weight | None,
    robust: bool | str,
    leverage: bool = True,
    degree: int = 1,
    kernel: str = "gaussian",
    smoother: CustomSmoother | None = None,
) -> Options:
    method = LocalPolynomial(degree, kernel)
    known_scale = _known_scale(scale)
    if robust not in (True, False, "auto"):
        raise ValueError(f'robust must be True, False or "auto", not {robust!r}')
    if leverage not in (True, False):
        raise ValueError(f"leverage must be True or False, not {leverage!r}")
    if smoother is not None and not callable(smoother):
        raise TypeError(f"smoother must be a JAX function (x, y) -> fitted, not {smoother!r}")
    if weight is not None and statistic.name == "ks":
        raise ValueError('statistic="ks" is not transformed, so it takes no weight')
    law = as_law(law)
    known = estimators(law)
    heavy_tails = bool(known.heavy_tails)
    robust = heavy_tails if robust == "auto" else bool(robust)
    if not robust and not has_mean(law._table):
        raise ValueError(f"the {law.name} law has no mean to smooth towards: use a robust fit")
    recipe = Recipe(
        centring=known.robust if robust else known.mean,
        known_scale=known_scale,
        method=method,
        custom=smoother,
        local_scale=scale == "local",
        robust=robust,
        heavy_tails=heavy_tails,
        leverage=bool(leverage),
    )
    transform = Transform(law, scale=known_scale is None, weight=weight)
    return Options(transform, weight is not None, recipe, statistic)


def _known_scale(scale: Any) -> np.float64 | None:
    if isinstance(scale, str) and scale in ("constant", "local"):
        return None
    value = np.asarray(scale)
    if value.dtype.kind in "iuf" and not value.ndim and 0 < value < np.inf:
        return np.float64(value)
    raise ValueError(f'scale must be "constant", "local" or a positive number, not {scale!r}')
