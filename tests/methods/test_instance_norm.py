"""Taking each window's line and scale out, and D3R's sloped trend."""

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.instance_norm import LEAST_SCALE, fitted_line, instance_norm
from jaxtsad.methods.registry import get_method
from tests.methods.tiny import tiny_config

KEY = jax.random.key(0)
ON = jaxtsad.get_config("ddmt")
NOISE = np.random.default_rng(0).normal(size=(50, 3)).astype(np.float32)


def test_a_window_loses_its_least_squares_line_and_its_scale():
    rows = np.arange(50)
    values = NOISE * [0.1, 1, 10] + 7 - 0.2 * rows[:, None]
    rest = values - np.vander(rows, 2) @ np.polyfit(rows, values, 1)
    normalised, scale = instance_norm(ON, values.astype(np.float32))
    np.testing.assert_allclose(scale, np.hypot(rest.std(0), LEAST_SCALE), rtol=1e-3)
    np.testing.assert_allclose(normalised * scale, rest, atol=2e-3)


def test_hidden_cells_move_neither_the_line_nor_the_scale():
    visible = np.random.default_rng(1).random(NOISE.shape) < 0.5
    before, after = (instance_norm(ON, NOISE + shift * ~visible, visible) for shift in (0, 9))
    np.testing.assert_allclose(after.scale, before.scale, rtol=1e-6)
    np.testing.assert_allclose((after.values - before.values) * before.scale, 9 * ~visible, atol=1e-5)


def test_two_rows_keep_some_of_their_difference_and_no_visible_row_is_no_error():
    pair = np.array([[0], [1]], np.float32)
    assert np.ptp(pair - fitted_line(pair)) == pytest.approx(2 / 3)
    assert np.isfinite(instance_norm(ON, pair, np.zeros((2, 1), bool)).values).all()


def moved_by_a_level(name, overrides):
    """How far the losses and the residuals of a window move when its channels get other levels."""
    config, method = frozen(tiny_config(name, overrides)), get_method(name)
    shapes, random = jax.eval_shape(lambda: method.init(config, KEY, 3)), np.random.default_rng(2)
    params = jax.tree.map(lambda leaf: random.normal(0, 0.2, leaf.shape).astype(np.float32), shapes)

    @jax.jit
    def results(values):
        window = Rows(values, values == values, None, None)
        losses = [phase.loss(config, params, window, KEY, None) for phase in method.phases(config)]
        return *losses, method.residuals(config, params, window, KEY)

    values = NOISE[: config.window]
    pairs = zip(results(values), results(values + np.float32([3, -2, 5])), strict=True)
    return [np.abs(after - before).max() for before, after in pairs]


@pytest.mark.parametrize(
    "name", ["imdiffusion", "ddmt", "deanomaly", "diffusion", "diffusion_ae", "autoencoder"]
)
def test_no_loss_or_residual_of_a_fast_preset_depends_on_the_level(name):
    as_in_fast = {"model.instance_norm": jaxtsad.get_config(name).model.instance_norm}
    assert max(moved_by_a_level(name, as_in_fast)) < 1e-3


@pytest.mark.parametrize(
    "overrides",
    [
        {"model.instance_norm": False},
        {"model.instance_norm": True, "model.autoencoder.sigmoid": True, "data.scaling": "minmax"},
    ],
)
def test_they_do_when_it_is_off_or_the_output_is_a_sigmoid(overrides):
    assert min(moved_by_a_level("autoencoder", overrides)) > 1


@pytest.mark.parametrize(("sloped", "rise"), [(True, 15), (False, 0)])
def test_d3r_s_trend_follows_a_ramp_only_if_it_may_slope(sloped, rise):
    config, method = frozen(tiny_config("d3r", {"model.sloped_trend": sloped})), get_method("d3r")
    shapes = jax.eval_shape(lambda: method.init(config, KEY, 1))
    params = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)  # No stable component.
    ramp = np.arange(16, dtype=np.float32)[:, None]
    window = Rows(ramp, ramp == ramp, np.zeros((16, 5), np.float32), None)
    trend = jax.jit(lambda: method.components(config, params, window, KEY)["trend"])()
    assert trend[-1, 0] - trend[0, 0] == pytest.approx(rise, abs=0.1) and trend.mean() == pytest.approx(7.5)
