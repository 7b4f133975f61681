"""Real data to try the test on."""

from importlib.resources import files

import numpy as np

__all__ = ["engel"]


def engel() -> tuple[np.ndarray, np.ndarray]:
    """Yearly income and food expenditure, in francs, of 235 Belgian working-class households.

    Collected by Ernst Engel (1857), used by Koenker and Bassett (1982, Econometrica 50, 43-61),
    and taken from statsmodels, which distributes it as public domain. The command line reads it
    as `example:engel`, with columns `income` and `foodexp`.
    """
    with (files("jaxgof") / "data" / "engel.csv").open() as lines:
        income, food = np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)
    return income, food
