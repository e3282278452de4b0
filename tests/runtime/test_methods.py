"""Every method as two processes: one is killed, and both come back."""

import io
import json
import signal

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.methods.registry import METHODS
from tests.runtime import lives
from tests.runtime.launching import assert_succeeded, launch

pytestmark = pytest.mark.slow


def curve(folder):
    points = map(json.loads, (folder / "curves.jsonl").read_text().splitlines())
    return [
        (point["phase"], point["step"], point["loss"], point.get("validation_loss", 0)) for point in points
    ]


@pytest.mark.parametrize("name", METHODS)
def test_a_killed_pod_resumes_and_equals_one_process(name, tmp_path, record_property):
    pod, victim = tmp_path / "pod", list(METHODS).index(name) % 2
    devices = (2, 2) if name == "diffusion_ae" else (1, 1)  # That run moves from four devices to two.
    killed = launch("tests.runtime.lives", name, pod, victim, devices=devices)
    assert killed[victim].returncode == -signal.SIGKILL, killed[victim].stderr
    assert killed[1 - victim].returncode != 0
    hosts = launch("tests.runtime.lives", name, pod)
    assert_succeeded(hosts)

    expected = lives.fit(name, tmp_path / "alone").score(lives.TEST).scores
    np.testing.assert_allclose(curve(pod / "checkpoints"), curve(tmp_path / "alone"), rtol=1e-3)
    for host in hosts:
        outcome = json.loads(host.stdout.splitlines()[-1])
        assert 1 <= len(outcome["steps"]) <= 2  # The last checkpoint may have been under way.
        np.testing.assert_allclose(outcome["scores"], expected, rtol=2e-3, atol=1e-3 * np.median(expected))
    record_property("largest difference", float(np.abs(outcome["scores"] - expected).max() / expected.max()))


@pytest.mark.parametrize("devices", [(1, 1), (2, 2)])
def test_the_default_command_on_a_pod_equals_one_process(devices, tmp_path):
    rows = np.concatenate([lives.TRAIN, lives.TEST])
    np.save(tmp_path / "rows.npy", rows)
    command = "detect", tmp_path / "rows.npy", "--train-rows", 600, "--distributed"
    hosts = launch("jaxtsad", *command, devices=devices)
    assert_succeeded(hosts)
    assert hosts[1].stdout == ""
    expected = jaxtsad.fit(rows[:600]).score(rows, first_row=0).scores
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(hosts[0].stdout))["score"], expected, rtol=2e-3, atol=1e-4
    )
