"""The scorer as an accelerator gets it gives what a CPU's does. Both run on the CPU here."""

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.data.filling import forward_fill
from jaxtsad.methods.onestep.blocks import running_sum
from jaxtsad_kernels.platforms import tracing_for

pytestmark = pytest.mark.xdist_group("onestep")


def series(rows, first=0):
    """A period that is no whole number of rows, so that the phase is steered, and a constant channel."""
    time = np.arange(first, first + rows)[:, None]
    waves = np.sin(2 * np.pi * time / 37.3 + np.arange(2)) + np.random.default_rng(first).normal(
        0, 0.1, (rows, 2)
    )
    return np.column_stack([waves, np.ones(rows)]).astype(np.float32)


def small_default():
    return jaxtsad.fit(series(1500), overrides={"score.memory_lengths": (16, 64), "score.memory_windows": 16})


@pytest.fixture(scope="module")
def detector():
    return small_default()


@pytest.fixture(scope="module")
def values():
    values = series(700, first=1503)
    values[:3, 0], values[100:190, 1], values[400:410, 2] = np.nan, np.nan, 1.5
    return values


def test_the_defaults_scores_are_the_same(detector, values, monkeypatch):
    monkeypatch.setattr(
        "jaxtsad.methods.onestep.memory.search._PIECE_STEPS", [20]
    )  # So that there are several.
    assert detector.model.calibration.readout["phase"]["steering"].any()
    expected = detector.score(values)
    with tracing_for("tpu"):
        scores = detector.scorer(values)
    for name in ("scores", "thresholds", "channel_scores"):
        np.testing.assert_allclose(getattr(scores, name), getattr(expected, name), rtol=1e-3, atol=1e-4)


@pytest.mark.slow
def test_and_so_are_their_gradients(detector, values):
    def gradient(platform):
        with tracing_for(platform):
            return jax.jit(jax.grad(lambda rows: detector.scorer(rows).scores.sum()))(values)

    expected = gradient("cpu")
    np.testing.assert_allclose(gradient("tpu"), expected, atol=1e-3 * np.abs(expected).max())


def test_a_scorer_made_on_a_cpu_gets_a_tpus_kernels_and_no_long_loop(detector):
    values = jax.ShapeDtypeStruct((2**16, 3), np.float32)
    text = jax.jit(detector.scorer).trace(values).lower(lowering_platforms=("tpu",)).as_text()
    assert text.count("@tpu_custom_call") == 3  # The drift, the phase and the nearest windows.
    assert "reduce_window" not in text and "xla_cpu_small_call" not in text
    assert "DEFAULT, DEFAULT" not in text, "a product would be rounded to bfloat16"


def test_filling_by_shifts_reaches_across_any_gap():
    random = np.random.default_rng(0)
    values, seen = np.float32(random.normal(size=(600, 4))), random.random((600, 4)) < [0, 0.003, 0.1, 0.9]
    whole_numbers, values[0] = np.int32(100 * values), np.nan
    with tracing_for("tpu"):
        for cells in values, whole_numbers:
            np.testing.assert_array_equal(jax.jit(forward_fill)(cells, seen), forward_fill(cells, seen))


def test_a_running_sum_by_products():
    marks = np.float32(np.random.default_rng(0).random((20_000, 2)) < 0.3)
    np.testing.assert_array_equal(jax.jit(running_sum)(marks), marks.cumsum(0))
