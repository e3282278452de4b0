import dataclasses
import json
import os
import signal

import jax.numpy as jnp
import numpy as np
import pytest

import jaxtsad
from jaxtsad.api.fitting import prepare
from jaxtsad.config.editing import frozen
from jaxtsad.runtime.sharding import device_mesh
from jaxtsad.training.step import phase_programs
from tests.toy import TOY, assert_same_tree, fit_toy, waves

TRAIN = waves(600)


def curves(folder):
    return [json.loads(line) for line in (folder / "curves.jsonl").read_text().splitlines()]


def with_loss(loss):
    return dataclasses.replace(TOY, phases=lambda config: [jaxtsad.Phase("only", loss, config.train.steps)])


def test_a_phase_moves_only_its_own_parameters():
    seen = {}
    fit_toy(TRAIN, callback=seen.__setitem__)
    first = prepare(TOY, jaxtsad.get_config(TOY), TRAIN).params
    assert list(seen) == [20, 40, 60]
    np.testing.assert_array_equal(seen[20]["mix"], first["mix"])
    assert not np.allclose(seen[20]["bias"], first["bias"]) and not np.allclose(seen[60]["mix"], first["mix"])


def test_microbatches_and_dispatch_length_change_nothing(toy):
    assert_same_tree(
        fit_toy(TRAIN, {"train.microbatch": 4, "train.steps_per_dispatch": 4}).params, toy.params, 1e-4
    )


def test_sgd_has_the_momentum_that_is_set():
    plain, heavy = (
        fit_toy(TRAIN, {"train.optimizer": "sgd", "train.momentum": value}) for value in (0.0, 0.9)
    )
    assert not np.allclose(plain.params["mix"], heavy.params["mix"], atol=1e-3)


def test_the_step_donates_its_state():
    config = jaxtsad.get_config(TOY)
    prepared, programs = prepare(TOY, config, TRAIN), phase_programs(TOY, frozen(config), 1, device_mesh())
    state = programs.start(prepared.params, np.zeros(2, np.uint32))
    _, losses = programs.advance(state, prepared.data)
    assert state.params["mix"].is_deleted() and losses.shape == (10,)


def test_early_stopping_keeps_the_best_parameters(tmp_path):
    # Training raises the bias for ever, and validation wants it low.
    method = with_loss(
        lambda config, params, window, key, epoch: params["bias"].sum() * (1 if epoch is None else -1)
    )
    seen, settings = {}, {"train.steps": 1000, "train.patience": 2}
    detector = fit_toy(TRAIN, settings, method, callback=seen.__setitem__, checkpoint_dir=tmp_path)
    assert list(seen) == [20, 40, 60]
    assert_same_tree(detector.params, seen[20])
    assert [point["step"] for point in curves(tmp_path) if "validation_loss" in point] == [20, 40, 60]


def test_a_non_finite_loss_stops_and_keeps_the_last_good_state(tmp_path):
    method = with_loss(lambda config, params, window, key, epoch: jnp.log(params["bias"]).sum())
    for resume in (False, True):  # The saved state says which step failed, so it is the one before it.
        with pytest.raises(
            jaxtsad.TrainingError, match=r"not finite at step \d+; the last good state"
        ) as stopped:
            fit_toy(TRAIN, method=method, checkpoint_dir=tmp_path, resume=resume)
        if not resume:
            first_message = str(stopped.value)
    assert str(stopped.value) == first_message


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_first_and_the_run_resumes(toy, tmp_path, number):
    usual, settings = signal.getsignal(number), {"train.checkpoint_every": 1000}

    def interrupt(step, params):
        if step == 40:
            os.kill(os.getpid(), number)

    with pytest.raises(jaxtsad.TrainingError, match="interrupted at step 20 of all"):
        fit_toy(TRAIN, settings, checkpoint_dir=tmp_path, callback=interrupt)
    assert signal.getsignal(number) is usual
    seen = {}
    resumed = fit_toy(TRAIN, settings, checkpoint_dir=tmp_path, resume=True, callback=seen.__setitem__)
    assert list(seen) == [60]
    assert_same_tree(resumed.params, toy.params)
    assert [point["step"] for point in curves(tmp_path)] == [10, 20, 10, 20, 30, 40]


def test_resuming_another_run_or_folder_is_refused(tmp_path):
    fit_toy(TRAIN, checkpoint_dir=tmp_path / "run")
    with pytest.raises(jaxtsad.InputError, match="another training data"):
        fit_toy(TRAIN[1:], checkpoint_dir=tmp_path / "run", resume=True)
    with pytest.raises(jaxtsad.InputError, match=r"another train\.batch_size"):
        fit_toy(TRAIN, {"train.batch_size": 2}, checkpoint_dir=tmp_path / "run", resume=True)
    with pytest.raises(jaxtsad.InputError, match="something other than checkpoints"):
        fit_toy(TRAIN, checkpoint_dir=tmp_path)


def test_no_window_spans_two_segments_or_the_validation_split(caplog):
    segments = [np.full((rows, 3), float(rows)) for rows in (50, 5, 9, 70)]
    data = prepare(TOY, jaxtsad.get_config(TOY), segments).data
    trained, held_out = (
        data.starts[: data.count, None] + np.arange(8),
        data.validation_starts[:, None] + np.arange(8),
    )
    for windows in (trained, held_out):
        assert (np.ptp(data.rows.values[windows], axis=1) == 0).all()
    assert not set(data.rows.position[trained].flat) & set(data.rows.position[held_out].flat)
    assert data.count == 33 + 2 + 49 and "left out 1 segment" in caplog.text


def test_given_validation_rows_set_the_threshold():
    assert len(fit_toy(TRAIN, validation=waves(77, seed=4)).calibration_scores) == 77


def test_too_few_rows_says_how_many_are_needed():
    for rows in (3, 15):
        with pytest.raises(jaxtsad.InputError, match=f"at least 16 consecutive rows.*got {rows}"):
            fit_toy(TRAIN[:rows])
    assert np.isfinite(fit_toy(TRAIN[:16]).threshold)


def test_a_fleet_equals_its_members_fitted_alone():
    trains = [waves(600), 5 * waves(5000, seed=1), np.random.default_rng(0).normal(size=(600, 3))]
    config = jaxtsad.get_config(TOY, overrides={"train.steps": 300, "train.patience": 1})
    fleet, tests = jaxtsad.fit_fleet(trains, method=TOY, config=config), [train[:150] for train in trains]
    for train, test, member, result in zip(trains, tests, fleet, fleet.score(tests), strict=True):
        alone = jaxtsad.fit(train, method=TOY, config=config)
        assert_same_tree(member.params, alone.params, 1e-4)
        np.testing.assert_allclose(result.scores, alone.score(test).scores, rtol=1e-3, atol=1e-6)
    assert [len(result) for result in fleet.score(trains)] == [600, 5000, 600]
    with pytest.raises(jaxtsad.InputError, match="same number of channels"):
        jaxtsad.fit_fleet([waves(100), waves(100, 2)], method=TOY)
