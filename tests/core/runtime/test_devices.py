import os
import socket
import subprocess
import sys

import device_worker
import numpy as np
import pytest


def run_workers(*argument_lists):
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    workers = [
        subprocess.Popen(
            [sys.executable, device_worker.__file__, *map(str, arguments)],
            env=environment | {"JAX_PLATFORMS": "cpu"},
        )
        for arguments in argument_lists
    ]
    try:
        assert [worker.wait(timeout=240) for worker in workers] == [0] * len(workers)
    finally:
        for worker in workers:
            worker.kill()


@pytest.mark.slow
def test_three_devices_match_one(tmp_path):
    run_workers([tmp_path / "out.npy", 3])
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), device_worker.run_study(), rtol=1e-10)


@pytest.mark.slow
def test_two_processes_match_one_device(tmp_path):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    outputs = [tmp_path / f"{process}.npy" for process in range(2)]
    run_workers(*([out, 2, port, process] for process, out in enumerate(outputs)))
    for out in outputs:
        np.testing.assert_allclose(np.load(out), device_worker.run_study(), rtol=1e-10)
