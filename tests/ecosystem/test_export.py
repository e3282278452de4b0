import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.exporting import export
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
