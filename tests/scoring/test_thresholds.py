import json
import pathlib

import numpy as np
import pytest
from ml_collections import ConfigDict

from jaxtsad import InputError
from jaxtsad.config.defaults import base_config
from jaxtsad.scoring.thresholds import on_host, start_threshold, threshold_stage
from jaxtsad.scoring.thresholds.spot import advance_stream, initial_threshold, start_stream
from tests.scoring.stages import run_stage

CASES = json.loads((pathlib.Path(__file__).parents[1] / "oracle" / "spot.json").read_text())
CALIBRATION, LATER = np.split(np.random.default_rng(0).chisquare(5, 105_000), [5_000])
SPOTS = ["spot", "streaming_spot"]


def settings(kind, **changes):
    return ConfigDict({**base_config().threshold, "kind": kind, **changes})


def advance_threshold(chosen, state, scores):
    return on_host(chosen, state, {"scores": scores})


def thresholds(kind, calibration, scores, **changes):
    chosen = settings(kind, **changes)
    return advance_threshold(chosen, start_threshold(chosen, calibration), scores)[1]


@pytest.mark.parametrize("name", CASES)
def test_spot_matches_scipys_fit(name):
    case = CASES[name]
    scores, expected = np.array(case["scores"]), case["expected"]
    assert initial_threshold(scores, case["level"]) == pytest.approx(expected["initial_threshold"])
    state = start_threshold(settings("spot", q=case["q"], level=case["level"]), scores)
    assert state["threshold"] == pytest.approx(expected["threshold"], rel=1e-3)


def test_quantile_and_fixed_value():
    assert thresholds("quantile", np.arange(101), LATER[:2], q=0.1).tolist() == [90, 90]
    assert thresholds("fixed", CALIBRATION, LATER[:2], value=7).tolist() == [7, 7]


@pytest.mark.parametrize("kind", SPOTS)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_unit_of_scores_does_not_matter(kind, factor):
    scores = LATER[:10_000]
    flags = scores > thresholds(kind, CALIBRATION, scores)
    assert flags.any()
    scaled = factor * scores > thresholds(kind, factor * CALIBRATION, factor * scores)
    np.testing.assert_array_equal(scaled, flags)


@pytest.mark.parametrize("kind", SPOTS)
@pytest.mark.parametrize("value", [0.0, 3.0, -3.0])
@pytest.mark.parametrize("rows", [1, 500])
@pytest.mark.filterwarnings("error")
def test_after_constant_scores_only_a_rise_is_flagged(kind, value, rows):
    scores = np.repeat([value, value + 1e-6 * abs(value), value + 0.1], 600)
    flags = scores > thresholds(kind, np.full(rows, value), scores)
    np.testing.assert_array_equal(flags, np.arange(1800) >= 1200)


@pytest.mark.parametrize("kind", SPOTS)
@pytest.mark.parametrize("rows", [20, 80, 300])
def test_too_few_peaks_still_give_a_usable_threshold(kind, rows):
    scores = LATER[:5_000]
    assert 0 < np.mean(scores > thresholds(kind, CALIBRATION[:rows], scores)) < 0.03


@pytest.mark.parametrize("kind", SPOTS)
@pytest.mark.parametrize("q", [0.001, 0.005, 0.05])
def test_a_share_q_of_normal_rows_is_flagged_for_good(kind, q):
    flags = thresholds(kind, CALIBRATION, LATER, q=q) < LATER
    assert q / 2 < flags[-50_000:].mean() < 2 * q


def test_streaming_corrects_a_calibration_that_was_too_high():
    fixed, streaming = (
        np.mean((thresholds(kind, 1.25 * CALIBRATION, LATER) < LATER)[-20_000:]) for kind in SPOTS
    )
    assert fixed < 0.0015
    assert streaming == pytest.approx(0.005, rel=0.4)


def test_dropping_alarms_as_published_sinks_the_threshold():
    limits = advance_stream(start_stream(CALIBRATION, 0.005, 0.98), LATER, 0.005, drop_alarms=True)[1]
    assert np.mean((limits < LATER)[-20_000:]) > 0.01


def test_only_the_drifting_kind_follows_rising_scores():
    scores = LATER[:20_000] * np.linspace(1, 2, 20_000)
    stage = threshold_stage(settings("drifting"), start_threshold(settings("drifting"), CALIBRATION))
    drifting = run_stage("threshold", stage, {"scores": scores.astype(np.float32)})["thresholds"]
    others = [np.mean(scores > thresholds(kind, CALIBRATION, scores)) for kind in SPOTS]
    assert np.mean(scores > drifting) < 0.01 < min(others)


def test_a_long_anomaly_does_not_lift_the_streaming_threshold():
    limits = thresholds("streaming_spot", CALIBRATION, np.full(20_000, 1e3))
    np.testing.assert_allclose(limits, limits[0])


def test_streaming_is_the_same_for_any_chunking_in_bounded_memory():
    chosen, scores = settings("streaming_spot"), LATER[:6_000]
    first = start_threshold(chosen, CALIBRATION)
    state, parts = first, []
    for chunk in np.split(scores, [0, 1, 2, 255, 256, 256, 257, 1024, 3001]):
        state, limits = advance_threshold(chosen, state, chunk)
        parts.append(limits)
    whole = advance_threshold(chosen, first, scores)[1]  # Also shows that `first` was left as it was.
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert len(np.unique(whole)) > 10
    assert {name: part.shape for name, part in state.items()} == {
        name: part.shape for name, part in first.items()
    }


@pytest.mark.parametrize("scores", [[], [1, np.nan]])
def test_unusable_calibration_scores_are_refused(scores):
    with pytest.raises(InputError, match="cannot set a threshold"):
        start_threshold(settings("spot"), scores)
