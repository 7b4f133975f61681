"""The integral of w_n^2 dF, exactly, by the identity in `tabulation`."""

from jaxgof._core.runtime.folds import Columns, Fold, sums_above
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.transform.limits import cvm_survival
from jaxgof._core.transform.process import dot
from jaxgof._core.transform.scan import Scan

from .sample import Limit, Sample, of_the_process


def pair_sums(run: Sample, scan: Scan) -> Columns:
    """Over a run of ranks: the sums of (U, d) and of (h, V), and what its own pairs add."""
    size = scan.size + 1

    def terms(row: Columns) -> Columns:
        return [*row[:size], run.one(row), *row[size : 2 * size - 1]]

    def outputs(row: Columns, above: Columns) -> Columns:
        pairs = zip(terms(row)[size:], above[size:], strict=True)
        return [dot(row[:size], [own + 2 * higher for own, higher in pairs])]

    totals, (own_pairs,) = run.fold(Fold(terms, outputs), scan.mesh, scan.square)
    return [*totals, own_pairs]


def over_all_pairs(sums: Columns) -> Values:
    """n times the statistic, from `pair_sums` of runs in ascending order."""
    *totals, pairs = sums
    if pairs.shape[-1] > 1:
        half = len(totals) // 2
        pairs = pairs + 2 * dot(totals[:half], sums_above(totals[half:])[1])
    return pairs.sum(axis=-1)


def _cvm(scan: Scan, sample: Sample) -> Values:
    return over_all_pairs(sample.by_runs(pair_sums, scan)) / sample.size


def cvm_of_paths(w: Values) -> Values:
    """By the trapezoidal rule."""
    return ((w**2).sum(axis=-1) - w[..., -1] ** 2 / 2) / w.shape[-1]


CVM = of_the_process(_cvm, Limit(cvm_survival, cvm_of_paths, added=True))
