"""Curves against NIST's Statistical Reference Datasets, from their second start.

Usage: python -m benchmarks.accuracy.nist_curves FOLDER
That holds the .dat files for nonlinear regression
"""

import re
import sys
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax.numpy import arctan, cos, exp, pi, sin

import jaxgof
from benchmarks.harness import record


def decays(x, *b):
    return sum(height * exp(-rate * x) for height, rate in zip(b[::2], b[1::2], strict=True))


def peaks(x, *b):
    return decays(x, *b[:2]) + sum(b[j] * exp(-(((x - b[j + 1]) / b[j + 2]) ** 2)) for j in (2, 5))


def rational(x, *b):
    half = len(b) // 2 + 1
    return jnp.polyval(jnp.array(b[:half][::-1]), x) / jnp.polyval(
        jnp.array([*b[half:][::-1], 1]), x
    )


def cycles(x, *b):
    waves = zip((12, b[3], b[6]), b[1::3], b[2::3], strict=True)
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in waves)


CURVES = {
    "Chwirut": lambda x, a, b, c: exp(-a * x) / (b + c * x),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": cycles,
    "Gauss": peaks,
    "Hahn": rational,
    "Kirby": rational,
    "Lanczos": decays,
    "MGH17": lambda x, a, b, c, d, e: a + b * exp(-x * d) + c * exp(-x * e),
    "Misra1a": lambda x, a, b: a * (1 - exp(-b * x)),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[0] * exp(-c * x[1]),
    "Roszman": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for path in sorted(Path(sys.argv[1]).glob("*.dat")):
        lines = re.findall(r"b\d+ =(.*)", path.read_text())
        _, start, certified, errors = np.array([line.split() for line in lines], float).T
        table = np.loadtxt(path, skiprows=60)
        y = np.log(table[:, 0]) if path.stem == "Nelson" else table[:, 0]
        curve = jaxgof.Curve(next(f for key, f in CURVES.items() if key in path.stem), start)
        try:
            found = jaxgof.check(table[:, 1:], y, model=curve, scale="constant", replications=99)
        except ValueError as error:
            record(f"{path.stem}: {error}")
            continue
        fitted = found.to_dict()["method"]["curve"]
        gaps = [
            max(abs([each[key] for each in fitted] / expected - 1))
            for key, expected in (("estimate", certified), ("standard_error", errors))
        ]
        record(f"{path.stem}: parameters off by {gaps[0]:.0e}, standard errors by {gaps[1]:.0e}")
