"""The user's own function. Another model takes what it leaves: a constant, and any spread."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxgof._core.runtime.snapshot import Snapshot
from jaxgof._core.runtime.tracing import STATIC, Values
from jaxgof._core.smoothers.smoother import Smoother
from jaxgof._core.smoothers.standardising import Fit, Standardiser

from . import Model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Own:
    function: Snapshot = field(metadata=STATIC)
    x: Values
    rest: Model

    @property
    def smoother(self) -> Smoother:
        return self.rest.smoother

    @property
    def kept(self) -> Values | None:
        return self.rest.kept

    def fit(self, y: Values, standardiser: Standardiser) -> Fit:
        trend = self.function.of_each(as_users_write(self.x), y)
        rest = self.rest.fit(y - trend, standardiser)
        return rest._replace(fitted=trend + rest.fitted)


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
            "jax.numpy, that fits anew to each y. For a model that is fitted already, pass its "
            f"held-out residuals to check or residual_test ({type(error).__name__}: {cause})"
        ) from error
    if getattr(snapshot.result, "shape", None) != shape[:1]:
        raise ValueError(f"the {name} must return fitted values of shape {shape[:1]}")
    return snapshot
