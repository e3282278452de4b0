"""The same script on one device and on four."""

import json

import numpy as np
import pytest

import jaxtsad
from tests.runtime.launching import assert_succeeded, launch
from tests.toy import waves

pytestmark = pytest.mark.xdist_group("devices")


def run_worker(out, *arguments, devices=1):
    assert_succeeded(launch("tests.runtime.worker", out, *arguments, devices=[devices]))
    return out


def assert_same_run(run, reference):
    def curve(folder):
        points = map(json.loads, (folder / "checkpoints" / "curves.jsonl").read_text().splitlines())
        return [(point["step"], point["loss"], point.get("validation_loss", 0)) for point in points]

    np.testing.assert_allclose(curve(run), curve(reference), rtol=1e-3)
    with np.load(run / "outputs.npz") as actual, np.load(reference / "outputs.npz") as expected:
        for name in actual:
            np.testing.assert_allclose(actual[name], expected[name], rtol=2e-3, atol=1e-4, err_msg=name)
        loaded = jaxtsad.load(run / "model").score(waves(777, seed=1))
        np.testing.assert_allclose(loaded.scores, actual["scores"], rtol=1e-3, atol=1e-5)


@pytest.fixture(scope="module")
def one_device(tmp_path_factory):
    return run_worker(tmp_path_factory.mktemp("one"))


def test_four_devices_equal_one(one_device, tmp_path):
    assert_same_run(run_worker(tmp_path, devices=4), one_device)


def test_a_large_model_trains_on_one_cpu_device_and_scores_on_all(one_device, tmp_path):
    assert_same_run(run_worker(tmp_path, "--large", devices=4), one_device)
