import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.diffusion.settings import chain_of
from jaxtsad.layers.attention import ALL
from jaxtsad.methods.imdiffusion import METHOD, method
from jaxtsad.methods.imdiffusion.masks import hidden_cells
from jaxtsad.methods.imdiffusion.voting import VOTING, voting_passes

KEY = jax.random.key(0)
SMALL = {
    "window": 20,
    "score.stride": 10,
    "model.blocks": 1,
    "model.width": 8,
    "model.heads": 2,
    "model.hidden": 8,
}


def paper(overrides=None):
    return frozen(jaxtsad.get_config("imdiffusion", "paper", overrides))


def shapes(config, channels):
    return jax.eval_shape(lambda key: METHOD.init(config, key, channels), KEY)


def responsive_params(config, channels):
    """New parameters, but for the output layer, which starts at zero."""
    params = jax.jit(lambda key: METHOD.init(config, key, channels))(KEY)
    params["denoiser"]["output"]["kernel"] += 1
    return params


def window_of(values):
    return Rows(values, np.ones(values.shape, bool), None, None)


def test_the_denoiser_has_the_authors_parameter_count():
    params = shapes(paper(), 38)
    del params["conditioning"]["channel_code"]
    assert sum(leaf.size for leaf in jax.tree.leaves(params)) == 446_209


def test_gratings_are_ten_complementary_bands():
    masks = np.asarray(hidden_cells(paper(), "grating", KEY, 3))
    np.testing.assert_array_equal(masks[0].T, [np.tile(np.repeat([True, False], 10), 5)] * 3)
    np.testing.assert_array_equal(masks[1], ~masks[0])


def test_random_masks_hide_their_share():
    masks = np.asarray(hidden_cells(paper(), "random", KEY, 50, 0.7))
    assert masks[0].mean() == pytest.approx(0.7, abs=0.02)
    np.testing.assert_array_equal(masks[1], ~masks[0])


def test_forecasting_hides_the_second_half_and_reconstruction_everything():
    forecasting = hidden_cells(paper({"model.task": "forecasting", "score.stride": 50}), "random", KEY, 1)
    np.testing.assert_array_equal(forecasting[1, :, 0], np.arange(100) >= 50)
    reconstruction = hidden_cells(paper({"model.task": "reconstruction"}), "grating", KEY, 1)
    np.testing.assert_array_equal(reconstruction, np.ones((1, 100, 1), bool))


@pytest.mark.parametrize("conditional", [False, True])
def test_a_hidden_cell_is_imputed_from_the_visible_ones_alone(conditional):
    config = paper(
        {**SMALL, "model.conditional": conditional, "score.sampler_steps": 5, "model.predicts": "clean"}
    )
    params = responsive_params(config, 2)
    imputed = jax.jit(
        lambda values: values - METHOD.residuals(config, params, window_of(values), KEY)[..., 0]
    )
    values, first_mask = np.zeros((20, 2), np.float32), np.arange(20) // 2 % 2 == 0
    change = np.abs(imputed(values + 3 * first_mask[:, None]) - imputed(values))
    assert change[first_mask].max() < 1e-5
    assert change[~first_mask].max() > 1e-3


@pytest.mark.parametrize("window", [20, 21])
def test_a_forecast_that_starts_from_the_window_does_not_see_its_future(window):
    settings = {"window": window, "model.task": "forecasting", "score.stride": 10}
    config = frozen(jaxtsad.get_config("imdiffusion", "fast", settings))
    params = responsive_params(config, 2)
    forecast = jax.jit(
        lambda values: values - METHOD.residuals(config, params, window_of(values), KEY)[..., 0]
    )
    values, future = np.zeros((window, 2), np.float32), np.arange(window) >= window - 10
    for hidden in (future, ~future):
        change = np.abs(forecast(values + 3 * hidden[:, None]) - forecast(values))
        assert change[hidden].max() < 1e-5 and change[~hidden].max() > 1e-3


@pytest.mark.parametrize("task", ["imputation", "reconstruction"])
def test_a_long_chain_cannot_run_away_from_the_visible_values(task, monkeypatch):
    settings = {"model.task": task, "score.sampler": "ddpm", "score.sampler_steps": 0}
    config = frozen(jaxtsad.get_config("imdiffusion", "fast", settings))
    monkeypatch.setattr(method, "predict", lambda config, params, cells, *_: 2 * cells[..., 0])
    monkeypatch.setattr(method, "condition", lambda config, params, steps, _: (jnp.zeros((20, 2)), []))
    values = np.random.default_rng(0).uniform(3, 4, (40, 2)).astype(np.float32)
    errors = np.abs(jax.jit(lambda: METHOD.residuals(config, {}, window_of(values), KEY))())
    # With nothing visible there is no bound, and this network's gain shows.
    assert errors.max() < 1 if task == "imputation" else 10 < errors.max() < np.inf


@pytest.mark.parametrize(
    "switches",
    [
        {"model.bands": 3, "model.blocks": 2},
        {"model.task": "forecasting"},
        {"model.temporal": False},
        {"train.mask": "random"},
    ],
)
def test_leaving_out_the_visible_rows_changes_no_residual_or_gradient(switches, monkeypatch):
    window = window_of(np.random.default_rng(0).standard_normal((20, 4), np.float32))
    config = paper(
        {**SMALL, "model.dropout": 0.0, "score.sampler_steps": 2, "model.predicts": "clean", **switches}
    )
    params = responsive_params(config, 4)

    def results():
        gradient = jax.grad(lambda params: method.loss(config, params, window, KEY, 0.0))
        return jax.jit(lambda params: (gradient(params), METHOD.residuals(config, params, window, KEY)))(
            params
        )

    from_some_rows = results()
    monkeypatch.setattr(method, "rows_to_predict", lambda *_: ALL)
    chex.assert_trees_all_close(from_some_rows, results(), rtol=1e-4, atol=1e-4)


