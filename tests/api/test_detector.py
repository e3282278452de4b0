"""The rules that every score obeys, on the scorer itself."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.data.clock import calendar_at
from tests.scoring.paths import dated
from tests.toy import TOY, compilations, fit_toy, waves

TEST = waves(333, seed=1)
# Each row's residual is its own value, so a row scored out of place shows.
ECHO = dataclasses.replace(TOY, residuals=lambda config, params, window, key: window.values[..., None])
CAUSAL = dataclasses.replace(
    TOY,
    residuals=lambda config, params, window, key: jnp.cumsum(window.values, 0)[..., None],
    causal=lambda config: True,
)


@pytest.mark.parametrize(("stride", "margin"), [(1, 0), (3, 2), (8, 0), (1, 7)])
def test_each_row_keeps_its_place(stride, margin):
    train = waves(200)
    detector = fit_toy(train, {"train.steps": 0, "score.stride": stride, "score.margin": margin}, ECHO)
    for rows in (1, 7, 8, 9, 100, 1501):
        values = waves(rows, seed=2)
        expected = ((values - train.mean(0)) / train.std(0)) ** 2
        np.testing.assert_allclose(detector.score(values).channel_scores, expected, rtol=1e-4, atol=1e-6)


def test_batch_size_and_chunking_change_nothing(toy):
    smoothed = toy.with_settings({"score.smoothing": (3, 9), "threshold.kind": "streaming_spot"})
    values = waves(1000, seed=3)
    expected = smoothed.score(values)
    actual = smoothed.with_settings({"score.batch_size": 7}).score(values)
    np.testing.assert_allclose(actual.scores, expected.scores, rtol=1e-4)
    np.testing.assert_allclose(actual.thresholds, expected.thresholds, rtol=1e-3)


def test_the_seed_alone_decides(toy):
    scores = toy.score(TEST).scores
    np.testing.assert_array_equal(fit_toy(waves(600)).score(TEST).scores, scores)
    assert not np.allclose(fit_toy(waves(600), seed=1).score(TEST).scores, scores)


def test_labels_and_scored_rows_reach_neither_model_nor_threshold():
    frame = dated(waves(600))
    plain = fit_toy(frame)
    labelled = fit_toy(frame.assign(label=np.arange(600) % 2), {"data.exclude_labelled": False})
    assert labelled.columns == ("a", "b", "c") and labelled.threshold == plain.threshold
    assert (plain.score(dated(100 * TEST)).thresholds == plain.threshold).all()


def test_only_a_new_shape_of_model_compiles(toy):
    toy.score(TEST)
    with compilations() as compiled:
        fit_toy(waves(750, seed=5), seed=9).with_settings({"threshold.q": 0.1}).score(waves(20_001))
    assert compiled == []
    with compilations() as compiled:
        toy.with_settings({"score.stride": 5})
    assert compiled


def test_the_device_gets_a_bounded_stretch_of_rows_not_windows(toy, monkeypatch):
    driver, sizes = toy._driver, set()
    program, _ = driver.program, toy.score(waves(100))
    monkeypatch.setattr(
        driver, "program", lambda *args: sizes.add(jax.tree.leaves(args[2])[0].size) or program(*args)
    )
    toy.score(waves(5_000))
    assert max(sizes) < 3 * 1000


def test_settings_change_at_score_time_and_only_those_that_can(toy):
    looser = toy.with_settings({"threshold.kind": "quantile", "threshold.q": 0.5})
    assert looser.threshold == pytest.approx(np.median(toy.calibration_scores), rel=0.05)
    assert len(toy.with_settings({"threshold.source": "all"}).calibration_scores) == 600
    assert len(toy.calibration_scores) == 120
    with pytest.raises(jaxtsad.InputError, match=r"model\.noise is fixed by training"):
        toy.with_settings({"model.noise": 0.5})


def test_missing_cells_are_counted_and_add_nothing(toy, caplog):
    values = TEST.copy()
    values[0, 0], values[10:12, 1], values[50] = np.nan, np.inf, np.nan
    result = toy.score(values)
    assert (result.channel_scores[~np.isfinite(values)] == 0).all() and result.scores[50] == 0
    assert "filled 6 missing" in caplog.text


def test_a_column_that_is_empty_in_training_is_ignored(caplog):
    train = waves(600)
    train[:, 1] = np.nan
    assert (fit_toy(train).score(TEST).channel_scores[:, 1] == 0).all()
    assert "1 column(s) are empty" in caplog.text


def test_a_counter_near_1e12_keeps_its_small_changes(toy):
    shifted = fit_toy(waves(600) + 1e12).score(TEST + 1e12)
    np.testing.assert_allclose(shifted.scores, toy.score(TEST).scores, atol=1e-3)


def test_constant_and_on_off_columns_work_and_count_when_they_move():
    train = np.column_stack([waves(600, 1), np.full(600, 0.1), np.arange(600) // 50 % 2])
    test = train.copy()
    test[300, 1] = 9
    result = fit_toy(train).score(test)
    assert np.isfinite(result.scores).all() and result.flags[300] and result.channel_scores[300].argmax() == 1


@pytest.mark.parametrize("scaling", ["standard", "minmax", "robust"])
@pytest.mark.parametrize("wild", [1e30, -9999])
def test_a_wild_training_value_does_not_flatten_its_channel(scaling, wild, caplog):
    train, settings = waves(600), {"data.scaling": scaling, "train.steps": 0}
    clean = fit_toy(train, settings).model.encoder.scaler.scale
    train[100, 0] = wild
    np.testing.assert_allclose(fit_toy(train, settings).model.encoder.scaler.scale, clean, rtol=0.05)
    assert ("holds -9999 in 1 training cell" if wild == -9999 else "1 wild value") in caplog.text


def test_a_newest_first_table_gets_the_same_scores_in_its_own_order():
    detector, test = fit_toy(dated(waves(600))), dated(TEST, "2024-04-01")
    forward, backward = detector.score(test), detector.score(test[::-1])
    np.testing.assert_array_equal(backward.scores, forward.scores[::-1])
    assert list(backward.to_frame().columns) == ["when", "score", "flag"]
    assert list(backward.to_frame()["when"]) == list(test["when"][::-1])


def test_calendar_features_agree_with_pandas():
    times = pd.date_range("1969-12-25", periods=500, freq="7919min")
    fields = [
        times.minute / 59,
        times.hour / 23,
        times.day_of_week / 6,
        (times.day - 1) / 30,
        (times.month - 1) / 11,
    ]
    seconds = times.to_numpy().astype("datetime64[s]").astype(np.int64)
    np.testing.assert_allclose(calendar_at(seconds // 60), np.stack(fields, -1) - 0.5, atol=1e-6)


def test_a_result_can_be_pickled(toy):
    result = toy.score(TEST)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).flags, result.flags)


def test_score_windows_checks_its_shape_and_fills_gaps(toy):
    windows = TEST[:16].reshape(2, 8, 3).copy()
    windows[0, 3] = np.nan
    scores = toy.score_windows(windows, jax.random.key(0))
    assert scores[0, 3] == 0 and np.isfinite(scores).all()
    np.testing.assert_allclose(
        toy.score_windows(jnp.asarray(windows), jax.random.PRNGKey(0)), scores, atol=1e-5
    )
    with pytest.raises(jaxtsad.InputError, match=r"\(batch, 8, 3\), not \(8, 3\)"):
        toy.score_windows(windows[0], jax.random.key(0))


def test_a_causal_method_answers_each_row_at_once():
    detector = fit_toy(waves(200), {"train.steps": 0, "score.margin": 0}, CAUSAL)
    stream = detector.stream()
    parts = [stream.push(row).scores for row in TEST[:40]]
    assert detector.lookahead == 0 and {len(part) for part in parts} == {1}
    np.testing.assert_allclose(np.concatenate(parts), detector.score(TEST[:40]).scores, rtol=1e-5)
