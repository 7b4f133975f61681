"""Reading a million rows, against pandas."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import best_times, record, sized
from jaxgof._cli.arguments import build_parser
from jaxgof._cli.reading import read_columns

rng, n = np.random.default_rng(0), sized(1_000_000, 1000)
numbers = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "y"])
dated = numbers.assign(
    x=(pd.Timestamp("1990") + pd.to_timedelta(rng.integers(0, 9999, n), "D")).strftime("%d.%m.%Y")
)
european = {"sep": ";", "decimal": ","}
FILES = {
    "plain": (numbers, {}, {}),
    "plain, six decimals": (numbers.round(6), {}, {}),
    "dates and decimal commas": (
        dated.round(6),
        european,
        european | {"parse_dates": ["x"], "dayfirst": True},
    ),
}
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "data.csv"
    arguments = build_parser().parse_args(["test", str(path), "--y", "y"])
    for name, (frame, writing, reading) in FILES.items():
        frame.to_csv(path, index=False, **writing)
        rivals = {
            "jaxgof": lambda: len(read_columns(arguments, {"x": ["x"], "y": ["y"]})),
            "pandas": lambda reading=reading: len(pd.read_csv(path, **reading)),
        }
        ours, theirs = best_times(rivals, rounds=2).values()
        record(f"{name}: {ours:.2f} s, pandas {theirs:.2f} s: {ours / theirs:.1f} times")
