"""The same script on one device, on four, and as two processes on loopback."""

import json
import os
import pathlib
import socket
import subprocess
import sys

import numpy as np
import pytest

import jaxtsad
from tests.toy import waves

ROOT = pathlib.Path(__file__).parents[2]
pytestmark = pytest.mark.xdist_group("devices")


def run_workers(out, *argument_lists):
    # A proxy setting would send the coordinator's loopback traffic elsewhere.
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    command = [sys.executable, "-m", "tests.pods.worker", str(out)]
    workers = [
        subprocess.Popen([*command, *arguments], cwd=ROOT, env=environment | {"JAX_PLATFORMS": "cpu"})
        for arguments in argument_lists
    ]
    try:
        assert [worker.wait(900) for worker in workers] == [0] * len(workers)
    finally:
        for worker in workers:
            worker.kill()
    return out


def assert_same_run(run, reference, host=0):
    def curve(folder):
        points = map(json.loads, (folder / "checkpoints" / "curves.jsonl").read_text().splitlines())
        return [(point["step"], point["loss"], point.get("validation_loss", 0)) for point in points]

    np.testing.assert_allclose(curve(run), curve(reference), rtol=1e-3)
    with np.load(run / f"host{host}.npz") as actual, np.load(reference / "host0.npz") as expected:
        for name in actual:
            np.testing.assert_allclose(actual[name], expected[name], rtol=2e-3, atol=1e-4, err_msg=name)
        loaded = jaxtsad.load(run / "model").score(waves(777, seed=1))
        np.testing.assert_allclose(loaded.scores, actual["scores"], rtol=1e-3, atol=1e-5)


@pytest.fixture(scope="module")
def one_device(tmp_path_factory):
    return run_workers(tmp_path_factory.mktemp("one"), [])


def test_four_devices_equal_one(one_device, tmp_path):
    assert_same_run(run_workers(tmp_path, ["--devices", "4"]), one_device)


def test_a_large_model_trains_on_one_cpu_device_and_scores_on_all(one_device, tmp_path):
    assert_same_run(run_workers(tmp_path, ["--devices", "4", "--large"]), one_device)


def test_two_hosts_equal_one(one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    run_workers(tmp_path, *(["--host", host, "--port", port] for host in "01"))
    for host in (0, 1):
        assert_same_run(tmp_path, one_device, host)
