import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxtsad
from jaxtsad.cli import app
from tests.methods.tiny.onestep import TINY

SETTINGS = ["--method", "onestep", *(f"--set={key}={value}" for key, value in TINY["onestep"].items())]


@pytest.fixture(scope="package")
def run():
    """Runs a command in this process and checks its exit code. JAX stays as the other tests have it."""

    def run(*arguments, code=0, stdin=None):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(jaxtsad, "use_all_cores", lambda: None, raising=False)
            patch.setattr("jaxtsad.runtime.compilation.enable_cache", lambda: None)
            patch.setattr("jaxtsad.runtime.compilation.compile_quickly", lambda: None)
            result = CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        return result

    return run


@pytest.fixture(scope="package")
def frame():
    rows = np.arange(600)
    waves = np.sin(rows[:, None] / [3, 5]) + np.random.default_rng(0).normal(0, 0.05, (600, 2))
    label = (rows >= 500) & (rows < 510)
    waves[label, 1] += 30
    times = pd.date_range("2024-01-01", periods=600, freq="min")
    return pd.DataFrame({"time": times, "a": waves[:, 0], "b": waves[:, 1], "still": 7, "label": 1 * label})


@pytest.fixture(scope="package")
def folder(tmp_path_factory, run, frame):
    """Holds train.csv, test.csv, the model of the first, and its scores.csv of the second."""
    folder = tmp_path_factory.mktemp("cli")
    frame[:400].to_csv(folder / "train.csv", index=False)
    frame[400:].to_csv(folder / "test.csv", index=False)
    run("fit", folder / "train.csv", "--out", folder / "model", *SETTINGS)
    run("score", folder / "model", folder / "test.csv", "--out", folder / "scores.csv")
    return folder


@pytest.fixture
def here(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return folder
