"""Stand-in values, running totals and the local clock, on every path to a score."""

import logging

import jax
import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.config.defaults import base_config
from jaxtsad.data.sensors import fit_sensors
from jaxtsad.data.series import Series
from tests.scoring.paths import assert_same_scores, jitted, scanned
from tests.scoring.test_scorer import TIMED
from tests.toy import fit_toy, waves

pytestmark = pytest.mark.xdist_group("sensors")
NOISE = np.random.default_rng(0).normal(50, 5, 1000)


def sensors_of(column):
    return fit_sensors([Series(np.asarray(column, float)[:, None], ("a",))], base_config().data, {})


@pytest.mark.parametrize("value", [-9999, -999.25, 9999.9, 32767, 65535, -32768, 4294967295, -99, 1e20])
@pytest.mark.parametrize("cells", [2, 200])
def test_a_stand_in_is_known_however_often_it_occurs(value, cells):
    assert sensors_of([*NOISE, *[value] * cells]).stand_ins.tolist() == [[np.float32(value)]]


@pytest.mark.parametrize(
    "column",
    [
        NOISE,
        [*NOISE, 0, 0, 0],
        [*NOISE, 500],
        np.arange(1000) % 2 * 100,
        np.resize(np.arange(1000)[::-1], 3000),
    ],
    ids=["noise", "stopped", "spike", "switch", "counting down from 999"],
)
def test_a_measurement_is_neither_a_stand_in_nor_a_total(column):
    assert not sensors_of(column).changes_values


@pytest.mark.parametrize("column", [NOISE.cumsum(), NOISE.cumsum() % 9000, (NOISE > 55).cumsum()])
def test_a_total_is_known_with_restarts_and_with_pauses(column):
    assert sensors_of(column).totals.all()


def plant(rows, start, seed):
    """Channel 0 has stand-ins, and channel 2 is a total. It has a restart, an empty stretch and lost rows."""
    values = waves(rows, seed=seed)
    values[[30, 31, 200], 0], values[:, 2] = -9999, np.rint(100 + 5 * values[:, 2]).cumsum() + 50_000
    values[300:, 2] -= values[299, 2]
    values[100:103, 2] = np.nan
    times = pd.date_range(start, periods=rows, freq="10min", tz="Europe/Berlin")
    return pd.DataFrame(values.astype(np.float32), times, list("abc")).drop(times[400:403])


@pytest.fixture(scope="module")
def detector():
    return fit_toy(plant(600, "2025-03-20", 0), method=TIMED)


def test_every_path_gives_the_same_scores(detector, tmp_path):
    frame = plant(500, "2025-03-28", 1)
    result, values, clock = detector.score(frame), frame.to_numpy(), detector.scorer.clock(frame.index)
    assert_same_scores(jitted(detector.scorer, values, clock), result)
    assert_same_scores(scanned(detector.scorer, values, clock, 7), result)
    assert np.isfinite(jax.grad(lambda x: detector.scorer(x, clock).scores.sum())(values)).all()
    detector.save(tmp_path / "model")
    loaded = jaxtsad.load(tmp_path / "model", TIMED)
    first = (stream := loaded.stream()).push(frame[:300])
    stream.save(tmp_path / "state")
    stream = loaded.stream(tmp_path / "state")
    parts = [first, stream.push(frame[300:]), stream.flush()]
    np.testing.assert_allclose(np.concatenate([part.scores for part in parts]), result.scores, rtol=1e-4)


def test_stand_ins_set_no_scale_and_a_total_is_its_rate(detector):
    scaler = detector.model.encoder.scaler
    np.testing.assert_allclose([scaler.scale[0], scaler.offset[2]], [0.707, 100], rtol=0.02)
    result = detector.score(plant(500, "2025-03-22", 1))
    assert not result.channel_scores[[30, 31, 200], 0].any() and not result.channel_scores[[0, 300], 2].any()
    assert result.channel_scores[:, 2].max() < 5


def test_the_clock_is_local_in_any_spelling(detector):
    times = pd.date_range("2025-03-30 01:00", periods=2, freq="h", tz="Europe/Berlin")
    series = jaxtsad.read_series(pd.DataFrame({"time": times.astype(str), "a": [1.5, 2]}))
    for spelling in (times, times.astype(str), list(times), series):
        assert np.diff(detector.scorer.clock(spelling), axis=0).tolist() == [[6, 120]]
    far = detector.scorer.clock(times.tz_convert("Asia/Tokyo"))
    assert far[0].tolist() == detector.scorer.clock(times)[0].tolist()


def test_each_guess_has_a_note_and_a_key(detector, caplog):
    caplog.set_level(logging.WARNING, "jaxtsad")
    detector.score(plant(500, "2025-03-28", 1)[::3])
    for note in ("30 minutes apart", "were 10 minutes apart", "UTC+02:00", "'c' has 1 restart"):
        assert caplog.text.count(note) == 1
    caplog.clear()
    stream = detector.stream()
    for row in range(0, 90, 2):
        stream.push(plant(500, "2025-03-22", 1)[row : row + 1])
    assert caplog.text.count("20 minutes apart") == 1
    off = {"data.stand_ins": False, "data.totals": False, "data.local_clock": False, "train.steps": 0}
    encoder = fit_toy(plant(600, "2025-03-20", 0), off, TIMED).model.encoder
    assert not encoder.sensors.changes_values and not encoder.clock.local
