import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.diffusion_ae import DIFFUSION_AE
from jaxtsad.methods.diffusion_ae.image import Image, convolve, double, halve
from jaxtsad.methods.diffusion_ae.method import joint_loss
from jaxtsad.methods.diffusion_ae.normalisation import normalise
from jaxtsad.methods.diffusion_ae.unet import standardised
from jaxtsad.methods.registry import get_method
from tests.methods.tiny import tiny_config

AUTHORS_PARAMETERS = 97_391
KEY = jax.random.key(0)
RANDOM = np.random.default_rng(0)


def shapes(config, channels):
    return jax.eval_shape(lambda: get_method(config.method).init(frozen(config), KEY, channels))


def window_of(rows, channels):
    return Rows(np.zeros((rows, channels), np.float32), np.ones((rows, channels), bool), None, None)


def test_the_paper_preset_has_the_authors_size():
    params = shapes(jaxtsad.get_config("diffusion", "paper"), 5)
    assert sum(leaf.size for leaf in jax.tree.leaves(params)) == AUTHORS_PARAMETERS


@pytest.mark.parametrize(("rows", "channels"), [(2, 1), (7, 2), (13, 38)])
def test_the_papers_widths_take_any_window_and_channel_count(rows, channels):
    overrides = {"window": rows, "score.stride": rows, "model.blocks": 1}
    config = frozen(jaxtsad.get_config("diffusion_ae", "paper", overrides))
    residuals = jax.eval_shape(
        lambda: DIFFUSION_AE.residuals(
            config, DIFFUSION_AE.init(config, KEY, channels), window_of(rows, channels), KEY
        )
    )
    assert residuals.shape == (rows, channels, 1)


@pytest.mark.parametrize(
    ("rows", "columns", "outputs"), [(4, 1, 2), (1, 3, 1), (1, 1, 1), (2, 2, 3), (5, 7, 4)]
)
def test_the_product_of_taps_is_a_convolution_with_its_gradient(rows, columns, outputs):
    grid = RANDOM.standard_normal((3, columns, rows), np.float32)
    kernel = RANDOM.standard_normal((3, 3, 3, outputs), np.float32)
    bias = RANDOM.standard_normal(outputs, np.float32)

    def plain(grid, kernel, bias):
        layouts = ("NCWH", "HWIO", "NCWH")
        sums = jax.lax.conv_general_dilated(grid[None], kernel, (1, 1), "SAME", dimension_numbers=layouts)
        return sums[0] + bias[:, None, None]

    def with_gradients(function):
        output, pull_back = jax.vjp(function, grid, kernel, bias)
        return output, *pull_back(output)

    ours = jax.jit(lambda: with_gradients(lambda grid, *filter: convolve(Image.of(grid), *filter).grid))()
    for actual, wanted in zip(ours, jax.jit(lambda: with_gradients(plain))(), strict=True):
        np.testing.assert_allclose(actual, wanted, atol=1e-4)


@pytest.mark.parametrize("silu", [False, True])
def test_the_norm_has_the_gradient_of_its_plain_form(silu):
    arrays = [RANDOM.normal(3, 2, shape).astype(np.float32) for shape in ((4, 35), 4, 4)]

    def plain(cells, scale, bias, silu):
        x = jax.nn.standardize(cells, axis=(0, 1), epsilon=1e-5) * scale[:, None] + bias[:, None]
        return jax.nn.silu(x) if silu else x

    def with_gradients(function):
        output, pull_back = jax.vjp(lambda *arrays: function(*arrays, silu), *arrays)
        return output, *pull_back(np.cos(np.arange(140, dtype=np.float32)).reshape(4, 35))

    ours, wanted = jax.jit(lambda: (with_gradients(normalise), with_gradients(plain)))()
    for actual, value in zip(ours, wanted, strict=True):
        np.testing.assert_allclose(actual, value, atol=1e-4)


def test_halving_pads_odd_sizes_and_doubling_cuts_them_back():
    image = Image.of(np.arange(1, 10).reshape(3, 3).T[None])
    halved = halve(image).grid
    np.testing.assert_array_equal(halved.T, [[[1, 2, 4, 5], [3, 0, 6, 0]], [[7, 8, 0, 0], [9, 0, 0, 0]]])
    doubled = double(Image.of(halved[:1]), image)
    np.testing.assert_array_equal(doubled.grid[0].T, [[1, 1, 3], [1, 1, 3], [7, 7, 9]])


def test_only_the_resnet_blocks_filters_are_standardised():
    params = shapes(tiny_config("diffusion"), 3)["unet"]
    params = jax.tree.map(lambda leaf: RANDOM.normal(3, 2, leaf.shape).astype(np.float32), params)
    changed = jax.jit(standardised)(params)
    for name in ("first", "second"):
        kernel = np.asarray(changed["block_0"][name]["kernel"])
        np.testing.assert_allclose([kernel.mean((0, 1, 2)) + 1, kernel.std((0, 1, 2))], 1, atol=1e-4)
    np.testing.assert_array_equal(changed["down_0"]["kernel"], params["down_0"]["kernel"])


def test_each_switch_changes_the_computation():
    def traced(overrides):
        config = tiny_config("diffusion_ae", overrides)
        window = window_of(config.window, 3)
        return str(
            jax.make_jaxpr(lambda params: joint_loss(frozen(config), params, window, KEY, 0.0))(
                shapes(config, 3)
            )
        )

    switches = [
        {},
        {"model.predicts": "noise"},
        {"model.multipliers": (1, 2)},
        {"model.autoencoder.sigmoid": True, "data.scaling": "minmax"},
        {"train.diffusion_weight": 0.5},
    ]
    assert len({traced(switch) for switch in switches}) == len(switches)


def test_the_autoencoder_trains_alone_first():
    config = jaxtsad.get_config("diffusion_ae", "paper", {"train.steps": 1000})
    assert [(phase.steps, phase.moves) for phase in DIFFUSION_AE.phases(config)] == [
        (10, ("autoencoder",)),
        (990, None),
    ]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"data.scaling": "standard"}, "model.autoencoder.sigmoid"),
        ({"model.multipliers": ()}, "at least one level"),
        ({"train.noise_step": 301}, r"train.noise_step \(301\) must be at most"),
        ({"score.noise_step": 101}, r"at most train.noise_step \(100\)"),
        ({"score.start": "noise"}, "trained on every step"),
    ],
)
def test_settings_that_cannot_work_together_are_refused(overrides, message):
    with pytest.raises(jaxtsad.InputError, match=message):
        jaxtsad.get_config("diffusion_ae", "paper", overrides)
