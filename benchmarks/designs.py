"""Regressions as people have them. Each maps a generator to covariates, a mean and a spread."""

from functools import cache
from typing import NamedTuple

import numpy as np
from statsmodels import datasets


class Design(NamedTuple):
    kind: str  # smooth, hard or dependent
    make: object
    options: tuple = ()
    memory: float = 0.0  # the errors' AR(1) coefficient


def curve(n, mean, sd, draw=lambda rng, n: rng.uniform(size=n)):
    def make(rng):
        x = draw(rng, n)
        return x, mean(x), sd(x) if callable(sd) else sd

    return make


def skewed(rng, n):
    return rng.lognormal(0, 1.5, n)


def even(rng, n):
    return np.linspace(0, 1, n)


def cube(d):
    return lambda rng, n: rng.uniform(size=(n, d))


def peak(x, at, width):
    return 1 / (1 + ((x - at) / width) ** 2)


@cache
def public(name, *columns):
    """Covariates from the public data sets that statsmodels distributes."""
    return getattr(datasets, name).load_pandas().data[list(columns)].dropna().to_numpy(float)


def real(name, columns, mean, sd, rows=None):
    return curve(None, mean, sd, lambda rng, n: np.squeeze(public(name, *columns)[:rows]))


def grouped(n, d, shares, mean, sd):
    def make(rng):
        x, group = rng.uniform(size=(n, d)), rng.choice(len(shares), n, p=shares / np.sum(shares))
        columns = {f"x{j}": x[:, j] for j in range(d)} | {"group": group.astype(str)}
        return columns, mean(x, group), sd(x, group) if callable(sd) else sd

    return make


def six(x, group):
    bends = np.sin(5 * x[:, 0]) + 4 * (x[:, 1] - 0.5) ** 2 + np.exp(2 * x[:, 2]) / 3
    return bends + x[:, 3] + np.array([0, 1, -0.5, 2])[group]


def doppler(x):
    return np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05))


def wave(x):
    return np.sin(6 * x)


TUNED = {
    "line, 30": Design("smooth", curve(30, lambda x: 2 * x, 0.3)),
    "wave, 60": Design("smooth", curve(60, wave, 0.3)),
    "exp, 200": Design("smooth", curve(200, lambda x: np.exp(2 * x), 0.5)),
    "wave, 1,000": Design("smooth", curve(1000, lambda x: np.sin(12 * x), 0.3)),
    "wave, 5,000": Design("smooth", curve(5000, wave, 0.3)),
    "three covariates, 300": Design(
        "smooth", curve(300, lambda x: np.sin(4 * x).sum(1), 0.3, cube(3))
    ),
    "six and a factor, 500": Design("smooth", grouped(500, 6, np.ones(4), six, 0.4)),
    "a factor alone, 150": Design("smooth", grouped(150, 0, np.ones(6), lambda x, g: g % 4, 0.5)),
    "linear, 20 columns, 100": Design(
        "smooth", curve(100, lambda x: x.sum(1), 0.3, cube(20)), (("model", "linear"),)
    ),
    "sigmoid, 150": Design(
        "smooth", curve(150, lambda x: np.tanh(2 * x), 0.2, lambda rng, n: rng.normal(size=n))
    ),
    "fifty covariates, 1,000": Design(
        "smooth", curve(1000, lambda x: wave(x[:, :3]).sum(1) + x[:, 3:9].sum(1), 0.5, cube(50))
    ),
    "log, sd 0.1, 400": Design("hard", curve(400, np.log, 0.1, skewed)),
    "log, sd 0.3, 400": Design("hard", curve(400, np.log, 0.3, skewed)),
    "peaks, 600": Design(
        "hard",
        curve(600, lambda x: x + 3 * peak(x, 0.3, 0.008) + 1.5 * peak(x, 0.7, 0.02), 0.1, even),
    ),
    "step, 400": Design("hard", curve(400, lambda x: 1.0 * (x > 0.5), 0.1)),
    "Doppler, 400": Design("hard", curve(400, doppler, 0.05)),
    "growing spread, 400": Design("hard", curve(400, lambda x: x, lambda x: 0.2 + 0.4 * x)),
    "Engel's incomes, 235": Design(
        "hard", real("engel", ["income"], lambda x: 2 * x**0.85, lambda x: x / 12)
    ),
    "product, 400": Design(
        "hard", curve(400, lambda x: 4 * x[:, 0] * x[:, 1] + wave(x[:, 0]), 0.2, cube(2))
    ),
    "slopes by group, 300": Design(
        "hard", grouped(300, 1, np.ones(3), lambda x, g: np.sin(3 * x[:, 0] * (1 + g)), 0.2)
    ),
    "spreads by group, 300": Design(
        "hard", grouped(300, 1, np.ones(4), lambda x, g: x[:, 0] + g, lambda x, g: 0.2 * 1.7**g)
    ),
    "stairs on a slope, 500": Design("hard", curve(500, lambda x: np.floor(4 * x) - 2 * x, 0.15)),
    "cusp, 300": Design("hard", curve(300, lambda x: 3 * np.sqrt(abs(x - 0.4)), 0.1)),
    "hill in a plane, 600": Design(
        "hard", curve(600, lambda x: 2 * np.exp(-12 * ((x - 0.5) ** 2).sum(1)), 0.2, cube(2))
    ),
    "AR(0.6), 200": Design("dependent", curve(200, wave, 0.3, even), memory=0.6),
    "AR(0.95), 200": Design("dependent", curve(200, wave, 0.3, even), memory=0.95),
}
# These played no part in choosing the method.
HELD_OUT = {
    "five doses, 100": Design(
        "smooth", curve(100, np.log1p, 0.2, lambda rng, n: rng.choice([0, 1, 3, 10, 30], n))
    ),
    "survey ages and incomes, 944": Design(
        "hard",
        real(
            "anes96",
            ["age", "income", "popul"],
            lambda x: np.sin(x[:, 0] / 15) + x[:, 1] / 10 + np.log1p(x[:, 2]) / 3,
            0.3,
        ),
    ),
    "rare levels, spread by mean, 400": Design(
        "hard",
        grouped(
            400,
            2,
            1 / np.arange(1, 31) ** 1.5,
            lambda x, g: 2 + 3 * x.sum(1) + g % 3,
            lambda x, g: (2 + 3 * x.sum(1) + g % 3) / 12,
        ),
    ),
    "hinge, 250": Design("hard", curve(250, lambda x: 8 * np.maximum(x - 0.6, 0), 0.1)),
    "sawtooth, 500": Design("hard", curve(500, lambda x: 3 * x % 1, 0.08)),
    "cube root through zero, 350": Design("hard", curve(350, lambda x: np.cbrt(x - 0.55), 0.06)),
    "a dip, and a jump in another covariate, 450": Design(
        "hard",
        curve(
            450, lambda x: (x[:, 1] > 0.3) - 2 * np.exp(-abs(x[:, 0] - 0.6) / 0.04), 0.15, cube(2)
        ),
    ),
    "AR(0.8) beside a covariate, 300": Design("dependent", curve(300, wave, 0.3), memory=0.8),
}
