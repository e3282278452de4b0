import numpy as np
import pytest
from ml_collections import ConfigDict

from jaxtsad.scoring.stages.smoothing import Smoothing
from tests.scoring.stages import run_stage


def settings(widths, lookahead=40):
    return Smoothing.of(ConfigDict({"smoothing": widths, "lookahead": lookahead}), 1)


def reach(stage):
    return stage.behind, stage.wait


def smooth(stage, scores):
    return run_stage("smoothing", stage, np.float32(scores)[:, None], cuts=[1, 3], capacity=64)["scores"]


def test_no_widths_change_nothing():
    scores = np.arange(5.0)
    np.testing.assert_array_equal(smooth(settings(()), scores), scores)
    assert reach(settings(())) == (0, 0)


def test_it_is_the_geometric_mean_of_averages_over_the_rows_that_exist():
    scores = np.array([1.0, 7, 4, 16])
    np.testing.assert_allclose(smooth(settings((1, 3)), scores), np.sqrt(scores * [4, 4, 9, 10]), 1e-6)
    np.testing.assert_allclose(smooth(settings((3,), 0), scores), [1, 4, 4, 9], 1e-6)
    np.testing.assert_allclose(smooth(settings((81,)), scores), 7, 1e-6)


@pytest.mark.parametrize(("lookahead", "expected"), [(0, (26, 0)), (5, (21, 5)), (40, (13, 13))])
def test_a_wild_score_changes_exactly_the_rows_within_reach(lookahead, expected):
    config, scores = settings((1, 4, 27), lookahead), np.random.default_rng(0).random(200)
    wild = np.where(np.arange(200) == 100, 1e30, scores)
    changed = np.flatnonzero(smooth(config, wild) != smooth(config, scores))
    assert reach(config) == expected == (changed.max() - 100, 100 - changed.min())


def test_a_spike_keeps_its_peak_on_its_own_row():
    scores = np.where(np.arange(200) == 100, 100.0, 1)
    smoothed = smooth(settings((1, 3, 9, 27, 81)), scores)
    assert smoothed[100] > 2 * np.delete(smoothed, 100).max()
