"""Runs each benchmark as far as its first row, with the fewest data sets that it takes."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ARGUMENTS = {
    "accuracy.distance": "",
    "accuracy.held_out": "1",
    "accuracy.reference_values": "",
    "accuracy.scipy_laws": "0 norm",
    "accuracy.single_precision": "",
    "accuracy.transform": "",
    "accuracy.working_laws": "",
    "level.censored": "level 1 0",
    "level.combinations": "1",
    "level.coverage": "1",
    "level.dependent": "series level 4 100 0",
    "level.drawn_level": "level 2 4 1",
    "level.edge_laws": "level 1",
    "level.edge_families": "1",
    "level.estimators": "1",
    "level.families": "level 2 100",
    "level.hard_designs": "1",
    "level.libraries": "1",
    "level.likelihoods": "1",
    "level.models": "glms 3",
    "level.omnibus": "10",
    "level.paper_test": "2 0",
    "level.real_designs": "level 1 0",
    "level.sensitivity": "1 1",
    "level.smooth_designs": "level 1 0",
    "level.spread": "1",
    "level.walk": "walk",
    "level.whole_test": "4 regressions",
    "power.agreement": "1 0",
    "power.blind_spots": "1",
    "power.bootstrap": "1",
    "power.contiguous": "4",
    "power.posteriors": "1",
    "power.rivals": "",
    "speed.batches": "",
    "speed.calls": "",
    "speed.cold_start": "1",
    "speed.devices": "",
    "speed.files": "",
    "speed.first_gradient": "",
    "speed.interrupt": "",
    "speed.likelihoods": "rows",
    "speed.many_sizes": "error_test",
    "speed.prediction": "",
    "speed.procedure": "",
    "speed.scaling": "",
    "speed.statistic": "",
    "speed.studies": "",
    "speed.study_wait": "",
    "speed.whole_test": "shared",
}
# These need NIST's files or JAX's CUDA plugin, or are parts of others. They are only imported.
IMPORTED = ["accuracy.nist_curves", "speed.gpu_compile", "power.grid", "speed.numba_normal"]


def passes(name):
    command = (
        ["-m", f"benchmarks.{name}", *ARGUMENTS[name].split()]
        if name in ARGUMENTS
        else ["-c", f"import benchmarks.{name}"]
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *command], env=os.environ | {"TINY": "1"}, capture_output=True, text=True
    )
    print(
        f"{name}: {time.perf_counter() - start:.0f} s",
        done.stderr[-1500:] * bool(done.returncode),
        flush=True,
    )
    return not done.returncode


if __name__ == "__main__":
    names = [f"{path.parent.name}.{path.stem}" for path in Path(__file__).parent.glob("*/*.py")]
    if unlisted := set(names) - {*ARGUMENTS, *IMPORTED}:
        sys.exit(f"give these a line: {', '.join(unlisted)}")
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all(list(pool.map(passes, sys.argv[1:] or sorted(names)))))
