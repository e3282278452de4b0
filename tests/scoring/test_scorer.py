"""The pure scorer, in a caller's own transformations. Each method is held to it in `test_contract.py`."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.data.clock import Clock, RowClock
from tests.scoring.paths import assert_same_scores, dated, jitted, scanned, valid_entries, with_gaps
from tests.toy import TIMED, compilations, fit_toy, waves

pytestmark = pytest.mark.xdist_group("scorer")

SETTINGS = {"score.smoothing": (1, 4, 9), "threshold.kind": "drifting"}
VALUES = with_gaps(900)


@pytest.fixture(scope="module")
def detector():
    return fit_toy(dated(waves(600)), SETTINGS, TIMED)


@pytest.mark.parametrize("rows", [1, 9, 900])
def test_a_series_of_any_length_gets_the_scores_of_score(detector, rows):
    assert_same_scores(jitted(detector.scorer, VALUES[:rows]), detector.score(VALUES[:rows]))


def test_the_clock_takes_dates_in_any_form_and_row_numbers(detector):
    scorer, frame = detector.scorer, dated(VALUES, "2024-12-30")
    clock = scorer.clock(frame["when"])
    assert_same_scores(jitted(scorer, VALUES, clock), detector.score(frame))
    assert_same_scores(jitted(scorer, VALUES, scorer.clock(range(900))), detector.score(VALUES, first_row=0))
    zoned = frame["when"].dt.tz_localize("UTC")
    for times in (frame["when"].to_numpy(), frame["when"].astype(str).tolist(), zoned):
        np.testing.assert_array_equal(scorer.clock(times), clock)


@pytest.mark.parametrize("rows", [1, 50])
def test_a_scan_over_chunks_gives_each_row_once(detector, rows):
    assert_same_scores(scanned(detector.scorer, VALUES, None, rows), detector.score(VALUES))


def test_padding_is_ignored_and_the_last_step_returns_all(detector):
    scorer, padded = detector.scorer, np.concatenate([VALUES[:30], np.full((20, 3), 1e9, np.float32)])
    state, first = scorer.step(scorer.init(), padded, count=30)
    outputs = [first, scorer.step(state, VALUES[30:80], last=True)[1]]
    assert_same_scores(valid_entries(outputs), detector.score(VALUES[:80]))


def test_an_endless_stream_does_not_overflow_its_counts(detector):
    scorer = detector.scorer
    state = scorer.init()
    for _ in range(20):
        state, _ = scorer.step(state, VALUES[:50])
    counts = [state["windows"]["history"]["count"], state["smoothing"]["count"], state["threshold"]["count"]]
    assert max(counts) < 32


def test_another_fit_is_other_arguments_to_the_same_program_and_they_stack(detector):
    other = fit_toy(dated(5 + waves(700, seed=3), "2021-05-05"), SETTINGS, TIMED, seed=1)
    jitted(detector.scorer, VALUES)
    with compilations() as compiled:
        jitted(other.scorer, VALUES)
    assert compiled == []
    scorers = jax.tree.map(lambda *leaves: jnp.stack(leaves), detector.scorer, other.scorer)
    both = jax.vmap(jitted)(scorers, np.stack([VALUES, VALUES + 5]))
    assert_same_scores(jax.tree.map(lambda part: part[1], both), other.score(VALUES + 5))


def test_a_fleet_is_one_program_whatever_the_lengths(detector):
    fleet = jaxtsad.Fleet([detector] * 3)
    fleet.score([VALUES] * 3)
    series = [VALUES[:2], VALUES, VALUES[:400]]
    with compilations() as compiled:
        results = fleet.score(series)
    assert compiled == [] and len(fleet._drivers) == 1
    for result, values in zip(results, series, strict=True):
        np.testing.assert_allclose(result.scores, detector.score(values).scores, rtol=1e-4)


def test_nothing_crosses_to_or_from_the_device(detector):
    values, fresh = jax.device_put(VALUES), jaxtsad.Detector(detector.model)
    with jax.transfer_guard("disallow"):
        whole = fresh.scorer(values)
        state, first = fresh.scorer.step(fresh.scorer.init(), values)
        rest = fresh.scorer.flush(state)[1]
    assert_same_scores(whole, detector.score(VALUES))
    assert_same_scores(valid_entries([first, rest]), detector.score(VALUES))


def test_a_scorer_first_asked_for_inside_jit_outlives_it(detector):
    fresh = jaxtsad.Detector(detector.model)
    jax.eval_shape(lambda values: fresh.scorer(values), VALUES)
    assert_same_scores(jitted(fresh.scorer, VALUES), detector.score(VALUES))


def test_the_gradient_is_the_slope_and_only_nearby_cells_have_one(detector):
    def score(values):
        return detector.scorer(values).scores[70]

    values, nudge = VALUES[:100], np.zeros((100, 3), np.float32)
    gradient, nudge[70, 2] = jax.jit(jax.grad(score))(values), 0.01
    slope = (score(values + nudge) - score(values - nudge)) / 0.02
    assert gradient[70, 2] == pytest.approx(float(slope), rel=0.05)
    assert not gradient[:55].any() and not gradient[85:].any()


def test_streaming_spot_stays_at_its_first_threshold(detector):
    refitting = detector.with_settings({"threshold.kind": "streaming_spot"})
    np.testing.assert_allclose(refitting.scorer(VALUES).thresholds, refitting.threshold, rtol=1e-6)


@pytest.mark.parametrize("seconds", [1e-4, 0.1, 7, 60, 90.5, 86_400])
def test_counted_rows_get_the_minutes_of_their_times(seconds):
    origin, interval = pd.Timestamp("2023-12-31 23:59:13").value, round(seconds * 1e9)
    clock, advance = RowClock.of(Clock(origin, interval, 0, False)), jax.jit(RowClock.advance)
    for first in (-500, 0, min(2**31 - 2000, int(3e9 / seconds))):
        minutes = advance(clock, np.int32(first), np.zeros((1500, 1)), None, 1500)[2]
        times = origin + np.arange(first, first + 1500) * interval
        np.testing.assert_array_equal(minutes, times // (60 * 10**9))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda scorer: scorer(VALUES[:, :2]), r"\(rows, 3\) numbers, not float32 \(900, 2\)"),
        (lambda scorer: scorer(VALUES[:0]), r"not float32 \(0, 3\)"),
        (lambda scorer: scorer(dated(VALUES).iloc[:, :3]), "not object"),
        (lambda scorer: scorer(VALUES, scorer.clock(range(5))), "each of 900 rows"),
        (lambda scorer: scorer(VALUES, dated(VALUES)["when"]), r"scorer\.clock"),
        (lambda scorer: scorer.clock(["01/02/2024"]), "read_series"),
        (lambda scorer: scorer.clock([0.5]), "whole row numbers"),
    ],
)
def test_bad_input_is_named(detector, call, message):
    with pytest.raises(jaxtsad.InputError, match=message):
        call(detector.scorer)
