"""Saves a small model, a stream state and their scores, for later releases to open.

python -m tests.compatibility.record [METHOD | entities | checkpoints]...
"""

import contextlib
import os
import pathlib
import signal
import sys

import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree

import jaxtsad
from jaxtsad.api.saving.models import FORMAT_VERSION
from jaxtsad.training import resuming
from tests.methods.tiny import tiny_config
from tests.toy import waves

FIXTURES = pathlib.Path(__file__).parent / "fixtures"
ROWS_BEFORE_SAVE = 77
ONESTEP = {
    "window": 4,
    "model.width": 4,
    "model.blocks": 1,
    "train.steps": 100,
    "train.validate_every": 50,
    "score.stride": 2,
}


def new_folder(name):
    (FIXTURES / name).mkdir(parents=True)  # Fails if it exists: a released fixture never changes.
    return FIXTURES / name


def forget_paths(folder):
    for marker in folder.rglob("commit_success.txt"):  # It only names the path that was written to.
        marker.write_text("")


def two_hosts(values):
    """Alternate rows are of two hosts."""
    return pd.DataFrame(values, columns=["a", "b", "c"]).assign(host=["x", "y"] * (len(values) // 2))


def record(name):
    folder = new_folder(f"v{FORMAT_VERSION}-{jaxtsad.__version__}-{name}")
    fitted = jaxtsad.fit(waves(1200), config=tiny_config(name))
    fitted.save(folder / "model")
    forget_paths(folder)
    test = waves(150, seed=1, first=1200).astype(np.float32)
    test[100, 1] += 5
    result, stream = fitted.score(test), fitted.stream()
    stream.push(test[:ROWS_BEFORE_SAVE])
    stream.save(folder / "stream.npz")
    np.savez_compressed(
        folder / "expected.npz", test=test, scores=result.scores, thresholds=result.thresholds
    )


def record_entities():
    """The default for two hosts, and a stream that is saved while an event is open."""
    folder = new_folder(f"entities-v{FORMAT_VERSION}")
    fitted = jaxtsad.fit(two_hosts(waves(1600)), by="host", overrides={"score.memory_windows": 32})
    fitted.save(folder / "model")
    forget_paths(folder)
    test = waves(800, seed=1, first=1600).astype(np.float32)
    test[460:520:2, 1] += 5
    result, stream = fitted.score(two_hosts(test)), fitted.stream(events=True)
    assert [change["event"] for change in stream.push(two_hosts(test)[:500]).changes] == ["open"]
    stream.save(folder / "stream.npz")
    spans = result.events[["start", "end"]].to_numpy()
    np.savez_compressed(folder / "expected.npz", test=test, scores=result.scores, spans=spans)


def record_checkpoints():
    folder, train = new_folder(f"checkpoints-v{resuming.FORMAT_VERSION}"), waves(400).astype(np.float32)
    with contextlib.suppress(jaxtsad.TrainingError):
        stop = {
            "checkpoint_dir": folder / "onestep",
            "callback": lambda *_: os.kill(os.getpid(), signal.SIGTERM),
        }
        jaxtsad.fit(train, overrides=ONESTEP, **stop)
    forget_paths(folder)
    whole = jaxtsad.fit(train, overrides=ONESTEP)
    expected = {
        "train": train,
        "onestep": ravel_pytree(whole.params)[0],
        "scores": whole.score(train[:60]).scores,
    }
    np.savez_compressed(folder / "expected.npz", **expected)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        {"entities": record_entities, "checkpoints": record_checkpoints}.get(
            name, lambda name=name: record(name)
        )()
