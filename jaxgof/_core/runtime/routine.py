"""Noticing a loop of like tests, for which one whole program is up to twice as fast as stages."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from jaxgof._core.progress import stage

# A loop is so many calls of one law and size, each with at least so many replications.
_CALLS_IN_A_LOOP, _MANY_REPLICATIONS = 3, 500
_REMEMBERED = 100

_calls = Counter[Hashable]()
_compiled = set[Hashable]()


def repays_compiling(replication: Hashable, operands: Any, count: int, law: Hashable) -> bool:
    """Calls are counted by law, so that comparing several laws once is not taken for a loop."""
    leaves, structure = jax.tree.flatten(operands)
    program = replication, count, structure, *map(np.shape, leaves)
    if len(_calls) > _REMEMBERED:
        _calls.clear()
        _compiled.clear()
    if count >= _MANY_REPLICATIONS and program not in _compiled:
        _calls[program, law] += 1
        if _calls[program, law] >= _CALLS_IN_A_LOOP:
            stage("compiling, for a loop of like calls")
            _compiled.add(program)
    return program in _compiled
