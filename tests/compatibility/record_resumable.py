"""Saves a stopped run of a paper's `fast` preset, and the scores of an unbroken one, with any release's code.

    PYTHONPATH=RELEASE:RELEASE/kernels python tests/compatibility/record_resumable.py FOLDER

`RELEASE` is the unpacked `git archive` of that release.
"""

import contextlib
import os
import pathlib
import signal
import sys

import numpy as np

import jaxtsad

SMALL = {
    "window": 8,
    "model.width": 4,
    "model.hidden": 4,
    "model.mask": "none",
    "train.steps": 40,
    "train.validate_every": 20,
    "score.stride": 8,
}


def record(folder):
    folder.mkdir()  # Fails if it exists: a released fixture never changes.
    train = np.sin(np.arange(400, dtype=np.float32)[:, None] / np.float32([3, 5]))
    with contextlib.suppress(jaxtsad.TrainingError):
        stop = {"checkpoint_dir": folder / "run", "callback": lambda *_: os.kill(os.getpid(), signal.SIGTERM)}
        jaxtsad.fit(train, method="ddmt", overrides=SMALL, **stop)
    for marker in folder.rglob("commit_success.txt"):  # It only names the path that was written to.
        marker.write_text("")
    whole = jaxtsad.fit(train, method="ddmt", overrides=SMALL)
    np.savez_compressed(folder / "expected.npz", train=train, scores=whole.score(train[:60]).scores)


if __name__ == "__main__":
    record(pathlib.Path(sys.argv[1]))
