"""Each released network, through the importer, against the outputs of its authors' own code."""

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.clock import calendar_at
from jaxtsad.data.rows import Rows
from jaxtsad.methods.d3r.method import calendar_of
from tests.api.integrations.pytorch.forward import outputs
from tests.api.integrations.pytorch.recorded import CASES, import_case, recorded, training_rows, write


def assert_gives_the_authors_outputs(name, detector):
    expected, found = recorded(name, "outputs"), outputs(name, detector)
    # `revised` mixes two windows of a batch; `revised_alone` is the same network on each.
    assert set(found) == set(expected) - {"revised"}
    for key, array in found.items():
        np.testing.assert_allclose(array, expected[key], rtol=0, atol=1e-4, err_msg=key)


def assert_scores_saves_and_loads(detector, folder):
    rows = training_rows(len(detector.columns))
    scores = detector.score(rows).scores
    assert detector.config.preset == "released" and np.isfinite(scores).all() and scores.std() > 0
    detector.save(folder)
    np.testing.assert_array_equal(jaxtsad.load(folder).score(rows).scores, scores)


@pytest.mark.parametrize("name", CASES)
def test_the_network_gives_the_authors_outputs(name, uncalibrated):
    assert_gives_the_authors_outputs(name, import_case(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_releases_files_import_score_save_and_load(name, torch, tmp_path):
    files = [write(torch, weights, tmp_path / f"{n}.pth") for n, weights in enumerate(CASES[name][1])]
    detector = import_case(name, files[::-1])
    assert_gives_the_authors_outputs(name, detector)
    assert_scores_saves_and_loads(detector, tmp_path / "model")


@pytest.mark.slow
def test_diffusion_ae_takes_both_of_its_files(torch, tmp_path):
    files = {
        name: write(torch, recorded(f"diffusion_ae_{name}"), tmp_path / name)
        for name in ("unet", "autoencoder")
    }
    settings = {"window": 10, "model.width": 5, "score.noise_step": 2}
    detector = jaxtsad.from_torch(files, training_rows(3), overrides=settings)
    assert detector.method.name == "diffusion_ae"
    assert_scores_saves_and_loads(detector, tmp_path / "model")


def test_the_autoencoder_scores_by_the_squared_error_of_the_authors_output():
    name = "diffusion_ae_autoencoder"
    windows, reconstruction = recorded(name, "inputs")["values"], recorded(name, "outputs")["reconstruction"]
    scores = import_case(name, **{"data.scaling": "none"}).score(np.concatenate(windows)).scores
    np.testing.assert_allclose(scores, ((windows - reconstruction) ** 2).mean(-1).ravel(), atol=1e-4)


def test_d3r_is_given_the_authors_calendar():
    times = pd.DatetimeIndex(["2022-01-01 00:00", "2022-12-31 23:59", "2023-06-14 07:30"])
    fields = [times.minute / 59, times.hour / 23, times.day_of_week / 6, times.day / 30, times.month / 365]
    window = Rows(None, None, calendar_at(times.as_unit("s").asi8 // 60), None)
    calendar = calendar_of(frozen(jaxtsad.get_config("d3r", "released")), window)
    np.testing.assert_allclose(calendar, np.stack(fields, 1) - 0.5, atol=1e-6)
