"""What is asked of a prediction, and what it is made from."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from jaxgof._wording import option

# The arguments of `predict` that give one number for each row.
BY_ROW = ("exposure", "offset", "trials", "error_bars")


class Request(NamedTuple):
    """The arguments of `Result.predict`. An `x` of None stands for the data's own rows."""

    x: Any = None
    empirical: bool = False
    new_groups: bool = False
    exposure: Any = None
    offset: Any = None
    trials: Any = None
    error_bars: Any = None

    @property
    def by_row(self) -> dict[str, Any]:
        """Those of `BY_ROW` that were given."""
        return {name: value for name in BY_ROW if (value := getattr(self, name)) is not None}

    def check_has_only(self, usable: Collection[str], has_groups: bool = False) -> None:
        """Raise an error for any option that the model has no use for."""
        for name in self.by_row.keys() - set(usable):
            raise ValueError(f"{name}= does not apply: this model was fitted without any")
        if self.new_groups and not has_groups:
            raise ValueError(
                f"{option('new_groups', True, flag='--new-groups')} needs a variance between "
                f"groups: test with {option('groups')}, and without {option('dependent', True)} "
                "or a function of your own"
            )


class Laws(Protocol):
    """A law for each row. Rows lie on the last axis."""

    def normal_ends(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the least and the greatest normal score of a response in [lower, upper]."""

    def at_scores(self, z: np.ndarray, exactly: bool = False) -> np.ndarray:
        """Return the responses that have these normal scores: to three digits, or `exactly`."""

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        """Return the log-density, or the log mass of a count or an atom."""

    def moments(self) -> np.ndarray:
        """Return each row's mean and standard deviation. They are NaN where they do not exist."""


class Predictive(Laws, Protocol):
    """Fitted laws, with limits that hold the fit's own error."""

    @property
    def rows(self) -> int: ...

    @property
    def discrete(self) -> bool:
        """Whether the responses are counts."""

    @property
    def empirical(self) -> object:
        """A value that counts as true if these are the residuals' own laws."""

    def limits(self, tail: float) -> np.ndarray:
        """Return the limits below and above which a new response falls with this chance."""

    def quantile_limits(self, q: float, tail: float) -> np.ndarray:
        """Return the limits below and above which the true quantile lies with this chance."""


class HasLaws:
    """The base of the public `Prediction`, by which `forecast=` knows one."""

    def __init__(self, laws: Predictive) -> None:
        self._laws = laws


def laws_in(prediction: HasLaws) -> Predictive:
    return prediction._laws  # noqa: SLF001


def refuse_a_level_past(least_tail: float, tail: float) -> None:
    """Raise an error if the draws behind a limit cannot resolve so small a tail."""
    if tail < least_tail * (1 - 1e-6):
        raise ValueError(
            f"level must be at most {1 - 2 * least_tail:.10g} here, since these limits come from "
            "draws of the fit's error. For a far tail of the fitted law itself, use quantile()"
        )


@dataclass(frozen=True, eq=False)
class Empirical:
    """The residuals' own law. The i-th least of n stands at i / (n + 1), as in conformal limits."""

    ordered: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        return np.arange(1, len(self.ordered) + 1) / (len(self.ordered) + 1)

    def normal_scores(self, e: np.ndarray) -> np.ndarray:
        return ndtri(np.interp(e, self.ordered, self.shares, 0, 1))

    def quantile(self, q: np.ndarray) -> np.ndarray:
        return np.interp(q, self.shares, self.ordered)

    def check_reaches(self, q: np.ndarray | float) -> None:
        """Raise an error for a level that lies past the most extreme residual."""
        if np.any(np.minimum(q, 1 - q) < self.shares[0] * (1 - 1e-9)):
            raise ValueError(
                f"{len(self.ordered):,} residuals show no tail beyond {self.shares[0]:.2g}: that "
                "takes a law, so leave out empirical=True"
            )


NO_DENSITY = "the residuals' own law has no density: leave out empirical=True"
NOT_EXACT = "empirical=True needs exact residuals, which counts and intervals do not give"
