"""The data behind a fitted statsmodels regression."""

from typing import Any, NamedTuple

import numpy as np

from .columns import Located


class LinearModel(NamedTuple):
    x: Located | None  # the design without its constant
    y: Located
    intercept: bool
    error_bars: np.ndarray | None  # up to a factor


def is_model(value: Any) -> bool:
    return not hasattr(value, "__array__") and any(
        hasattr(value, name) for name in ("predict", "params", "fit")
    )


def unpack(fitted: Any) -> LinearModel:
    model = getattr(fitted, "model", None)
    kind = type(fitted if model is None else model)
    if model is None and kind.__name__ in ("OLS", "WLS"):
        raise TypeError(f"this {kind.__name__} model has not been fitted: pass its fit()")
    regularised = "Regularized" in type(fitted).__name__
    if (
        kind.__name__ not in ("OLS", "WLS")
        or not kind.__module__.startswith("statsmodels")
        or regularised
    ):
        raise TypeError(
            f"check can refit a statsmodels OLS or WLS, but not a {'regularised ' * regularised}"
            f"{kind.__name__}: pass the data, as in check(x, y), with model= a JAX function "
            "(x, y) -> fitted if you have one; or pass held-out residuals to residual_test"
        )
    assert model is not None
    design, weights = np.asarray(model.exog, float), np.asarray(model.weights, float)
    if np.any(weights <= 0):
        raise ValueError("the model has rows of weight zero: fit it without them")
    labels = model.data.row_labels
    labels = np.arange(len(design)) if labels is None else np.asarray(labels)
    columns = {
        str(name): column
        for name, column in zip(model.exog_names, design.T, strict=True)
        if np.ptp(column)
    }
    return LinearModel(
        Located(columns, labels) if columns else None,
        Located({str(model.endog_names): model.endog}, labels),
        bool(model.k_constant),
        weights**-0.5 if np.ptp(weights) else None,
    )
