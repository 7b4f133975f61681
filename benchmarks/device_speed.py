"""Replications a second on whatever devices JAX finds. Run it on a GPU to learn its speed."""

import jax
from timing import best_times, describe_machine

from jaxgof._api.paper import paper_study

describe_machine()
seconds = best_times({"study": lambda: paper_study(200_000, seed=0)}, rounds=2)["study"]
print(f"{jax.devices()}: {200_000 / seconds:,.0f} replications of the paper's study a second")
