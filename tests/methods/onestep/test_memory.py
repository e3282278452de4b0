"""The memory of `onestep`."""

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.onestep import METHOD
from jaxtsad.methods.onestep.memory.features import DEPTH, Blocks, coarser, describe, merged, single_rows
from jaxtsad.metrics import evaluate
from jaxtsad.scoring.stages.memory import MemoryStage
from jaxtsad.scoring.stages.smoothing import Smoothing
from tests.scoring.stages import run_stage

SMALL = {"score.memory_lengths": (16, 64), "score.memory_windows": 64, "score.smoothing": ()}


def beats(count, seed, slow=()):
    """Bumps of one height at uneven times, so that no forecast or period explains them. Some are too wide."""
    rng, parts, labels = np.random.default_rng(seed), [], []
    for number in range(count):
        time = np.arange(rng.integers(70, 90))
        parts.append(np.exp(-(((time - 35) / (14 if number in slow else 7)) ** 2)))
        labels.append(np.full(len(time), number in slow))
    values = np.concatenate(parts)
    return (values + rng.normal(0, 0.02, len(values)))[:, None], np.concatenate(labels)


def as_rows(values, first=0):
    position = np.arange(first, first + len(values), dtype=np.int32)
    calendar = np.zeros((len(values), 5), np.float32)
    return Rows(np.nan_to_num(values).astype(np.float32), ~np.isnan(values), calendar, position)


def walk(rows, seed, channels=2):
    return np.random.default_rng(seed).normal(size=(rows, channels)).cumsum(0) / 10


def settings(**more):
    return frozen(jaxtsad.get_config("onestep", overrides=SMALL | more))


def recall(config, remembered, rows, cuts=(), capacity=128):
    stage = MemoryStage.of(METHOD.memory, config, remembered, Smoothing.of(config.score, 2))
    return run_stage("smoothing", stage, (rows, 0 * rows.values, 0 * rows.values[:, 0]), cuts, capacity)


@pytest.fixture(scope="module")
def detector():
    return jaxtsad.fit(beats(40, 0)[0])


def test_a_wrong_shape_at_an_ordinary_level_is_found(detector):
    values, labels = beats(40, 1, slow=(12, 30))
    result = detector.score(values)
    assert evaluate(labels, result.scores)["auc_pr"] > 0.8
    assert result.flags[labels].mean() > 0.9 and result.flags[:600].mean() < 0.05


def test_a_spike_peaks_on_its_own_row(detector):
    values, spikes = beats(40, 1)[0], np.arange(300, 3000, 401)
    values[spikes] += 0.4
    scores = detector.score(values).scores
    assert [scores[row - 200 : row + 200].argmax() for row in spikes] == [200] * len(spikes)


def test_the_expected_values_are_a_remembered_window(detector):
    clean = beats(40, 1)[0]
    values = clean.copy()
    values[1000] += 5
    components = detector.score(values).components
    assert set(components) == {"expected", "forecast"}
    assert np.abs(components["expected"] - clean).mean() < 0.03
    assert abs(components["expected"][1000] - clean[1000]) < 0.15
    trained = np.lib.stride_tricks.sliding_window_view(beats(40, 0)[0][:, 0], 64)
    assert np.abs(trained - components["expected"][640:704, 0]).max(1).min() < 1e-5


def test_a_training_row_does_not_match_its_own_stretch():
    config, values = settings(**{"score.lookahead": 40}), np.sin(np.arange(1500)[:, None] / [3, 5])
    values[700:710, 0] = 3
    remembered = METHOD.memory.remember(config, [as_rows(values)])
    own, later = (recall(config, remembered, as_rows(values, first))["scores"] for first in (0, 1500))
    assert own[705] > 5 * later[705] and own[200:500].max() < own[705] / 10


@pytest.mark.parametrize("lookahead", [0, 40])
def test_any_chunking_gives_the_same_scores_within_the_lookahead(lookahead):
    config, values = settings(**{"score.lookahead": lookahead}), walk(700, 1)
    remembered = METHOD.memory.remember(config, [as_rows(walk(1000, 0))])
    values[300:320, 1] = np.nan
    whole = recall(config, remembered, as_rows(values, 1000))
    cut = recall(config, remembered, as_rows(values, 1000), [1, 2, 3, 50, 333, 334, 699])
    assert len(whole["scores"]) == 700 and not whole["channel_scores"][300:320, 1].any()
    jax.tree.map(lambda one, other: np.testing.assert_allclose(one, other, 1e-4, 1e-5), whole, cut)
    values[511:] += 50
    changed = np.flatnonzero(recall(config, remembered, as_rows(values, 1000))["scores"] != whole["scores"])
    assert 511 - lookahead <= changed[0] <= 511 - lookahead + 16


def test_the_size_follows_neither_the_training_rows_nor_all_the_channels():
    def shapes(rows, channels):
        remembered = METHOD.memory.remember(settings(), [as_rows(walk(rows, 0, channels))])
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(remembered))
        return jax.tree.map(np.shape, remembered)

    assert shapes(20, 4) == shapes(100, 4) == shapes(20_000, 4)
    assert np.prod(shapes(1000, 16)["bank"]["keys"]) == 2 * np.prod(shapes(1000, 4)["bank"]["keys"])


def test_switches_and_constants_have_no_memory():
    values = np.column_stack([walk(500, 0, 1), np.arange(500) // 7 % 2, np.ones(500)])
    remembered = METHOD.memory.remember(settings(), [as_rows(values)])
    assert remembered["channels"] == 1
    assert remembered["bank"]["gain"].any((0, 1)).tolist() == [True, False, False]


def test_merged_blocks_give_the_statistics_of_the_rows():
    values = walk(257, 0, 3) + 100
    window, steps = values[1:], np.abs(np.diff(values, axis=0))
    blocks = single_rows(window, values[:-1], np.ones(window.shape, bool))
    of_values = [window.mean(0), window.std(0), window.max(0), window.min(0)]
    of_steps = [steps.mean(0), np.sqrt((steps**2).mean(0)), steps.max(0)]
    blocks = coarser(blocks, 256 // DEPTH)
    statistics = describe(merged(Blocks(*map(list, blocks))), blocks.mean, blocks.mean_step)[0]
    np.testing.assert_allclose(statistics, [*of_values, *of_steps, window[128:].mean(0) - window.mean(0)])


@pytest.mark.parametrize("lengths", [(24,), (8,), (64, 16), (16, 16)])
def test_lengths_that_cannot_work_are_named(lengths):
    with pytest.raises(jaxtsad.InputError, match="memory_lengths"):
        jaxtsad.get_config("onestep", overrides={"score.memory_lengths": lengths})


@pytest.mark.parametrize("lookahead", [3, 40])
def test_rows_pushed_one_by_one_reuse_their_strides_search(lookahead):
    config, rows = settings(**{"score.lookahead": lookahead}), as_rows(walk(200, 1), 1000)
    remembered = METHOD.memory.remember(config, [as_rows(walk(1000, 0))])
    whole, pushed = recall(config, remembered, rows), recall(config, remembered, rows, range(1, 200), 8)
    assert np.ptp(whole["scores"]) > 0
    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, rtol=1e-4, atol=1e-5), whole, pushed)
