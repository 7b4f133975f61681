"""Real data to try the test on."""

from importlib.resources import files

import numpy as np

__all__ = ["engel", "nile"]


def engel() -> tuple[np.ndarray, np.ndarray]:
    """Yearly income and food expenditure, in francs, of 235 Belgian working-class households.

    Collected by Ernst Engel (1857), used by Koenker and Bassett (1982, Econometrica 50, 43-61),
    and taken from statsmodels, which distributes it as public domain. The command line reads it
    as `example:engel`, with columns `income` and `foodexp`.
    """
    return _columns("engel")


def nile() -> tuple[np.ndarray, np.ndarray]:
    """The years 1871 to 1970, and the Nile's yearly flow at Aswan, in 1e8 cubic metres.

    From Cobb (1978, Biometrika 65, 243-251), and taken from statsmodels, which distributes it as
    public domain. The command line reads it as `example:nile`, with columns `year` and `volume`.
    """
    return _columns("nile")


def _columns(name: str) -> tuple[np.ndarray, np.ndarray]:
    with (files("jaxgof") / "data" / f"{name}.csv").open() as lines:
        x, y = np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)
    return x, y
