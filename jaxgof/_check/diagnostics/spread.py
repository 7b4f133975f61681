"""A spread that changes, where it was taken to be constant."""

from collections.abc import Iterator

import numpy as np

from jaxgof._core.wording import call, option

from .evidence import Diagnostic, Evidence

_PARTS, _FALSE_ALARMS = 4, 1e-3
# Spreads that differ by less leave the law of the residuals all but unchanged.
_HARMLESS_RATIO = 1.15


def not_followed(evidence: Evidence) -> Iterator[Diagnostic]:
    """A Kruskal-Wallis test of |residual| across quarters of each covariate."""
    if evidence.choose.follows_spread:
        return
    rows = evidence.scanned_rows
    names, sizes = evidence.data.x_names, abs(evidence.deviations[rows])
    for name, column in zip(names, evidence.data.x[rows].T, strict=True):
        cuts = np.quantile(column, np.arange(1, _PARTS) / _PARTS)
        labels = np.searchsorted(cuts, column) + np.searchsorted(cuts, column, side="right")
        labels = np.where(np.bincount(labels)[labels] > len(sizes) / 20, labels, labels // 2 * 2)
        parts = [sizes[labels == label] for label in np.flatnonzero(np.bincount(labels) >= 5)]
        medians = [np.median(part) for part in parts]
        if len(parts) < 2 or max(medians) <= _HARMLESS_RATIO * min(medians):
            continue
        from scipy.stats import kruskal  # slow to import

        if kruskal(*parts).pvalue < _FALSE_ALARMS / len(names):
            message = (
                f"the spread of the residuals changes with {name}, which by itself can reject "
                "the law"
            )
            remedy = (
                f"{option('scale', 'local')}, or {call('check')}"
                if evidence.by_kernel
                else option("scale", "auto")
            )
            yield Diagnostic("changing_spread", message, f"use {remedy}", True)
            return
