"""What every method must do. One fit a method serves all its tests."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtsad
from jaxtsad.api.fitting import prepare
from jaxtsad.api.integrations.stablehlo import export, export_scorer
from jaxtsad.config.editing import frozen
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.runtime.sharding import SPLIT, WHOLE, device_mesh
from jaxtsad.training.data import window_at
from jaxtsad.training.step import start_phase, train_step
from tests.api.integrations.exported import call_exported
from tests.methods.tiny import tiny_config
from tests.scoring.paths import assert_same_scores, dated, jitted, scanned, with_gaps
from tests.toy import compilations, waves

TRAIN = waves(1200)
EVENTS = (100, 240, 380, 500)


def labelled_test():
    """Events that turn the waves over. No value is out of range, so only a trained model sees them."""
    values, labels = waves(611, seed=1, first=len(TRAIN)), np.zeros(611, bool)
    for start in EVENTS:
        values[start : start + 4] *= -1
        labels[start : start + 4] = True
    return values, labels


TEST, LABELS = labelled_test()
GAPS = with_gaps(240)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=2e-3, atol=2e-4 * np.median(expected))


# The default's tiny config switches off its seasons, level and spikes, so it also runs as it comes.
AS_IT_COMES = "default"


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in (*METHODS, AS_IT_COMES)],
)
def detector(request):
    return jaxtsad.fit(
        dated(TRAIN), config=None if request.param == AS_IT_COMES else tiny_config(request.param)
    )


@pytest.fixture(scope="module")
def result(detector):
    return detector.score(TEST)


def test_every_row_gets_one_finite_score_and_no_length_compiles_anew(detector, result):
    with compilations() as compiled:
        for rows in (1, 2, detector.window - 1, detector.window, detector.window + 1, 5003):
            scored = detector.score(waves(rows))
            assert scored.scores.shape == scored.flags.shape == (rows,)
            assert scored.channel_scores.shape == (rows, 3)
            assert np.isfinite(scored.scores).all() and np.isfinite(scored.channel_scores).all()
    assert compiled == []


def test_a_wild_value_is_flagged_in_its_place_and_spoils_no_other_score(detector):
    values = TEST.copy()
    values[300, 1], values[50, 0] = 1e30, np.nan
    scored = detector.score(values)
    assert scored.flags[300] and np.isfinite(scored.scores).all()
    assert scored.channel_scores[50, 0] == 0
    assert scored.scores.max() < 1e29, "the network overflowed"


def test_training_beats_untrained_weights(detector, result):
    if not detector.config.train.steps:
        pytest.skip("the default trains no network")
    untrained = detector.with_params(prepare(detector.method, detector.config, TRAIN).params).score(TEST)
    before, after = (
        jaxtsad.metrics.evaluate(LABELS, each.scores, each.flags)["auc_pr"] for each in (untrained, result)
    )
    assert after > before


def test_a_saved_model_scores_the_same(detector, result, tmp_path):
    detector.save(tmp_path / "model")
    loaded = jaxtsad.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.score(TEST).scores, result.scores)
    assert loaded.threshold == detector.threshold and loaded.config == detector.config


def test_a_stream_equals_the_batch_across_a_restart(detector, result, tmp_path):
    """A stream scores one window at a time, so this also shows that the batch size changes nothing."""
    cuts = np.sort(np.random.default_rng(0).integers(0, len(TEST), 40))
    stream, parts, pushed = detector.stream(), [], 0
    for number, chunk in enumerate(np.split(TEST, cuts)):
        parts.append(stream.push(chunk))
        pushed += len(chunk)
        if pushed >= detector.window:
            assert sum(map(len, parts)) >= pushed - detector.lookahead
        if number % 13 == 0:
            stream.save(tmp_path / "state")
            stream = detector.stream(tmp_path / "state")
    parts.append(stream.flush())
    assert_close(np.concatenate([part.scores for part in parts]), result.scores)


@pytest.fixture(scope="module")
def later(detector):
    """Dated rows with gaps, months after training: their values, their clock and their result."""
    frame = dated(GAPS, "2024-08-09 11:35")
    return GAPS, detector.scorer.clock(frame["when"]), detector.score(frame)


def test_the_scorer_under_jit_gives_the_scores_of_score(detector, later):
    values, clock, expected = later
    assert_same_scores(jitted(detector.scorer, values, clock), expected)
    assert expected.flags.any() and not expected.flags.all()


@pytest.mark.slow
def test_so_do_a_scan_of_its_step_and_vmap(detector, later):
    values, clock, expected = later
    assert_same_scores(scanned(detector.scorer, values, clock, 30), expected)
    stacked = jax.vmap(detector.scorer)(np.stack([values[::-1], values]))
    assert_same_scores(jax.tree.map(lambda part: part[1], stacked), detector.score(values))


@pytest.mark.slow
def test_so_does_its_export_where_jaxtsad_is_absent(detector, later, tmp_path):
    values, _, expected = later
    export_scorer(detector, tmp_path / "scorer.zip")
    for scores in call_exported(tmp_path, values, expected.series.times):
        assert_same_scores(scores, expected)


@pytest.mark.slow
def test_both_derivatives_of_a_score_are_finite_and_agree(detector):
    def score(values):
        return detector.scorer(values).scores.sum()

    direction = np.random.default_rng(0).normal(size=GAPS.shape).astype(np.float32)
    gradient = np.asarray(jax.jit(jax.grad(score))(GAPS))
    slope = jax.jit(lambda values: jax.jvp(score, (values,), (direction,))[1])(GAPS)
    assert np.isfinite(gradient).all() and gradient.any() and not gradient[~np.isfinite(GAPS)].any()
    assert abs(slope - np.vdot(gradient, direction)) < 1e-3 * np.abs(gradient * direction).sum()


def test_score_windows_works_under_the_callers_jit_and_vmap(detector):
    windows = jnp.asarray(TEST[: 4 * detector.window].reshape(2, 2, detector.window, 3), jnp.float32)
    keys = jax.random.split(jax.random.key(0))
    mapped = jax.jit(jax.vmap(detector.score_windows))(windows, keys)
    assert mapped.shape == (2, 2, detector.window) and np.isfinite(mapped).all()
    assert_close(mapped[1], detector.score_windows(windows[1], keys[1]))


def test_score_windows_traces_under_the_callers_shard_map(detector):
    sharded = jax.shard_map(
        detector.score_windows, mesh=device_mesh(), in_specs=(SPLIT, WHOLE), out_specs=SPLIT
    )
    windows = jax.ShapeDtypeStruct((2, detector.window, 3), jnp.float32)
    assert jax.eval_shape(sharded, windows, jax.random.key(0)).shape == (2, detector.window)


def test_the_exported_function_is_score_windows(detector, tmp_path):
    windows, key = jnp.asarray(TEST[: 2 * detector.window].reshape(2, -1, 3), jnp.float32), jax.random.key(0)
    export(detector, tmp_path / "scores")
    exported = jax.export.deserialize(bytearray((tmp_path / "scores").read_bytes()))
    assert_close(exported.call(windows, key), detector.score_windows(windows, key))


@pytest.mark.parametrize("channels", [1, 55])
@pytest.mark.parametrize("name", METHODS)
def test_one_channel_and_many(name, channels):
    config = tiny_config(name, {"train.steps": 0, "score.batch_size": 1, "score.calibration_rows": 100})
    detector = jaxtsad.fit(waves(300, channels), config=config)
    scored = detector.score(waves(50, channels))
    assert scored.channel_scores.shape == (50, channels) and np.isfinite(scored.scores).all()


@pytest.mark.parametrize("name", METHODS)
def test_bfloat16_multiplies_in_bfloat16_and_keeps_float32_parameters(name):
    method, config = get_method(name), tiny_config(name, {"compute.dtype": "bfloat16"})
    prepared, key, config = prepare(method, tiny_config(name), TRAIN), jax.random.key(0), frozen(config)
    phase = method.phases(config)[-1]
    params = jax.eval_shape(lambda: method.init(config, key, 3))
    step = jax.jit(
        lambda params, data: train_step(config, phase, start_phase(config, phase, params, key), data)
    )
    traced = step.trace(params, prepared.data)
    state, loss = traced.out_info
    assert "bf16" in str(traced.jaxpr)
    assert {leaf.dtype for leaf in jax.tree.leaves((state.params, loss))} == {np.dtype("float32")}
    window = jax.tree.map(np.asarray, window_at(prepared.data.rows, 0, config.window))
    assert jax.eval_shape(lambda p: method.residuals(config, p, window, key), params).shape[:2] == (
        config.window,
        3,
    )
