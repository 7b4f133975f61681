"""The data behind a fitted statsmodels regression."""

from typing import Any, NamedTuple

import numpy as np

from .columns import Located
from .other_models import refuse_model

SERIES_MODELS = ("ARIMA", "SARIMAX", "AutoReg")
_KNOWN = ("OLS", "WLS", "MixedLM")


class LinearModel(NamedTuple):
    x: Located | None  # the design without its constant
    y: Located
    intercept: bool
    error_bars: np.ndarray | None = None  # up to a factor
    groups: Located | None = None
    slopes: dict[str, np.ndarray] | None = None  # each group's own


def is_model(value: Any) -> bool:
    return not hasattr(value, "__array__") and any(
        hasattr(value, name) for name in ("predict", "params", "fit")
    )


def unpack(fitted: Any) -> LinearModel:
    model: Any = getattr(fitted, "model", None)
    kind = type(fitted if model is None else model)
    if model is None and kind.__name__ in (
        *_KNOWN,
        *SERIES_MODELS,
        "GLM",
        "Poisson",
        "NegativeBinomial",
    ):
        raise TypeError(f"this {kind.__name__} model has not been fitted: pass its fit()")
    regularised = "Regularized" in type(fitted).__name__ or "L1" in type(fitted).__name__
    if kind.__name__ not in _KNOWN or not kind.__module__.startswith("statsmodels") or regularised:
        refuse_model(fitted, kind, regularised)
    if model.endog is None:
        raise ValueError("this model's data have been removed by remove_data(): fit it again")
    design, labels = np.asarray(model.exog, float), labels_of(model)
    # `k_constant` is the user's word, and also counts a constant that dummies add up to.
    intercept = bool(np.any((np.ptp(design, axis=0) == 0) & (design[0] != 0)))
    ones = np.ones(len(design))
    intercept = intercept or (
        bool(model.k_constant) and np.allclose(design @ np.linalg.lstsq(design, ones)[0], 1)
    )
    found = LinearModel(
        Located(covariates_of(model), labels) or None,
        Located({response_name(model): model.endog}, labels),
        intercept,
    )
    if kind.__name__ == "MixedLM":
        return _with_groups(found, model, labels)
    weights = np.asarray(model.weights, float)
    if np.any(weights <= 0):
        raise ValueError("the model has rows of weight zero: fit it without them")
    return found._replace(error_bars=weights**-0.5 * np.ones(len(design)))


def covariates_of(model: Any) -> dict[str, np.ndarray]:
    """The design without its constant."""
    columns: dict[str, np.ndarray] = {}
    for name, column in zip(
        map(str, model.exog_names), np.asarray(model.exog, float).T, strict=False
    ):
        if np.ptp(column):
            columns[f"{name} ({len(columns) + 1})" if name in columns else name] = column
    return columns


def response_name(model: Any) -> str:
    """A binomial model may have two: its successes and its failures."""
    names = model.endog_names
    return str(names[0] if isinstance(names, list) else names)


def labels_of(model: Any) -> Any:
    """A pandas index stays one, so that other columns can be checked against it."""
    if model.data.row_labels is not None:
        return model.data.row_labels
    dropped = getattr(model.data, "missing_row_idx", [])
    return np.delete(np.arange(len(model.endog) + len(dropped)), dropped)


def _with_groups(found: LinearModel, model: Any, labels: Any) -> LinearModel:
    """Random effects become fixed ones, so that nothing is assumed of their law."""
    if model.k_vc:
        raise TypeError(
            "check cannot take a MixedLM with variance components (vc_formula): pass the data, "
            "with groups= the innermost grouping"
        )
    effects = np.asarray(model.exog_re, float).T
    names = model.data.exog_re_names or [f"random effect {j + 1}" for j in range(len(effects))]
    slopes = {
        f"slope in {name}": column
        for name, column in zip(names, effects, strict=True)
        if np.ptp(column)
    }
    return found._replace(groups=Located({"group": model.groups}, labels), slopes=slopes)