def test_every_third_of_the_last_thirty_steps_votes():
    config = paper()
    assert voting_passes(chain_of(config), config.score.vote_steps) == list(range(49, 20, -3))
    assert voting_passes(chain_of(paper({"score.sampler_steps": 5})), config.score.vote_steps) == [4, 3, 2]
    assert voting_passes(chain_of(config), ()) == [49]


@pytest.mark.parametrize("votes", [0, 1, 3, 9])
def test_the_score_exceeds_one_exactly_when_the_vote_passes(votes):
    config, random = paper({"score.votes": votes}), np.random.default_rng(0)
    held_out, test = (random.normal(size=(2, 5000, 3, 4)) * [1, 1, 2, 2]).astype(np.float32)
    calibration, state = VOTING.calibrate(config, held_out, None)
    shares = ((held_out**2).mean(1) > calibration["thresholds"]).mean(0)
    np.testing.assert_allclose(shares, [0.02, 0.02, 0.005, 0.005], atol=0.001)
    assert calibration["votes"] == {0: 2, 1: 1, 3: 3, 9: 4}[votes]
    test[:500] *= 3
    scores = jax.jit(lambda test: VOTING.apply(config, calibration, state, test, None, 5000)[1].mean(-1))(
        test
    )
    passed = ((test**2).mean(1) > calibration["thresholds"]).sum(-1) >= calibration["votes"]
    assert passed.any()
    np.testing.assert_array_equal(scores > 1, passed)


@pytest.mark.parametrize(("error", "of_row"), [("absolute", np.mean), ("largest", np.max)])
def test_the_authors_errors_vote_with_the_shares_of_the_squared_ones(error, of_row):
    config = paper({"score.error": error, "score.votes": 1})
    residuals = (np.random.default_rng(0).normal(size=(5000, 3, 2)) * [1, 2]).astype(np.float32)
    calibration, state = VOTING.calibrate(config, residuals, None)
    ratios = of_row(np.abs(residuals), 1) / calibration["thresholds"]
    np.testing.assert_allclose((ratios > 1).mean(0), [0.02, 0.005], atol=0.001)
    scores = VOTING.apply(config, calibration, state, residuals, None, 5000)[1].mean(-1)
    np.testing.assert_allclose(scores, ratios.max(-1), rtol=1e-5)


def traced(config):
    def both(params, values):
        window = window_of(values)
        return method.loss(config, params, window, KEY, jnp.float32(0)), METHOD.residuals(
            config, params, window, KEY
        )

    closed = jax.make_jaxpr(both)(shapes(config, 3), np.zeros((20, 3), np.float32))
    assert [output.shape[:2] for output in closed.out_avals] == [(), (20, 3)]
    return str(closed), [
        np.asarray(constant).tolist() for constant in closed.consts if constant.dtype != KEY.dtype
    ]


@pytest.fixture(scope="module")
def unswitched():
    return traced(paper(SMALL))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("model.task", "forecasting"),
        ("model.task", "reconstruction"),
        ("model.conditional", True),
        ("model.temporal", False),
        ("model.spatial", False),
        ("model.predicts", "clean"),
        ("train.mask", "random"),
        ("score.mask", "random"),
        ("score.vote_steps", (0,)),
        ("score.sampler", "dpm_solver"),
        ("score.start", "window"),
        ("compute.dtype", "bfloat16"),
    ],
)
def test_every_switch_changes_the_program(key, value, unswitched):
    assert traced(paper({**SMALL, key: value})) != unswitched


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"model.task": "forecasting"}, "score.stride"),
        ({"model.heads": 7}, "multiple of model.heads"),
        ({"model.bands": 101}, "model.bands"),
        ({"score.noise_step": 51}, "score.noise_step"),
        ({"model.diffusion_steps": 1000}, "no signal"),
        ({"model.beta_start": 1e-20}, "adds no noise"),
        ({"score.sampler": "euler"}, "ddpm, ddim, dpm_solver"),
    ],
)
def test_bad_settings_name_their_cause(overrides, cause):
    with pytest.raises(jaxtsad.InputError, match=cause):
        paper(overrides)


def test_relative_errors_give_a_quiet_channel_its_say():
    config, scales = paper({"score.relative": True, "score.votes": 1}), np.array([[1], [10]], np.float32)
    residuals = np.random.default_rng(0).normal(size=(5000, 2, 1)).astype(np.float32) * scales
    calibration, state = VOTING.calibrate(config, residuals, window_of(residuals[..., 0]))
    scores = VOTING.apply(config, calibration, state, residuals, None, 5000)[1]
    assert np.mean(scores.mean(-1) > 1) == pytest.approx(0.02, abs=0.001)
    usual = np.array([1, 100]) + 0.05 * 50.5  # With the floor.
    assert scores[:, 0].mean() / scores[:, 1].mean() == pytest.approx(usual[1] / usual[0] / 100, rel=0.1)
