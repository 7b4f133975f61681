"""The paper's Table 1 study in jaxgof, in parallel Numba and in NumPy."""

import math

import numba
import numpy as np
from scipy import special

from benchmarks.harness import best_times, describe_machine, record, sized, timed
from benchmarks.speed.numba_normal import LIMIT, PER_UNIT, g_table, w_statistic
from jaxgof._api.paper import BANDWIDTHS, paper_study

TABLE, WIDTHS = g_table(scale=False), np.array(BANDWIDTHS)


@numba.njit(parallel=True, fastmath=True)
def numba_residuals(replications, n, widths):
    residuals = np.empty((replications, 2, len(widths), n))
    for r in numba.prange(replications):
        # Sorted uniforms from exponential spacings; then which of them get Laplace errors.
        spacings = np.cumsum(np.random.standard_exponential(n + 1))
        x = 2 * spacings[:n] / spacings[n]
        y, sums = np.empty((2, n)), np.zeros((2, n + 1))
        left = n // 5
        for i in range(n):
            laplace = np.random.random() * (n - i) < left
            left -= laplace
            trend = math.exp(x[i])
            y[0, i] = trend + np.random.standard_normal()
            y[1, i] = trend + (
                np.random.laplace(0, 0.5**0.5) if laplace else np.random.standard_normal()
            )
            sums[0, i + 1], sums[1, i + 1] = sums[0, i] + y[0, i], sums[1, i] + y[1, i]
        for b, width in enumerate(widths):
            first = stop = 0
            for i in range(n):
                while x[i] - x[first] > width:
                    first += 1
                while stop < n and x[stop] - x[i] <= width:
                    stop += 1
                for e in range(2):
                    residuals[r, e, b, i] = y[e, i] - (sums[e, stop] - sums[e, first]) / (
                        stop - first
                    )
    return residuals


@numba.njit(parallel=True, fastmath=True)
def numba_statistics(ordered, table):
    values, n = np.empty((len(ordered), 2)), ordered.shape[1]
    for row in numba.prange(len(ordered)):
        gap = 0.0
        for i in range(n):
            gap = max(gap, abs(n * math.erfc(-ordered[row, i] * 0.5**0.5) / 2 - i - 0.5))
        values[row, 0], values[row, 1] = (gap + 0.5) / n**0.5, w_statistic(ordered[row], table)
    return values


def numba_study(replications, n=200):
    """NumPy's vectorised sort, between two parallel loops, beats Numba's own sort by far."""
    parts = []
    for _ in range(replications // 500):
        residuals = numba_residuals(500, n, WIDTHS).reshape(-1, n)
        residuals.sort()
        parts.append(numba_statistics(residuals, TABLE))
    return np.concatenate(parts).reshape(replications, 2, len(WIDTHS), 2)


def numpy_chunk(rng, size, n):
    x = np.sort(rng.uniform(0, 2, (size, n)))
    errors = rng.normal(size=(2, size, n))
    errors[1, :, : n // 5] = rng.laplace(0, 0.5**0.5, (size, n // 5))
    errors[1] = rng.permuted(errors[1], axis=1)
    y = (np.exp(x) + errors).reshape(2, -1)
    # Rows laid end to end, far apart, share one search and one running sum.
    line = (x + 4 * np.arange(size)[:, None]).ravel()
    sums = np.pad(y.cumsum(axis=1), ((0, 0), (1, 0)))
    values = np.empty((2, size, len(WIDTHS), 2))
    for b, width in enumerate(WIDTHS):
        first, stop = np.searchsorted(line, [line - width, line + width])
        e = np.sort((y - (sums[:, stop] - sums[:, first]) / (stop - first)).reshape(2, size, n))
        values[:, :, b, 0] = abs(n * special.ndtr(e) - np.arange(n) - 0.5).max(axis=-1) + 0.5
        t, cell = np.modf((e.clip(-LIMIT, LIMIT - 1e-9) + LIMIT) * PER_UNIT)
        cell = cell.astype(int)
        g0, g1 = (
            ((c[0][cell] * t + c[1][cell]) * t + c[2][cell]) * t + c[3][cell]
            for c in TABLE.transpose(1, 2, 0)
        )
        above = e.sum(axis=-1, keepdims=True) - e.cumsum(axis=-1)
        w = np.cumsum(1 - g0 - g1 * e, axis=-1) - g0 * np.arange(n)[::-1] - g1 * above
        values[:, :, b, 1] = abs(w - 0.5).max(axis=-1) + 0.5
    return values.swapaxes(0, 1) / np.sqrt(n)


def numpy_study(replications, n=200):
    rng = np.random.default_rng(0)
    return np.concatenate([numpy_chunk(rng, 100, n) for _ in range(replications // 100)])


def jaxgof_study(replications, n=200):
    return np.stack(list(paper_study(replications, 0, n).distributions.values()), axis=1)


if __name__ == "__main__":
    describe_machine()
    programs = {"Numba": numba_study, "NumPy": numpy_study, "jaxgof": jaxgof_study}
    rivals = {name: lambda run=run: run(sized(10_000, 2000)) for name, run in programs.items()}
    first = {name: timed(run) for name, run in rivals.items()}
    medians = [np.median(run(), axis=0) for run in rivals.values()]
    np.testing.assert_allclose(medians[:2], [medians[2]] * 2, rtol=sized(0.03, 0.1))
    times = best_times(rivals, rounds=7)
    for name, seconds in times.items():
        record(
            f"{name:7} {seconds:6.3f} s  {seconds / times['Numba']:5.2f} times Numba; "
            f"first call {first[name] - seconds:4.1f} s more"
        )
    for replications, n in (
        (10_000, 50),
        (10_000, 800),
        (10_000, 3200),
        (1000, 200),
        (100_000, 200),
    ):
        run = {"jaxgof": lambda size=(replications, n): jaxgof_study(*size)}
        ratio = best_times(run, rounds=2)["jaxgof"] / times["jaxgof"]
        record(f"{replications:7,} replications of n = {n:4}: {ratio:5.2f} times as long")
