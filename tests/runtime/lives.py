"""A host of `test_methods`: it resumes a method's run, and either ends it or is killed in its last phase."""

import json
import os
import pathlib
import signal
import sys

import jax
import numpy as np

import jaxtsad
from jaxtsad.methods.registry import get_method
from jaxtsad.runtime.hosts import join_pod
from tests.methods.tiny import tiny_config
from tests.toy import waves

TRAIN, TEST = waves(600), waves(333, seed=1)
EVERY = dict.fromkeys(["train.steps_per_dispatch", "train.validate_every", "train.checkpoint_every"], 5)
SETTINGS = {
    "train.steps": 40,
    "train.batch_size": 6,
    "train.learning_rate": 1e-3,
    "train.patience": 9,
    **EVERY,
}


def fit(name, folder, callback=None):
    return jaxtsad.fit(
        TRAIN, config=tiny_config(name, SETTINGS), checkpoint_dir=folder, resume=True, callback=callback
    )


def main(name, folder, victim=None):
    join_pod()
    folder, host, steps = pathlib.Path(folder), jax.process_index(), []
    config = tiny_config(name, SETTINGS)
    phases = get_method(name).phases(config)

    def die_before_the_end(step, params):
        steps.append(step)
        if str(host) == victim and step == sum(phase.steps for phase in phases):
            os.kill(os.getpid(), signal.SIGKILL)

    detector = fit(name, folder / "checkpoints", die_before_the_end)
    detector.save(folder)
    scores = detector.score(TEST).scores
    np.testing.assert_array_equal(jaxtsad.load(folder).score(TEST).scores, scores)
    print(json.dumps({"steps": steps, "scores": scores.tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
