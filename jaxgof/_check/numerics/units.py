"""The offset and the unit in which a model sees the responses."""

from typing import NamedTuple

import numpy as np

from jaxgof._core.runtime.tracing import Values


class Units(NamedTuple):
    """A model sees (y - offset) / unit, so that y's own offset and units cost no digits."""

    offset: float | np.ndarray = 0.0  # one a row for a curve, of which a model sees what is left
    unit: float = 1.0

    @classmethod
    def of(cls, y: np.ndarray) -> "Units":
        offset = float(np.median(y))
        deviations = abs(y - offset)
        return cls(offset, 2.0 ** np.round(np.log2(np.median(deviations[deviations > 0]))))

    def responses(self, y: np.ndarray) -> np.ndarray:
        return (y - self.offset) / self.unit

    def restored(self, values: Values) -> np.ndarray:
        return self.offset + self.unit * np.asarray(values)
