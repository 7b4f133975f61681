"""The numbers behind a result's figure."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from jaxgof._check.diagnostics.description import match_quartiles
from jaxgof._check.display.records import MAX_POINTS, Histogram, Panels, Points, Summary
from jaxgof._check.kinds.kind import Kind
from jaxgof._check.models.with_bars import choose_model
from jaxgof._core.inference.calibration import MAX_AUTO_REFIT
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.refit import Null, Refit
from jaxgof._core.law.sketch import QUARTILES, Sketch, sketch
from jaxgof._core.numerics.rows import only
from jaxgof._core.progress import progress, stage
from jaxgof._core.runtime.precision import in_float64
from jaxgof._core.runtime.tracing import Values, namespace
from jaxgof._core.transform.process import process
from jaxgof._core.transform.statistics import PAPER

from .findings import Findings
from .fitting import Fitted

# So many refits give the band of a Q-Q plot; and so many past `MAX_AUTO_REFIT` rows.
_REFITS, _FEW_REFITS = 399, 79


@dataclass(frozen=True)
class _AtRanks:
    ranks: tuple[int, ...]

    def __call__(self, null: Null, residuals: Values) -> Values:
        tables, kept = null.tables, null.model.kept
        if tables.shape is not None:
            residuals = tables.shape.onto_base(residuals, kept)
        if tables.alignment is not None:
            residuals = tables.alignment(residuals, kept)
        return namespace(residuals).sort(only(residuals, kept, np.inf))[..., np.array(self.ranks)]


@in_float64
@progress()
def compute_panels(kind: Kind, summary: Summary, found: Findings) -> Panels:
    stage("drawing")
    law = sketch(found.plan.hypothesis.residual_law)
    ordered = np.sort(found.description.residuals[found.kept])
    ranks = _ranks_to_draw(len(ordered))
    quantiles = law.quantile((ranks + 0.5) / len(ordered))

    low, high = law.quantile(QUARTILES[::2])
    bulk = np.clip(ordered[[0, -1]], low - 5 * (high - low), high + 5 * (high - low))
    grid = np.linspace(min(bulk[0], 2 * low - high), max(bulk[1], 2 * high - low), 400)

    tested = ordered if found.description.rescaled else np.sort(found.fit.residuals[found.kept])
    points, processes = _processes(found.plan, law, tested, ranks)
    critical = PAPER.critical_values(found.plan.calibration.alpha / len(processes))
    usual = Panels(
        summary=summary,
        scatter=kind.scatter(found),
        histogram=_histogram(ordered, grid[0], grid[-1]),
        grid=grid,
        density=np.exp(law.logpdf(grid)),
        quantiles=quantiles,
        points=(Points("residuals", ".", quantiles, ordered[ranks]),),
        band=_band(kind, found, law, ranks),
        times=law.cdf(points),
        processes=processes,
        critical=float(critical) * found.calibrated.inflation**0.5,
    )
    return kind.panels(found, usual)


def _ranks_to_draw(n: int) -> np.ndarray:
    """Evenly spaced logits keep every one of the most extreme ranks."""
    if n <= MAX_POINTS:
        return np.arange(n)
    shares = expit(np.linspace(-1, 1, MAX_POINTS) * np.log(2 * n))
    return np.unique(np.minimum(n * shares, n - 1).astype(int))


def _histogram(residuals: np.ndarray, low: float, high: float) -> Histogram:
    n = len(residuals)
    counts, edges = np.histogram(residuals, int(np.clip(3 * n ** (1 / 3), 10, 80)), (low, high))
    beyond = n - counts.sum()
    label = f"residuals ({beyond:,} off the axis)" if beyond else "residuals"
    return Histogram(label, edges, counts / (n * np.diff(edges)))


def _band(kind: Kind, found: Findings, law: Sketch, ranks: np.ndarray) -> np.ndarray:
    """Where 95% of refits have their residuals of these ranks."""
    hypothesis, n = found.plan.hypothesis, found.kept.sum()
    chosen = choose_model(kind.choose, found.data, hypothesis)
    fitted = Fitted(found.data, hypothesis, chosen, found.fit, found.shape)
    null = kind.null(found.plan, fitted.without_allowance())
    wanted = np.concatenate([ranks, np.round(QUARTILES * (n - 1)).astype(int)])
    count = _REFITS if n <= MAX_AUTO_REFIT else _FEW_REFITS
    refits = Refit(_AtRanks(tuple(wanted))).many(null, count, found.plan.calibration.seed)
    refits, quartiles = refits[:, :-3], refits[:, -3:].T[..., None]
    if found.description.rescaled:
        refits = match_quartiles(law, refits, quartiles, not hypothesis.free_scale)
    return np.quantile(refits, [0.025, 0.975], axis=0)


def _processes(
    plan: Plan, law: Sketch, ordered: np.ndarray, ranks: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """w_n on both sides of every jump, and at enough points between to follow its drift."""
    between = law.quantile(expit(np.linspace(-12, 12, 400)))
    nudge = 1e-9 * np.ptp(law.quantile(QUARTILES))
    x = np.sort(np.concatenate([between, ordered[ranks] - nudge, ordered[ranks] + nudge]))
    tables, paths = plan.hypothesis.tables, {}
    for way, scan, sign in (("forward", tables.forward, 1), ("backward", tables.backward, -1)):
        if plan.statistic.direction in (way, "both"):
            paths[way] = np.asarray(process(scan, sign * ordered, sign * x))
    return x, paths
