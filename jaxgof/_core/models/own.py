"""The user's own function. Another model takes what it leaves: a constant, and any spread."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxgof._core.runtime.snapshot import Snapshot
from jaxgof._core.runtime.tracing import STATIC, Values, repeat
from jaxgof._core.smoothers.smoother import Smoother
from jaxgof._core.smoothers.standardising import Fit, Standardiser

from . import Model

_LEAPS = 4  # each settles about one direction in which the two fits compete


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Own:
    function: Snapshot = field(metadata=STATIC)
    x: Values
    rest: Model
    beside: Callable[[Values], Values] | None = None  # a pytree that fits further terms

    @property
    def smoother(self) -> Smoother:
        return self.rest.smoother

    @property
    def kept(self) -> Values | None:
        return self.rest.kept

    def trend(self, y: Values) -> Values:
        return own_trend(self.function, self.x, y, self.beside)

    def fit(self, y: Values, standardiser: Standardiser) -> Fit:
        trend = self.trend(y)
        rest = self.rest.fit(y - trend, standardiser)
        return rest._replace(fitted=trend + rest.fitted)


def own_trend(
    function: Snapshot, x: Values, y: Values, beside: Callable[[Values], Values] | None
) -> Values:
    """The function's fit, which knows nothing of any further terms: the two take turns.

    This is backfitting, hastened by the extrapolation of Irons and Tuck (1969).
    """
    if beside is None:
        return function.of_each(as_users_write(x), y)

    def turn(others: Values) -> Values:
        return beside(y - function.of_each(as_users_write(x), y - others))

    def leap(others: Values) -> Values:
        twice = turn(once := turn(others))
        step, bend = twice - once, twice - 2 * once + others
        along, size = ((each * bend).sum(axis=-1, keepdims=True) for each in (step, bend))
        # Once the turns have settled, the bend is rounding alone.
        floor = 1e-20 * (twice**2).sum(axis=-1, keepdims=True) + 1e-300
        return twice - along / (size + floor) * step

    others = repeat(_LEAPS, leap, beside(y))
    return function.of_each(as_users_write(x), y - others)


def as_users_write(x: Values) -> Values:
    """Covariates as a user's function expects them: (n,) for one, and else (n, d)."""
    return x[:, 0] if x.shape[1] == 1 else x


def as_own(function: Any, shape: tuple[int, ...], name: str = "smoother") -> Snapshot | None:
    """The user's function as it is now, for covariates of this shape."""
    if function is None:
        return None
    if not callable(function):
        raise TypeError(f"{name} must be a JAX function (x, y) -> fitted, not {function!r}")
    x = np.broadcast_to(0.0, shape)
    try:
        snapshot = Snapshot(function, (as_users_write(x), x[:, 0]))
    except Exception as error:
        problem = (
            "JAX cannot trace" if isinstance(error, jax.errors.JAXTypeError) else "cannot call"
        )
        cause = str(error).strip().partition("\n")[0]
        raise ValueError(
            f"{problem} the {name}: it must be a function (x, y) -> fitted values, written with "
            "jax.numpy, that fits anew to each y. For a model that is fitted already, test its "
            f"laws for new rows with forecast= ({type(error).__name__}: {cause})"
        ) from error
    if getattr(snapshot.result, "shape", None) != shape[:1]:
        raise ValueError(f"the {name} must return fitted values of shape {shape[:1]}")
    return snapshot
