"""What `onestep` promises beyond the shared contract."""

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.onestep.forecast.filters import fit_filters, forecast
from jaxtsad.methods.onestep.method import _denoising_errors
from jaxtsad.methods.onestep.season.fitting import find_season

PERIOD, TRAINING_ROWS = 150, 3000


def plant(rows, seed, first=TRAINING_ROWS):
    """A wave, a square wave, noise and a constant."""
    wave = np.sin(2 * np.pi * np.arange(first, first + rows) / PERIOD + 0.01)
    values = np.column_stack([wave, np.sign(wave), np.zeros(rows), np.full(rows, 7.0)])
    return values + np.random.default_rng(seed).normal(size=(rows, 4)) * [0.05, 0.2, 1, 0]


def as_rows(values, position=None):
    position = np.arange(len(values)) if position is None else position
    return Rows(values.astype(np.float32), np.ones(values.shape, bool), None, position.astype(np.int32))


@pytest.fixture(scope="module")
def detector():
    config = jaxtsad.get_config("onestep", overrides={"train.steps": 100, "model.width": 8})
    return jaxtsad.fit(plant(TRAINING_ROWS, 0, first=0), config=config)


def test_normal_rows_are_seldom_flagged_from_the_first_row_on(detector):
    flags = detector.score(plant(3000, 1)).flags
    assert flags.mean() < 0.03 and not flags[:40].any()


def test_rows_out_of_phase_are_not_taken_for_a_fault(detector):
    assert detector.score(plant(3000, 1, first=60)).flags.mean() < 0.03


def test_a_missing_cycle_is_flagged_though_no_value_is_out_of_range(detector):
    values = plant(2000, 1)
    values[1500:1650, 0] = values[1500, 0]
    result = detector.score(values)
    assert result.flags[1500:1650].mean() > 0.7
    assert result.channel_scores[1500:1650].sum(0).argmax() == 0


def test_slow_drift_is_followed_and_a_step_on_top_of_it_is_flagged(detector):
    values = plant(12_000, 1)
    values[:, 2] += np.linspace(0, 10, len(values))
    values[11_000:, 2] += 10
    flags = detector.score(values).flags
    assert flags[:10_950].mean() < 0.03 and flags[11_000:11_100].all()


def test_drift_during_training_raises_no_alarm_where_scoring_starts(detector):
    values = plant(TRAINING_ROWS + 300, 1, first=0)
    values[:, 0] += np.linspace(0, 1, len(values))
    drifted = jaxtsad.fit(values[:TRAINING_ROWS], config=detector.config)
    assert drifted.score(values[TRAINING_ROWS:]).flags.mean() < 0.03
    assert drifted.score(values[:300], first_row=0).flags.mean() < 0.1


@pytest.mark.parametrize("move", [1e-3, 1e3])
def test_a_constant_channel_that_moves_counts_and_then_drowns_nothing(detector, move):
    values = plant(9000, 1)
    values[500:, 3] += move
    values[8500:8510, 0] += 1.5
    result = detector.score(values)
    assert result.flags[500:520].all() and result.channel_scores[500].argmax() == 3
    assert result.flags[2000:8400].mean() < 0.03 and result.flags[8500:8510].any()


def test_a_wild_value_leaves_no_trace_beyond_the_longest_window(detector):
    values = plant(1000, 1)
    before = detector.score(values)
    values[300, 0] = 1e30
    after = detector.score(values)
    assert after.flags[300] and after.scores.argmax() == 300
    np.testing.assert_allclose(after.scores[560:], before.scores[560:], rtol=0.1)


def test_a_gap_raises_no_alarm_when_it_ends(detector):
    values = plant(1000, 1)
    values[340:410, 0] = np.nan
    result = detector.score(values)
    assert not result.channel_scores[340:410, 0].any() and not result.flags[405:425].any()


def test_without_lookahead_a_row_is_answered_at_once(detector):
    prompt, values = detector.with_settings({"score.lookahead": 0}), plant(70, 1)
    assert (detector.lookahead, prompt.lookahead) == (128, 0)
    stream = prompt.stream()
    scores = [stream.push(row).scores.item() for row in values]
    np.testing.assert_allclose(scores, prompt.score(values).scores, rtol=1e-3)


def test_a_hidden_cell_is_not_predicted_from_itself(detector):
    config, steps = frozen(detector.config), np.full((1, 32, 1), 1)

    def last_errors(values):
        window = Rows(values, np.ones(values.shape, bool), None, None)
        return _denoising_errors(config, detector.params, window, steps, 0 * steps)[0][0, -1]

    slopes = jax.jit(jax.jacfwd(last_errors))(plant(64, 1).astype(np.float32))[:, -1]
    np.testing.assert_allclose(slopes[0, 0] * detector.params["filters"]["scale"][0], 1, rtol=1e-5)
    assert slopes[0, 2] == 0 and slopes[0, 1] != 0


def test_filters_forecast_a_wave_in_spite_of_dirty_training_rows():
    clean = np.sin(np.arange(4000) / 3)[:, None].astype(np.float32)
    dirty = clean + 5 * (np.random.default_rng(0).random(clean.shape) < 0.05)
    filters = fit_filters([as_rows(dirty)], 32)
    assert np.abs(jax.jit(forecast)(filters, clean[:64]) - clean[32:64]).max() < 0.1


@pytest.mark.parametrize("period", [24, 288, 1440, 100.5])
def test_the_period_is_found_across_a_gap_in_time(period):
    position = np.delete(np.arange(15_000), np.s_[4000:4777])
    noise = np.random.default_rng(0).normal(size=(len(position), 2))
    values = (position[:, None] % period < period / 3) + 0.2 * noise
    season = find_season(as_rows(values, position))
    assert season.span / season.cycles == pytest.approx(period, rel=1e-4)
    late = np.array([0.15, 0.65]) * period + 1000 * 2 * period
    np.testing.assert_allclose(season.expected(late.astype(np.int32))[:, 0], [1, 0], atol=0.15)


def test_noise_and_a_random_walk_have_no_period():
    noise = np.random.default_rng(0).normal(size=(5000, 3))
    walk = noise.cumsum(0)
    assert find_season(as_rows(noise)).bins == find_season(as_rows(walk / walk.std(0))).bins == 1


@pytest.mark.parametrize("overrides", [{"score.stride": 33}, {"score.noise_steps": ()}])
def test_settings_that_cannot_work_are_named(overrides):
    with pytest.raises(jaxtsad.InputError, match=next(iter(overrides))):
        jaxtsad.get_config("onestep", overrides=overrides)
