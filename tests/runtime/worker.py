"""The script that `test_devices` starts: one fit on some devices, with what it gave saved."""

import argparse
import functools
import pathlib

import jax
import numpy as np

parser = argparse.ArgumentParser()
parser.add_argument("out", type=pathlib.Path)
parser.add_argument("--large", action="store_true", help="count the tiny model as a large one")
options = parser.parse_args()


def under_pmap(detector, config):
    """The first loss of the train step, and window scores, as a caller's own pmap gives them."""
    from jaxtsad.api.fitting import prepare
    from jaxtsad.config.editing import frozen
    from jaxtsad.training.step import start_phase, train_step
    from tests.toy import TOY, waves

    prepared, phase, key = prepare(TOY, config, waves(600)), TOY.phases(config)[1], jax.random.key(0)
    state = start_phase(frozen(config), phase, prepared.params, key)
    copies = jax.tree.map(lambda leaf: np.stack([leaf] * jax.device_count()), (state, prepared.data))
    stepped, loss = jax.pmap(functools.partial(train_step, frozen(config), phase, axis_name="mine"), "mine")(
        *copies
    )
    windows = np.stack([waves(16).reshape(2, 8, 3)] * jax.device_count())
    scores = jax.pmap(detector.score_windows, in_axes=(0, None))(windows, key)
    return {"pmap_loss": loss, "pmap_mix": stepped.params["mix"], "pmap_scores": scores}


def main():
    import jaxtsad
    from jaxtsad.runtime import sharding
    from tests.methods.tiny import tiny_config
    from tests.toy import TOY, waves

    if options.large:
        sharding._MOST_COPIED_WEIGHTS = 100
    assert sharding.training_mesh(np.zeros(101)).size == (1 if options.large else jax.device_count())
    test = waves(777, seed=1)
    config = tiny_config("d3r", {"train.steps": 20, "train.steps_per_dispatch": 5, "train.batch_size": 6})
    detector = jaxtsad.fit(waves(600), config=config, checkpoint_dir=options.out / "checkpoints")
    detector.save(options.out / "model")
    fleet = jaxtsad.fit_fleet([waves(300, seed=seed) for seed in range(3)], method=TOY)
    outputs = {
        "scores": detector.score(test).scores,
        "fleet": np.stack([result.scores for result in fleet.score([test] * 3)]),
    }
    outputs |= {name: np.asarray(value)[-1] for name, value in under_pmap(fleet[0], fleet[0].config).items()}
    np.savez(options.out / "outputs.npz", **outputs)


main()
