import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtsad
from benchmarks.speed.race.flops import product_flops
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.ddmt import METHOD
from jaxtsad.methods.ddmt.masks import band_mask, neighbour_mask

KEY = jax.random.key(0)
SMALL = {"window": 20, "score.stride": 20, "model.width": 8, "model.hidden": 8, "model.heads": 2}
jitted_mask = jax.jit(neighbour_mask, static_argnums=(2, 3, 4))


def paper(overrides=None):
    return frozen(jaxtsad.get_config("ddmt", "paper", overrides))


def shapes(config, channels):
    return jax.eval_shape(lambda key: METHOD.init(config, key, channels), KEY)


def window_of(values):
    return Rows(values, np.ones(values.shape, bool), None, None)


def grown_row_by_row(values, errors, seeds, correlation, scale):
    visible, pearson = np.ones(len(values), bool), np.corrcoef(values)
    for seed in np.argsort(-errors)[:seeds]:
        visible[seed] = False
        for direction in (-1, 1):
            for row in seed + direction * np.arange(1, scale + 1):
                if not 0 <= row < len(values) or pearson[seed, row] <= correlation:
                    break
                visible[row] = False
    visible[np.argmin(errors)] = True
    return visible


@pytest.mark.parametrize("seed", range(5))
def test_the_mask_grows_while_rows_correlate(seed):
    random = np.random.default_rng(seed)
    values, errors = random.normal(size=(40, 6)).cumsum(0), random.random(40)
    wanted = grown_row_by_row(values, errors, 4, 0.7, 3)
    assert 4 < np.sum(~wanted) < 40
    np.testing.assert_array_equal(jitted_mask(values, errors, 0.1, 0.7, 3), wanted)


def test_no_row_loses_all_its_keys():
    alike = np.tile([0.0, 1, 2], (6, 1))
    np.testing.assert_array_equal(jitted_mask(alike, np.zeros(6), 0.5, 0.7, 9), [0, 0, 0, 0, 0, 1])
    assert band_mask(6, 3).any(-1).all()


def test_one_channel_has_no_correlation_so_only_the_seeds_are_hidden():
    visible = jitted_mask(np.arange(5.0)[:, None], np.array([0.0, 1, 9, 1, 0]), 0.2, 0.7, 2)
    np.testing.assert_array_equal(visible, [1, 1, 0, 1, 1])


def test_the_band_hides_a_row_and_its_neighbours():
    np.testing.assert_array_equal(band_mask(7, 1)[3], [1, 1, 0, 0, 0, 1, 1])


@pytest.mark.parametrize(("start", "sees_the_window"), [("noise", False), ("window", True)])
def test_only_a_chain_from_the_window_sees_it(start, sees_the_window):
    config = paper({**SMALL, "model.mask": "band", "score.start": start, "score.sampler_steps": 2})
    random = np.random.default_rng(0)
    params = jax.tree.map(
        lambda leaf: 0.3 * random.standard_normal(leaf.shape, np.float32), shapes(config, 2)
    )
    expected = jax.jit(
        lambda values: values - METHOD.residuals(config, params, window_of(values), KEY)[..., 0]
    )
    values = np.zeros((20, 2), np.float32)
    assert (np.abs(expected(values + 1) - expected(values)).max() > 1e-3) == sees_the_window


def test_the_autoencoder_trains_first_and_only_for_the_adaptive_mask():
    assert [(phase.steps, phase.moves) for phase in METHOD.phases(paper())] == [
        (200, ("autoencoder",)),
        (800, ("embedding", "transformer")),
    ]
    banded = paper({"model.mask": "band"})
    assert [phase.steps for phase in METHOD.phases(banded)] == [1000]
    assert "autoencoder" not in shapes(banded, 3)


def test_a_pass_at_paper_size_costs_two_thirds_of_the_authors_products():
    config, window = paper(), window_of(np.zeros((100, 38), np.float32))
    flops = product_flops(lambda params: METHOD.residuals(config, params, window, KEY), shapes(config, 38))
    assert flops / 500 == pytest.approx(0.36e9 * 2 / 3, rel=0.03)


def traced(config):
    def everything(params, values):
        window = window_of(values)
        losses = [phase.loss(config, params, window, KEY, jnp.float32(0)) for phase in METHOD.phases(config)]
        return sum(losses), METHOD.residuals(config, params, window, KEY)

    closed = jax.make_jaxpr(everything)(shapes(config, 3), np.zeros((20, 3), np.float32))
    assert [output.shape for output in closed.out_avals] == [(), (20, 3, 1)]
    return str(closed)


@pytest.mark.parametrize(
    "switch",
    [
        {"model.mask": "none"},
        {"model.mask": "band"},
        {"model.diffusion": False},
        {"model.diffusion": False, "model.mask": "none"},
        {"model.predicts": "clean"},
        {"score.sampler": "ddim"},
        {"compute.dtype": "bfloat16"},
    ],
)
def test_every_switch_changes_the_program(switch):
    assert traced(paper(SMALL | switch)) != traced(paper(SMALL))


def test_heads_must_divide_the_width():
    with pytest.raises(jaxtsad.InputError, match=r"multiple of model\.heads"):
        paper({"model.heads": 7})
