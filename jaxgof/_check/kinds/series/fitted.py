"""The innovations of a fitted time-series model, standardised as its own package does."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxgof._check.inputs.columns import Located
from jaxgof._check.inputs.data import Data, prepare_data
from jaxgof._check.inputs.fitted_models import SERIES_MODELS

from .filtering import Filter


def is_series_model(fitted: Any) -> bool:
    kind = type(getattr(fitted, "model", None))
    package = kind.__module__.partition(".")[0]
    return package == "arch" or (package == "statsmodels" and kind.__name__ in SERIES_MODELS)


def innovations_of(fitted: Any) -> tuple[Data, Filter]:
    model, kind = fitted.model, type(fitted.model).__name__
    if by_arch := hasattr(fitted, "conditional_volatility"):
        y, index, name = (
            np.asarray(model.y, float),
            getattr(model.y, "index", None),
            getattr(model.y, "name", None),
        )
        errors, sizes = np.asarray(fitted.resid), np.asarray(fitted.conditional_volatility)
        kind, start = f"{model.name} with {model.volatility.name}", 0
    elif model.endog is None:
        raise ValueError("this model's data have been removed by remove_data(): fit it again")
    else:
        y, index, name = np.ravel(model.endog), model.data.row_labels, model.endog_names
        errors, sizes, start = np.asarray(fitted.resid), np.ones(len(y)), len(y) - len(fitted.resid)
        if kind != "AutoReg":
            if fitted.filter_results.memory_no_forecast:
                raise ValueError(
                    "a model fitted with low_memory=True keeps no innovations: fit it without"
                )
            sizes = np.sqrt(fitted.filter_results.forecasts_error_cov[0, 0])
            start = max(fitted.loglikelihood_burn, fitted.nobs_diffuse)
        errors = np.r_[np.zeros(len(y) - len(errors)), errors]
    labels: Any = np.arange(len(y)) if index is None else index[len(index) - len(y) :]
    labels = np.asarray(
        labels.to_timestamp() if hasattr(labels, "freqstr") and labels.dtype.kind != "M" else labels
    )
    if labels.dtype.kind == "M" and np.all(labels == labels.astype("datetime64[D]")):
        labels = labels.astype("datetime64[D]")
    known = np.isfinite(errors + sizes) & (np.arange(len(y)) >= start)
    # After a missing start, the first values still meet the filter's diffuse prior.
    known &= ~(sizes > 100 * np.median(sizes[known])) | by_arch
    errors, sizes = np.where(known, errors, 0), np.where(known, sizes, np.median(sizes[known]))
    innovations = Located(
        {str(name or "y"): np.where(np.isnan(y), np.nan, errors)},
        labels,
        "date" if labels.dtype.kind == "M" else "time",
    )
    data = prepare_data(None, innovations, "omit", error_bars=sizes if np.ptp(sizes) else None).data
    present = ~np.isnan(y)
    applied = Filter([f"your {kind}"], open_volatility=by_arch and data.error_bars is not None)
    return replace(data, recorded=y[present], testable=known[present]), applied
