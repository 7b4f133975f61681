"""The data behind a fitted statsmodels regression."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .columns import Located, named_parts
from .data import Unsaved
from .other_models import refuse_model

SERIES_MODELS = ("ARIMA", "SARIMAX", "AutoReg")
_KNOWN = ("OLS", "WLS", "MixedLM")


class FittedRegression(NamedTuple):
    x: Located | None  # the design without its constant
    y: Located
    intercept: bool
    error_bars: np.ndarray | None = None  # up to a factor
    groups: Located | None = None
    slopes: dict[str, np.ndarray] | None = None  # each group's own
    model: Any = "linear"  # or a curve, or a function, as `check` takes them
    expand: Unsaved | None = None
    group_effects: np.ndarray | None = None  # a mixed model's, standardised
    has_fixed_groups: bool = False


def is_model(value: Any) -> bool:
    return not hasattr(value, "__array__") and any(
        hasattr(value, name) for name in ("predict", "params", "fit")
    )


def unpack(fitted: Any) -> FittedRegression:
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
    covariates = covariates_of(model)
    if getattr(fitted, "regularized", False):  # fitted again, without the columns that it dropped
        dropped = np.asarray(fitted.params) == 0
        covariates = covariates_of(model, ~dropped)
        intercept = intercept and not np.any(dropped & (np.ptp(design, axis=0) == 0))
    found = FittedRegression(
        x=Located(covariates, labels) or None,
        y=Located({response_name(model): model.endog}, labels),
        intercept=intercept,
        expand=expansion_of(model),
    )
    if kind.__name__ == "MixedLM":
        found = _with_groups(found, model, labels)
        return found._replace(group_effects=_standardised_intercepts(fitted))
    # OLS keeps any weights that it is given, and ignores them.
    weights = np.asarray(model.weights if kind.__name__ == "WLS" else 1.0, float)
    if np.any(weights <= 0):
        raise ValueError("the model has rows of weight zero: fit it without them")
    return found._replace(error_bars=weights**-0.5 * np.ones(len(design)))


def covariates_of(model: Any, wanted: Any = None) -> dict[str, np.ndarray]:
    """The design without its constant."""
    design, columns = np.asarray(model.exog, float), dict[str, np.ndarray]()
    for j, (name, column) in enumerate(zip(_names_of(model), design.T, strict=False)):
        if np.ptp(column) and (wanted is None or wanted[j]):
            columns[f"{name} ({len(columns) + 1})" if name in columns else name] = column
    return columns


def _names_of(model: Any) -> list[str]:
    """Return the names of the design's columns, and of any further parameters after them.

    A model of two parts lists the parameters of its zeros first, and those are left out.
    """
    names = model.exog_names[getattr(model, "k_inflate", 0) :]
    if hasattr(model, "model2"):  # a hurdle model, whose parts have lost any frame's names
        names = getattr(model.data.orig_exog, "columns", model.model2.exog_names)
    return list(map(str, names))


def expansion_of(model: Any) -> Unsaved:
    return Unsaved(partial(_expanded, model))


def _expanded(model: Any, x: Any) -> Any:
    """New rows as the model's own `predict` takes them, or just its covariates."""
    names = _names_of(model)[: np.shape(model.exog)[1]]
    if not (hasattr(x, "columns") or hasattr(x, "keys")):
        whole = np.ndim(x) == 2 and np.shape(x)[1] == len(names)
        return dict(zip(names, np.transpose(x), strict=True)) if whole else x
    if (
        spec := getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    ) is None:
        return x
    import pandas  # statsmodels has imported it

    frame = x if isinstance(x, pandas.DataFrame) else pandas.DataFrame(dict(named_parts("x", x)))
    try:
        if hasattr(spec, "get_model_matrix"):
            return spec.get_model_matrix(frame, na_action="raise")
        from patsy import dmatrix

        return dmatrix(spec, frame, NA_action="raise", return_type="dataframe")
    except Exception as error:  # each formula library has errors of its own
        raise ValueError(
            f"the model's formula cannot take these rows: {str(error).splitlines()[0]}"
        ) from error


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


def _with_groups(found: FittedRegression, model: Any, labels: Any) -> FittedRegression:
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


def _standardised_intercepts(fitted: Any) -> np.ndarray | None:
    """Each group's predicted intercept over its sd: z' V^-1 r / sqrt(z' V^-1 z)."""
    model, effects = fitted.model, []
    design, covariance = np.asarray(model.exog_re, float), np.asarray(fitted.cov_re) / fitted.scale
    constant = np.flatnonzero(np.ptp(design, axis=0) == 0)
    if not len(constant):
        return None
    residuals = model.endog - model.exog @ np.asarray(fitted.fe_params)
    for rows in model.row_indices.values():
        gram, sums = design[rows].T @ design[rows], design[rows].T @ residuals[rows]
        solved = np.linalg.solve(
            np.eye(len(gram)) + gram @ covariance, np.column_stack([sums, gram])
        )
        effects.append(solved[constant[0], 0] / np.sqrt(solved[constant[0], 1 + constant[0]]))
    return np.array(effects)
