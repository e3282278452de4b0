import shutil

import numpy as np
import pytest

from jaxtsad.api import device_check
from jaxtsad_kernels import check as kernel_check
from tests.methods.tiny.diffusion_ae import TINY

METHOD = "autoencoder"
SIZES = {key: value for key, value in TINY[METHOD].items() if key != "train.steps"}
COMMAND = ["check", "--method", METHOD, *(f"--set={key}={value}" for key, value in SIZES.items())]


@pytest.fixture(scope="module")
def cpu_side(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cpu")
    device_check.run_on_cpu(METHOD, "fast", SIZES, folder)
    return folder


@pytest.fixture
def check(run, cpu_side, monkeypatch):
    """Runs the command with the CPU's side done once. `spoil` changes what that side found."""

    def check(code, kernels=0, **spoil):
        def copy(method, preset, overrides, folder):
            shutil.copytree(cpu_side, folder, dirs_exist_ok=True)
            with np.load(cpu_side / "outcome.npz") as saved:
                outcome = {name: saved[name] * spoil.get(name, 1) for name in saved}
            np.savez(folder / "outcome.npz", **outcome)

        monkeypatch.setattr(device_check, "run_on_cpu", copy)
        monkeypatch.setattr(device_check, "_LEAST_TIMED_SECONDS", 0)
        monkeypatch.setattr(kernel_check, "main", lambda arguments: kernels)
        return run(*COMMAND, code=code)

    return check


@pytest.mark.slow
def test_a_cpu_passes_and_is_told_that_this_proves_little(check):
    result = check(0)
    assert "| ok |\n\nPassed on" in result.stdout and "compared with itself" in result.stderr


@pytest.mark.parametrize("spoil", [{"scores": 1.05}, {"scores": np.nan}, {"update": 1.2}], ids=str)
@pytest.mark.slow
def test_other_scores_or_other_training_fail(check, spoil):
    output = check(1, **spoil).stdout
    assert "| wrong |\n\nFailed on" in output and output.endswith(f": {METHOD}\n")


@pytest.mark.slow
def test_wrong_kernels_fail(check):
    assert check(1, kernels=1).stdout.endswith(": kernels\n")


def test_a_crash_hides_no_other_method(run, monkeypatch):
    def crash(*arguments):
        raise RuntimeError("out of\nmemory")

    monkeypatch.setattr(device_check, "run_on_cpu", crash)
    output = run("check", "--no-kernels", code=1).stdout
    assert output.count("| failed: out of memory |") == 8


def test_bad_settings_are_refused_before_any_work(run):
    result = run("check", "--set", "train.stepz=1", code=2)
    assert "train.stepz" in result.stderr and not result.stdout
