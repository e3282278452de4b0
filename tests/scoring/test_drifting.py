import numpy as np
import pytest

from jaxtsad.scoring.thresholds.drifting import GAIN, DriftingThreshold, start_drifting
from tests.scoring.stages import run_stage


def noise(rows, seed):
    return np.random.default_rng(seed).chisquare(10, rows) / 10


def drifting(start, scores, cuts=()):
    return run_stage("threshold", DriftingThreshold.of(start), {"scores": np.float32(scores)}, cuts)[
        "thresholds"
    ]


START = start_drifting(noise(20_000, 0), 0.01)


def test_steady_scores_are_flagged_at_about_the_rate_asked_for():
    scores = noise(20_000, 1)
    assert 0.006 < np.mean(scores > drifting(START, scores)) < 0.013


def test_a_step_is_flagged_at_once_then_accepted_and_later_forgotten():
    scores = noise(6000, 1)
    scores[1000:4000] += 10
    scores[3000] += 50
    thresholds = drifting(START, scores)
    flags = scores > thresholds
    assert flags[1000:1480].all()
    assert np.flatnonzero(flags[1600:4000]).tolist() == [3000 - 1600]
    assert thresholds[4500] < 1.1 * START["threshold"]
    assert thresholds.min() == np.float32(START["lowest"])


def test_drift_during_calibration_carries_over():
    ramp = noise(4400, 0) + np.linspace(0, 10, 4400)
    assert np.mean(ramp[4000:] > drifting(start_drifting(ramp[:4000], 0.01), ramp[4000:])) < 0.01


def test_anomalies_among_the_calibration_scores_do_not_set_the_threshold():
    dirty = noise(20_000, 0)
    dirty[::50] += 100
    assert START["threshold"] < start_drifting(dirty, 0.01)["threshold"] < 10


def test_it_follows_the_upper_quartile_at_every_32nd_row_for_any_chunking():
    scores = noise(3000, 1) + np.linspace(-3, 5, 3000)
    history = np.concatenate([START["recent"], scores])
    levels = [
        min(
            np.quantile(history[row + 2000 - rows : row + 2000], 0.75, method="lower") for rows in (500, 2000)
        )
        for row in np.arange(3000) // 32 * 32
    ]
    expected = START["lowest"] + GAIN * np.maximum(np.array(levels) - START["usual"], 0)
    np.testing.assert_allclose(
        drifting(START, scores, [0, 1, 31, 32, 32, 64, 100, 1700, 1701]), expected, 1e-5
    )


def test_the_start_is_higher_after_few_rows():
    plain, wary = (start_drifting(noise(400, 0), 0.01, caution_rows=rows)["lowest"] for rows in (0, 100))
    assert wary / plain == pytest.approx(1.25, rel=1e-3)


def test_the_quartile_tells_a_heavy_tail_wherever_the_scores_start():
    light = 50 + np.random.default_rng(0).normal(size=10_000)
    heavy = np.where(np.arange(10_000) % 50, light, 100)
    assert 0.008 < np.mean(light > start_drifting(light, 0.01, "quartile")["lowest"]) <= 0.01
    assert start_drifting(heavy, 0.01, "quartile")["lowest"] < 55
    assert start_drifting(heavy, 0.01, "median")["lowest"] >= 100
