"""Metrics that have no outside values, against hand-worked cases and slow plain definitions."""

import json
import subprocess
import sys

import numpy as np
import pytest

from jaxtsad import InputError
from jaxtsad.metrics import adjusted_f1, channel_hit_rate, evaluate
from jaxtsad.metrics.evaluation import TITLES

LABELS = np.array([0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0])
FLAGS = np.array([0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 1, 0])
SCORES = np.array([0, 1, 2, 9, 8, 7, 0, 3, 1, 1, 6, 3.0])


def test_a_worked_example():
    expected = {
        "precision": 2 / 4,
        "recall": 2 / 7,
        "false_alarm_rate": 2 / 5,
        "event_recall": 1 / 2,
        "detection_delay": (2 + 3) / 2,  # The flag just after the second event does not find it.
        "event_auc_roc": (5 + 2.5) / 10,
        "pa_f1": 8 / 13,
    }
    metrics = evaluate(LABELS, SCORES, FLAGS)
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert list(json.loads(json.dumps(metrics))) == list(TITLES)


def test_adjustment_needs_more_than_k_percent():
    assert adjusted_f1(LABELS, FLAGS, 49) == pytest.approx(8 / 13)
    assert adjusted_f1(LABELS, FLAGS, 50) == adjusted_f1(LABELS, FLAGS, 100) == pytest.approx(4 / 11)


def test_rock_auc_is_the_mean_area_of_the_adjusted_curves():
    areas = []
    for k in range(101):
        points = [(0, 0)]
        for threshold in np.unique(SCORES)[::-1]:
            flags = threshold <= SCORES
            for event in (flags[1:5], flags[7:10]):
                event |= event.sum() > k / 100 * len(event)
            points.append((flags[LABELS == 1].mean(), flags[LABELS == 0].mean()))
        areas.append(np.trapezoid(*np.transpose(points)))
    assert evaluate(LABELS, SCORES)["rock_auc"] == pytest.approx(np.mean(areas))


def test_the_random_figure_is_what_shuffled_flags_get():
    rng = np.random.default_rng(0)
    labels, flags = np.arange(20_000) % 200 < 30, np.arange(20_000) < 600
    shuffled = np.mean([adjusted_f1(labels, rng.permutation(flags)) for _ in range(50)])
    assert evaluate(labels, flags, flags, window=0)["pa_f1_random"] == pytest.approx(shuffled, abs=0.02)


@pytest.mark.parametrize("rows", [1, 12])
@pytest.mark.parametrize("label", [0, 1])
@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.filterwarnings("error")
def test_series_of_one_kind_have_defined_values(rows, label, flag):
    metrics = evaluate([label] * rows, SCORES[:rows], [flag] * rows)
    assert np.isfinite(list(metrics.values())).all()
    assert metrics["auc_roc"] == metrics["vus_roc"] == metrics["rock_auc"] == 0.5
    assert metrics["auc_pr"] == metrics["vus_pr"] == label
    assert metrics["f1"] == metrics["affiliation_f1"] == metrics["event_recall"] == label * flag


def test_without_flags_only_threshold_free_metrics_come():
    metrics = evaluate(LABELS[:, None], SCORES)
    assert "f1" not in metrics
    assert metrics["vus_pr"] == evaluate(LABELS, SCORES, FLAGS)["vus_pr"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((LABELS, SCORES[1:]), "12 labels but 11 scores"),
        ((LABELS, SCORES, FLAGS[1:]), "12 labels but 11 flags"),
        ((LABELS, FLAGS, SCORES), "flags must be 0 or 1, but row 2 has 2"),
        ((2 * LABELS - 1, SCORES), "labels must be 0 or 1, but row 0 has -1"),
        (([0, 1], [0, np.nan]), "scores must be finite, but row 1"),
        ((["Normal"], [1]), "labels must be numbers"),
        (([], []), "one value for each row"),
        ((LABELS, SCORES, FLAGS, -1), "window"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(*arguments)


def test_hit_rate_counts_causes_among_the_highest_channels():
    scores = [[4, 3, 2, 1], [1, 2, 3, 4], [9, 0, 0, 0]]
    causes = [[1, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    assert channel_hit_rate(scores, causes) == pytest.approx((1 / 2 + 1) / 2)
    assert channel_hit_rate(scores, causes, percent=150) == 1
    assert channel_hit_rate(scores, np.zeros((3, 4))) == 0
    with pytest.raises(InputError, match="same"):
        channel_hit_rate(scores, causes[:2])


def test_tied_channels_get_the_hit_rate_of_chance():
    assert channel_hit_rate(np.ones((1, 4)), [[1, 0, 0, 0]]) == 1 / 4


def test_metrics_do_not_wait_for_jax():
    subprocess.run(
        [sys.executable, "-c", "import sys, jaxtsad.metrics; assert 'jax' not in sys.modules"], check=True
    )
