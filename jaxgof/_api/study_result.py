"""What a study returns."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgof._check.display.tables import describe_rows
from jaxgof._core.inference.limit_calibration import limit_critical_values
from jaxgof._core.inference.plan import Hypothesis
from jaxgof._core.inference.ranking import combine
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.transform.statistics import Statistic, split_parts

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Study:
    """The outcome of `study`.

    Attributes:
        table: One dict for each kind of errors, bandwidth, statistic and level. `rejection_rate`
            uses the limit law or refits (None if neither applies); `adjusted_power` uses
            `critical_value`, the simulated null quantile. Each has a standard error, `..._se`.
        distributions: The statistics, by kind of errors: (replications, bandwidths, statistics).
    """

    table: list[dict[str, Any]]
    distributions: dict[str, np.ndarray]

    @property
    def null_distribution(self) -> np.ndarray:
        """The statistics under the law: (replications, bandwidths, statistics)."""
        return self.distributions["null"]

    def to_pandas(self) -> "DataFrame":
        """The table as a `pandas.DataFrame`. Needs pandas."""
        import pandas

        return pandas.DataFrame(self.table)

    def __repr__(self) -> str:
        return describe_rows(self.table).text()

    def _repr_html_(self) -> str:
        return describe_rows(self.table).html()


def summarise(
    hypothesis: Hypothesis,
    names: list[str],
    labels: list[Any],
    statistics: tuple[Statistic, ...],
    levels: np.ndarray,
    values: np.ndarray,
    pvalues: np.ndarray | None,
) -> Study:
    """`pvalues` are (replications, errors, bandwidths, statistics), and `values` their parts."""
    if any(each.combined for each in statistics):
        pairs = zip(statistics, split_parts(statistics, values), strict=True)
        values = np.stack([_against_the_null(*pair) for pair in pairs], axis=-1)
    count = len(values)
    ordered = np.sort(np.moveaxis(values, 0, -1))
    limits = [
        None
        if pvalues is not None or not each.definition.transformed
        else limit_critical_values(hypothesis, each, levels)
        for each in statistics
    ]

    def above(sample: np.ndarray, value: float) -> float:
        return float(1 - np.searchsorted(sample, value, side="right") / count)

    def error(rate: float) -> float:
        return float(np.sqrt(rate * (1 - rate) / count))

    table = []
    for e, b, s, a in product(*map(range, (*ordered.shape[:3], len(levels)))):
        sample, level, limit = ordered[e, b, s], float(levels[a]), limits[s]
        rate = None if limit is None else above(sample, limit[a])
        if pvalues is not None:
            rate = float(np.mean(pvalues[:, e, b, s] <= level))
        # The critical value is itself simulated: move it by one standard error either way.
        ranks = np.ceil(count * (1 - level + error(level) * np.array([-1, 0, 1])) - 1e-9) - 1
        low, critical, high = ordered[0, b, s][np.clip(ranks.astype(int), 0, count - 1)]
        power = above(sample, critical)
        drift = (above(sample, low) - above(sample, high)) / 2
        table.append(
            {
                "errors": names[e],
                "bandwidth": labels[b],
                "statistic": statistics[s].name,
                "alpha": level,
                "rejection_rate": rate,
                "rejection_rate_se": None if rate is None else error(rate),
                "adjusted_power": power,
                "adjusted_power_se": float(np.hypot(error(power), drift)) if e else 0.0,
                "critical_value": float(critical),
            }
        )
    return Study(table=table, distributions=dict(zip(names, values.swapaxes(0, 1), strict=True)))


def _against_the_null(statistic: Statistic, parts: Values) -> np.ndarray:
    """One value from a statistic's parts, which are ranked among the study's own null samples."""
    values = np.array(parts[..., 0])
    for e, b in np.ndindex(values.shape[1:]) if statistic.combined else ():
        values[:, e, b] = combine(
            statistic.definition.shares, parts[:, e, b], parts[:, 0, b], e > 0
        )
    return values
