"""The integral of w_n^2 dF, exactly, by the identity in `tabulation`."""

import jax.numpy as jnp
from jax import Array

from ..._numerics.folds import Columns, Fold
from ..process import dot
from ..scan import Scan
from .sample import Sample, of_the_process


def _cvm(scan: Scan, sample: Sample) -> Array:
    def terms(row: Columns) -> Columns:
        named = scan.square_row(row, sample.one(row))
        return [*named.h, named.v]

    def outputs(row: Columns, above: Columns) -> Columns:
        named = scan.square_row(row, sample.one(row))
        pairs = [own + 2 * higher for own, higher in zip(terms(row), above, strict=True)]
        return [dot([*named.u, named.passed], pairs)]

    _, (total,) = sample.fold(Fold(terms, outputs, by_maximum=False), scan.mesh, scan.square)
    return total / sample.count


CVM = of_the_process(_cvm, jnp.add)
