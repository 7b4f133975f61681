"""The tests' reference values of w_n, from the paper's definition (2.2) in 120-digit arithmetic.

This shares no code with the package.
Usage: python -m benchmarks.accuracy.reference_values [LAW ...]
"""

import json
import sys
from itertools import groupby, pairwise
from pathlib import Path

from mpmath import mp, mpf

from benchmarks.harness import record

mp.dps = 120
ORDER, HUBER, SHIFT = 16, mpf("1.345"), mpf("1.5")
# The log-density up to a constant, the score -f'/f (its right limit at a kink), and the kinks.
LAWS = {
    "normal": (lambda x: -(x**2) / 2, lambda x: x, ()),
    "logistic": (lambda x: -2 * mp.log(mp.cosh(x / 2)), lambda x: mp.tanh(x / 2), ()),
    "laplace": (lambda x: -abs(x), lambda x: mpf(1 if x >= 0 else -1), (0,)),
    "t3": (lambda x: -2 * mp.log(3 + x**2), lambda x: 4 * x / (3 + x**2), ()),
    "cauchy": (lambda x: -mp.log(1 + x**2), lambda x: 2 * x / (1 + x**2), ()),
    "gumbel": (lambda x: -x - mp.exp(-x), lambda x: 1 - mp.exp(-x), ()),
    "huber": (
        lambda x: -(x**2) / 2 if abs(x) <= HUBER else HUBER**2 / 2 - HUBER * abs(x),
        lambda x: max(-HUBER, min(x, HUBER)),
        (-HUBER, HUBER),
    ),
    "bimodal": (
        lambda x: mp.log(mp.cosh(SHIFT * x)) - x**2 / 2,
        lambda x: x - SHIFT * mp.tanh(SHIFT * x),
        (),
    ),
    "gamma5": (lambda x: 4 * mp.log(x + 5) - x, lambda x: 1 - 4 / (x + 5), ()),
}


def gauss_rule():
    """Nodes on [0, 1], and for 0 and each node, the weights of the integral from there to 1."""
    nodes = [(x + 1) / 2 for x in mp.gauss_quadrature(ORDER, "legendre")[0]]
    to_powers = mp.matrix([[x**k for k in range(ORDER)] for x in nodes]) ** -1
    integrals = mp.matrix(
        [[(1 - x ** (k + 1)) / (k + 1) for k in range(ORDER)] for x in (mpf(0), *nodes)]
    )
    return nodes, (integrals * to_powers).tolist()


def panel_ends(log_density, score, kinks, residuals):
    """Out to where the mass is negligible beside that at the furthest residual."""
    ends = {mpf(0), *residuals, *map(mpf, kinks)}
    # Just left of a kink Gamma is nearly singular.
    ends |= {kink - mpf(3) ** -k for kink in kinks[-1:] for k in range(1, 36)}
    for way, furthest in ((-1, min(residuals)), (1, max(residuals))):
        x, floor = mpf(0), log_density(furthest) + mp.log(abs(furthest)) - 45
        while way * (x - furthest) < 0 or log_density(x) + mp.log(abs(x)) > floor:
            x += way * min(max(1, abs(x)) / 2, 2 / (abs(score(x)) + mpf(10) ** -99))
            ends.add(x)
    return sorted(ends)


def compensator(law, scale, residuals):
    """h, and at every residual x the integral of Gamma^-1 h dF up to x."""
    log_density, score, kinks = LAWS[law]
    size, (nodes, (weights, *onward)) = 2 + scale, gauss_rule()

    def h(x):
        return [mpf(1), score(x), x * score(x) - 1][:size]

    pairs = [(i, j) for i in range(size) for j in range(i + 1)]
    beyond, gains = mp.zeros(size), []
    for low, high in reversed(list(pairwise(panel_ends(log_density, score, kinks, residuals)))):
        points = [low + (high - low) * node for node in nodes]
        masses, rows = [(high - low) * mp.exp(log_density(x)) for x in points], list(map(h, points))
        products = {
            (i, j): [m * row[i] * row[j] for m, row in zip(masses, rows, strict=True)]
            for i, j in pairs
        }

        def gamma(rule, beyond=beyond, products=products):
            found = beyond.copy()
            for (i, j), values in products.items():
                found[i, j] = found[j, i] = beyond[i, j] + mp.fdot(rule, values)
            return found

        gain = mp.zeros(size, 1)
        for rule, weight, mass, row in (
            zip(onward, weights, masses, rows, strict=True) if high <= max(residuals) else ()
        ):
            # Where Gamma is singular, any generalised inverse gives the same w_n (lemma 2.1).
            matrix = gamma(rule)
            gain += (
                weight
                * mass
                * mp.lu_solve(matrix + mp.eye(size) * matrix[0, 0] * mpf(10) ** -80, row)
            )
        beyond = gamma(weights)
        gains.append((high, gain))
    total, integrals = mp.zeros(size, 1), {}
    for high, gain in reversed(gains):
        integrals[high] = total = total + gain
    return h, integrals


def process(h, integrals, residuals):
    """w_n at each residual, and its largest size over both one-sided limits."""
    rows, root = [h(e) for e in residuals], mp.sqrt(len(residuals))
    values = [
        sum(
            (e <= x) - mp.fdot(row, integrals[min(x, e)])
            for e, row in zip(residuals, rows, strict=True)
        )
        / root
        for x in residuals
    ]
    before = [w - residuals.count(x) / root for w, x in zip(values, residuals, strict=True)]
    return [*values, max(map(abs, values + before))]


if __name__ == "__main__":
    stored = json.loads((Path(__file__).parents[2] / "tests/data/transform.json").read_text())
    worst = 0
    for (law, scale), group in groupby(stored, lambda case: (case["law"], case["scale"])):
        if law not in (sys.argv[1:] or LAWS):
            continue
        samples = [
            ([mpf(repr(e)) for e in case["residuals"]], [*case["w"], case["W"]]) for case in group
        ]
        tables = compensator(law, scale, sorted({e for residuals, _ in samples for e in residuals}))
        error = max(
            abs(found - value) / max(1, abs(value))
            for residuals, expected in samples
            for found, value in zip(process(*tables, residuals), expected, strict=True)
        )
        worst = max(worst, error)
        record(f"{law}, scale {scale}: {mp.nstr(error, 2)}")
    sys.exit(0 if worst < 1e-10 else f"the stored values differ by {mp.nstr(worst, 2)}")
