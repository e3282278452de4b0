"""Saves a small model, a stream state and their scores, for later releases to open.

python -m tests.compatibility.record METHOD...
"""

import pathlib
import sys

import numpy as np

import jaxtsad
from jaxtsad.saving.models import FORMAT_VERSION
from tests.methods.tiny import tiny_config
from tests.toy import waves

FIXTURES = pathlib.Path(__file__).parent / "fixtures"
ROWS_BEFORE_SAVE = 77


def record(name):
    folder = FIXTURES / f"v{FORMAT_VERSION}-{name}"
    folder.mkdir(parents=True)  # Fails if it exists: a released fixture never changes.
    fitted = jaxtsad.fit(waves(1200), config=tiny_config(name))
    fitted.save(folder / "model")
    for marker in folder.rglob("commit_success.txt"):  # It only names the path that was written to.
        marker.write_text("")
    test = waves(150, seed=1, first=1200).astype(np.float32)
    test[100, 1] += 5
    result, stream = fitted.score(test), fitted.stream()
    stream.push(test[:ROWS_BEFORE_SAVE])
    stream.save(folder / "stream.npz")
    np.savez_compressed(
        folder / "expected.npz", test=test, scores=result.scores, thresholds=result.thresholds
    )


if __name__ == "__main__":
    for method in sys.argv[1:]:
        record(method)
