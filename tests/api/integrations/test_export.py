import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.api.integrations.stablehlo import export, export_scorer
from tests.api.integrations.exported import call_exported
from tests.methods.tiny import tiny_config
from tests.scoring.paths import assert_same_scores, dated, with_gaps
from tests.toy import fit_toy, waves

CALLER = """
import pathlib, sys
import jax, numpy as np
score = jax.export.deserialize(bytearray(pathlib.Path("score.jax").read_bytes())).call
windows = np.load("windows.npy")
np.savez("scores.npz", *[score(windows[:batch], jax.random.key(7)) for batch in (1, 5)])
assert not any(name.startswith("jaxtsad") for name in sys.modules)
"""


@pytest.fixture(scope="module")
def detector():
    return fit_toy(waves(600))


def test_a_process_without_jaxtsad_gets_the_same_scores(detector, tmp_path):
    windows = waves(5 * detector.window, seed=1).reshape(5, -1, 3).astype(np.float32)
    windows[0, 2, 1] = np.nan
    np.save(tmp_path / "windows.npy", windows)
    export(detector, tmp_path / "score.jax", ["cpu", "cuda", "tpu"])
    subprocess.run([sys.executable, "-c", CALLER], cwd=tmp_path, check=True)
    expected = detector.score_windows(windows, jax.random.key(7))
    with np.load(tmp_path / "scores.npz") as scores:
        np.testing.assert_allclose(scores["arr_0"], expected[:1], rtol=1e-4, atol=1e-6)
        np.testing.assert_allclose(scores["arr_1"], expected, rtol=1e-4, atol=1e-6)


def test_a_bad_platform_leaves_the_old_file(detector, tmp_path):
    (path := tmp_path / "score.jax").write_text("old")
    with pytest.raises(jaxtsad.InputError, match="unknown platform 'metal'"):
        export(detector, path, ["metal"])
    assert path.read_text() == "old"


@pytest.mark.parametrize("dates", [False, True])
def test_the_whole_scorer_and_its_step_need_only_jax(detector, dates, tmp_path):
    values = test = with_gaps(500)
    if dates:
        config = tiny_config("onestep", {"train.steps": 0, "score.seasonal": True, "score.level_weight": 1.0})
        detector, test = jaxtsad.fit(dated(waves(600)), config=config), dated(values, "2024-08-09 11:35")
    export_scorer(detector, tmp_path / "scorer.zip", ["cpu", "cuda", "tpu"], step_rows=48)
    expected = detector.score(test)
    for scores in call_exported(tmp_path, values, expected.series.times):
        assert_same_scores(scores, expected)
