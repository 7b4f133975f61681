"""Ways to make dependent or censored data, which several tests share."""

import numpy as np
from scipy import signal

from jaxgof import Intervals


def autoregression(errors, memory):
    """Return an AR(1) series with this correlation at lag 1, and the variance of the errors."""
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], errors)


def censored_at(limit, y):
    return Intervals.censored(np.minimum(y, limit), right=y > limit)
