"""SciPy's distributions as families, whose members are known by their quantiles."""

import re
import warnings
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import expit, logit

from jaxgof._core.law.family import MAX_SHAPES, Family, Members, members_of
from jaxgof._core.law.law import Law

from . import built_in, scipy_laws

_FIRST_GUESSES = (2.0, 0.5, 5.0, -0.5)  # one of which lies in the range of any shape
_FURTHEST = 50.0  # past which a shape hardly changes its law, or SciPy loses its digits
_INSIDE = 0.05  # how far from the ends of its range a shape stays
# A built-in family ends where its members get an edge: at the lower (0) or upper (1) bound.
_GOES_ON_AS = {
    "weibull": ("weibull_min", 0),
    "gamma": ("gamma", 0),
    "generalised_extreme_value": ("genextreme", 1),
}
_FIRST_GRID = np.sinh(np.linspace(-14, 14, 281)) / 10  # to find the mass of a standard form


@dataclass(frozen=True, eq=False)
class SciPyMembers(Members):
    distribution: Any = None
    has_scores = False

    def as_they_are_now(self) -> Members:
        return self

    def first_law(self) -> Law:
        """Any will do to start from, and a member is slow to tabulate."""
        return built_in.normal()

    def law(self) -> Law:
        return scipy_laws.from_distribution(self.distribution(*self.shape))

    def quantiles(self, logits: np.ndarray) -> np.ndarray | None:
        from scipy.stats import rv_continuous  # the caller has imported it

        with warnings.catch_warnings(action="ignore"):
            if np.isnan(support := self.distribution.support(*self.shape)).any():
                return None
            # Without a formula of its own, SciPy seeks each quantile through many integrals.
            is_generic = type(self.distribution)._ppf is rv_continuous._ppf  # noqa: SLF001
            if is_generic or self.distribution.name == "norminvgauss":  # whose own is such a search
                return self._by_quadrature(logits, *support)
            return self.distribution.ppf(expit(logits), *self.shape)

    def _by_quadrature(self, logits: np.ndarray, lower: float, upper: float) -> np.ndarray | None:
        """By the trapezoid rule, first on a wide grid and then among the quantiles that it gave."""
        grid = np.clip(_FIRST_GRID, -300, 300)
        points = _FIRST_GRID
        if np.isfinite(upper - lower):
            points = lower + (upper - lower) * expit(grid)
        elif np.isfinite([lower, upper]).any():
            points = lower + np.exp(grid) if np.isfinite(lower) else upper - np.exp(-grid)
        fine = np.linspace(logits[0] - 3, logits[-1] + 3, 4 * len(logits))
        for wanted in (fine, logits):
            points = np.unique(points)
            densities = np.nan_to_num(self.distribution.pdf(points, *self.shape), posinf=0)
            masses = np.diff(points) * (densities[1:] + densities[:-1]) + 1e-300
            if not masses.sum() > 1e-3:
                return None
            shares = logit(np.cumsum(masses[:-1] / masses.sum()).clip(1e-300, 1 - 1e-16))
            points = np.interp(wanted, shares, points[1:-1])
        return points


def scipy_family(distribution: Any) -> Members | None:
    """None unless it is continuous, with one to three shapes that need not be whole numbers."""
    names = re.findall(r"\w+", distribution.shapes or "")
    if not hasattr(distribution, "logpdf") or not 0 < len(names) <= MAX_SHAPES:
        return None
    ranges = distribution._shape_info()  # noqa: SLF001  (SciPy has no public way)
    if any(each.integrality for each in ranges):
        return None
    lower, upper = np.transpose([each.domain for each in ranges])
    bounds = np.array(
        [np.maximum(lower + _INSIDE, -_FURTHEST), np.minimum(upper - _INSIDE, _FURTHEST)]
    )
    guesses = (np.clip(each, *bounds) for each in product(_FIRST_GUESSES, repeat=len(names)))
    valid = [each for each in guesses if not np.isnan(distribution.support(*each)).any()]
    if not valid:
        return None
    initial, *ends = (each.squeeze()[()] for each in (valid[0], *bounds))
    plain = members_of(
        Family(distribution.logpdf, initial, (ends[0], ends[1]), name=distribution.name)
    )
    return replace(SciPyMembers(**vars(plain), distribution=distribution), names=names)


def past_its_edge(members: Members, estimate: np.ndarray) -> Members | None:
    """The whole of a built-in family, if the estimate is at the bound that keeps out edges."""
    name, side = _GOES_ON_AS.get(members.family.name, (None, 0))
    is_built_in = members.kinks is not None
    if name is None or not is_built_in or not np.allclose(estimate, members.bounds[side]):
        return None
    whole = scipy_family(scipy_laws.named(name))
    assert whole is not None
    return replace(whole, family=members.family, names=members.names, shape=estimate)
