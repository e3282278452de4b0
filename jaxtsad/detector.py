"""A fitted detector."""

import functools
import os
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from jaxtsad.batch import score_series
from jaxtsad.config.checking import flatten
from jaxtsad.config.defaults import SCORE_TIME_SECTIONS
from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import Encoder
from jaxtsad.data.rows import Rows
from jaxtsad.data.splitting import Split
from jaxtsad.errors import InputError
from jaxtsad.methods.configs import with_overrides
from jaxtsad.methods.record import Method, Params
from jaxtsad.result import Result
from jaxtsad.scoring.calibration import calibrate
from jaxtsad.scoring.model import Model
from jaxtsad.scoring.programs import batch_program
from jaxtsad.scoring.runner import Runner
from jaxtsad.scoring.smoothing import reach
from jaxtsad.scoring.thresholds import start_threshold
from jaxtsad.sharding import device_mesh
from jaxtsad.stream import Stream


class Detector:
    """Scores series with a trained method. `fit` and `load` make one; it never changes afterwards."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._settings = frozen(model.config)

    def __repr__(self) -> str:
        return f"Detector({self.method.name}, {len(self.columns)} channels, threshold {self.threshold:.4g})"

    @property
    def method(self) -> Method:
        return self.model.method

    @property
    def config(self) -> ConfigDict:
        """A copy of the settings. `with_settings` changes them."""
        return ConfigDict(self.model.config.to_dict()).lock()

    @property
    def params(self) -> Params:
        return self.model.params

    @property
    def columns(self) -> tuple[str, ...]:
        return self.model.encoder.columns

    @property
    def named(self) -> bool:
        """Whether the training input named its columns, so that they are matched by name."""
        return self.model.encoder.named

    @property
    def window(self) -> int:
        return self._settings.window

    @property
    def threshold(self) -> float:
        """The score above which a row is flagged; a streaming threshold starts here."""
        return float(self.model.calibration.threshold_state["threshold"])

    @property
    def calibration_scores(self) -> np.ndarray:
        """The scores of the training rows from which the threshold was set."""
        return self.model.calibration.scores

    @property
    def lookahead(self) -> int:
        """The most later rows that a score waits for, once the first window is full."""
        score = self._settings.score
        in_window = 0 if self.method.causal(self._settings) else score.stride - 1 + score.margin
        return in_window + reach(score)[1]

    def score(self, data: Any, *, first_row: int | None = None) -> Result:
        """Scores every row of an array, a DataFrame or a file, on all devices.

        Args:
            first_row: where rows without dates start, counted from the first training row. By default
                they follow the training rows; pass 0 to score those again.
        """
        return score_series(self.model, self._runner, self.model.encoder.read(data), first_row)

    def score_windows(self, windows: Any, key: jax.Array) -> jax.Array:
        """(batch, window) scores of raw (batch, window, channels) windows, each on its own and unsmoothed.

        Pure: it works inside `jit`, `vmap`, `pmap` and `shard_map`. Each window is taken to follow the
        training rows. NumPy input is scaled in float64, and JAX input in its own precision.
        """
        encoder, calibration = self.model.encoder, self.model.calibration
        if np.shape(windows)[1:] != (self.window, len(self.columns)):
            wanted = f"(batch, {self.window}, {len(self.columns)})"
            raise InputError(f"windows must have the shape {wanted}, not {np.shape(windows)}")
        rows = _encode_windows(encoder, windows)
        program = batch_program(self.method, self._settings)
        return program(self.params, calibration.readout, calibration.readout_state, rows, key)

    def stream(self, state: str | os.PathLike[str] | None = None, *, first_row: int | None = None) -> Stream:
        """A new stream, or the one that `Stream.save` wrote to `state`."""
        stream = Stream(self.model, self._live_runner, first_row)
        if state is not None:
            stream.restore(state)
        return stream

    def with_settings(self, overrides: Mapping[str, Any]) -> "Detector":
        """The same weights under other `score.*`, `threshold.*` or `compute.*` settings, recalibrated."""
        model = self.model
        config, before = with_overrides(model.config, overrides, model.method), flatten(model.config)
        changed = [key for key, value in flatten(config).items() if value != before[key]]
        for key in changed:
            if key.split(".")[0] not in SCORE_TIME_SECTIONS:
                sections = ", ".join(f"{section}.*" for section in SCORE_TIME_SECTIONS)
                raise InputError(f"{key} is fixed by training: only {sections} can change without a new fit")
        if all(key.startswith("threshold.") and key != "threshold.source" for key in changed):
            state = start_threshold(config.threshold, model.calibration.scores)
            return Detector(
                model._replace(config=config, calibration=model.calibration._replace(threshold_state=state))
            )
        return calibrated_detector(
            model.method, config, model.seed, model.encoder, model.params, model.reference
        )

    def with_params(self, params: Params) -> "Detector":
        """The same settings with other weights, such as those of an earlier step, recalibrated."""
        model = self.model
        return calibrated_detector(
            model.method, model.config, model.seed, model.encoder, params, model.reference
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a model folder. An earlier model there stays whole until the new one is."""
        from jaxtsad.saving.models import write_model  # Orbax takes a second to import.

        write_model(path, self.model)

    @functools.cached_property
    def _runner(self) -> Runner:
        return Runner(self.method, self._settings, self.params, self.model.seed, device_mesh())

    @functools.cached_property
    def _live_runner(self) -> Runner:
        mesh = device_mesh(jax.local_devices()[:1])
        return Runner(self.method, self._settings, self.params, self.model.seed, mesh, live=True)


def _encode_windows(encoder: Encoder, windows: Any) -> Rows:
    scaler = encoder.scaler
    if isinstance(windows, jax.Array):
        scaled = jnp.clip((windows - scaler.offset) / scaler.scale, -encoder.clip, encoder.clip)
        values, observed = scaled.astype(jnp.float32), jnp.isfinite(windows) & scaler.known
    else:
        values, observed = jax.device_put(scaler.apply(np.asarray(windows), encoder.clip))
    batch, window, _ = values.shape
    latest = jax.lax.cummax(jnp.where(observed, jnp.arange(window)[:, None], -1), axis=1)
    filled = jnp.take_along_axis(values, jnp.maximum(latest, 0), axis=1)
    calendar, positions = encoder.clock.read(None, encoder.clock.end, window)
    return Rows(
        jnp.where(latest >= 0, filled, scaler.typical.astype(np.float32)),
        observed,
        jnp.broadcast_to(calendar, (batch, *calendar.shape)),
        jnp.broadcast_to(positions.astype(np.int32), (batch, window)),
    )


def calibrated_detector(
    method: Method, config: ConfigDict, seed: int, encoder: Encoder, params: Params, reference: Split
) -> Detector:
    """The detector of trained parameters, with its readout and threshold set from `reference`."""
    params = jax.device_put(params)
    runner = Runner(method, frozen(config), params, seed, device_mesh())
    calibration = calibrate(method, config, runner, reference)
    return Detector(Model(method, config, seed, encoder, params, reference, calibration))


def load(path: str | os.PathLike[str], method: Method | None = None) -> Detector:
    """The detector that `Detector.save` wrote. Pass `method` if it is a record of your own."""
    from jaxtsad.saving.models import read_model

    return Detector(read_model(path, method))
