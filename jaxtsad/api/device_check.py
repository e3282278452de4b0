"""Whether the methods give on this machine's devices what they give on its CPU, and how fast.

JAX takes one default platform a process, so the CPU's side runs in a process of its own.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtsad.api.detector import Detector
from jaxtsad.api.fitting import fit
from jaxtsad.api.loading import load
from jaxtsad.data.generator import generate
from jaxtsad.methods.configs import get_config
from jaxtsad.runtime.sharding import use_all_cores

# Wide enough for rounding that an optimiser or a sampler has amplified. A real fault gives about 1.
TOLERANCES = {"same weights": 0.01, "weight updates": 0.1, "own fit": 0.1}
_MOST_STEPS = 8
_TRAIN_ROWS, _TEST_ROWS, _CHANNELS = 1500, 600, 5
_MOST_TIMED_ROWS, _LEAST_TIMED_SECONDS = 2**22, 0.25


class Outcome(NamedTuple):
    """A method on one platform.

    Attributes:
        scores, update: at full precision. `update` is how far each weight moved in training.
        usual_scores, rows_a_second: at the platform's own precision, under the `compute.*` settings.
    """

    scores: np.ndarray
    update: np.ndarray
    usual_scores: np.ndarray
    rows_a_second: float


class Comparison(NamedTuple):
    """A method on the devices beside the CPU. `errors` has the keys of `TOLERANCES`."""

    errors: dict[str, float]
    usual_error: float
    rows_a_second: float
    cpu_rows_a_second: float

    @property
    def passed(self) -> bool:
        within = all(self.errors[name] <= most for name, most in TOLERANCES.items())
        return within and bool(np.isfinite(self.usual_error))


def _series() -> tuple[np.ndarray, np.ndarray]:
    case = generate(_TRAIN_ROWS, _TEST_ROWS, _CHANNELS)
    return case.train.values, case.test.values


def _run(method: str, preset: str, overrides: Mapping[str, Any]) -> tuple[Detector, Outcome]:
    train, test = _series()
    compute = {key: value for key, value in overrides.items() if key.startswith("compute.")}
    rest = {key: value for key, value in overrides.items() if key not in compute}
    steps = min(get_config(method, preset).train.steps, _MOST_STEPS)
    short = {"train.steps": steps, "train.validate_every": 2, "train.patience": 0}
    config = get_config(method, preset, short | rest)
    weights: list[np.ndarray] = []

    def keep(step: int, params: Any) -> None:
        weights[1:] = [np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(params)], dtype=np.float32)]

    # An accelerator rounds float32 products by default, which would hide a fault of the same size.
    with jax.default_matmul_precision("highest"):
        detector = fit(train, config=config, progress=False, callback=keep)
        scores = detector.score(test).scores
    update = weights[-1] - weights[0] if weights else np.zeros(0)
    usual = detector.with_settings(compute)
    return detector, Outcome(scores, update, usual.score(test).scores, _rows_a_second(usual, test))


def _rows_a_second(detector: Detector, values: np.ndarray) -> float:
    """From NumPy rows to a result, on a series long enough to time. The detector has compiled already."""
    while True:
        start = time.perf_counter()
        detector.score(values)
        taken = time.perf_counter() - start
        if taken >= _LEAST_TIMED_SECONDS or 4 * len(values) > _MOST_TIMED_ROWS:
            return len(values) / taken
        values = np.tile(values, (4, 1))


def _score_error(scores: np.ndarray, expected: np.ndarray) -> float:
    """The relative difference that 95% of rows keep within: rounding may decide a tie the other way."""
    if not np.isfinite(scores).all():
        return np.nan
    return float(np.quantile(abs(scores - expected) / (abs(expected) + np.median(abs(expected))), 0.95))


def run_on_cpu(method: str, preset: str, overrides: Mapping[str, Any], folder: Path) -> None:
    """Leaves a model and its outcome in `folder`."""
    plain = {key: value for key, value in overrides.items() if not key.startswith("compute.")}
    command = [sys.executable, "-m", __name__, json.dumps([method, preset, plain]), str(folder)]
    done = subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise RuntimeError(f"the CPU's side ended with code {done.returncode}: {cause}")


def compare(method: str, preset: str, overrides: Mapping[str, Any], folder: Path) -> Comparison:
    """Fits and scores on the devices, beside what `run_on_cpu` left in `folder`."""
    with np.load(folder / "outcome.npz") as saved:
        cpu = Outcome(**saved)
    with jax.default_matmul_precision("highest"):
        same_weights = load(folder / "model").score(_series()[1]).scores
    own = _run(method, preset, overrides)[1]
    errors = {
        "same weights": _score_error(same_weights, cpu.scores),
        "weight updates": float(abs(own.update - cpu.update).sum() / (abs(cpu.update).sum() or 1)),
        "own fit": _score_error(own.scores, cpu.scores),
    }
    usual_error = _score_error(own.usual_scores, own.scores)
    return Comparison(errors, usual_error, own.rows_a_second, float(cpu.rows_a_second))


def _cpu_side(request: str, folder: str) -> None:
    use_all_cores()
    detector, outcome = _run(*json.loads(request))
    detector.save(Path(folder, "model"))
    np.savez(Path(folder, "outcome.npz"), **outcome._asdict())


if __name__ == "__main__":
    _cpu_side(*sys.argv[1:])
