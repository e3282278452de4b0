"""What is benchmarked: a method under its settings, with made-up rows and untrained weights."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from jaxtsad.api.bench.measurement import Measurement
from jaxtsad.api.detector import calibrated_detector
from jaxtsad.api.fitting import Prepared, prepare
from jaxtsad.config.editing import frozen
from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.data.generator import generate
from jaxtsad.data.rows import Rows
from jaxtsad.methods.configs import with_overrides
from jaxtsad.methods.record import Method
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.scoring.model import Model

DEVICE_ROWS = 2**18  # Of a scored series, on each device.
_CLOSED_FORM_ROWS = 8192  # Enough to fill the default's memory, whose size sets its speed.
_TRAINING_WINDOWS = 12


def is_registered(method: Method) -> bool:
    return method.name in METHODS and get_method(method.name) is method


def _drawn(random: np.random.Generator, like: jax.ShapeDtypeStruct) -> np.ndarray:
    """Random weights, so small that no layer amplifies its input."""
    inputs = max(math.prod(like.shape[:-1]), *like.shape, 1)
    return np.asarray(random.standard_normal(like.shape, np.float32) / math.sqrt(inputs), like.dtype)


@dataclasses.dataclass
class Workload:
    """A method as the benchmark runs it. A network's speed does not depend on what it has learned.

    Attributes:
        rows: of the scored series, on each device; None to let the benchmark choose.
        shapes_only: whether its programs will only be compiled, so that the network need never run here.
    """

    method: Method
    config: ConfigDict
    channels: int
    rows: int | None = None
    shapes_only: bool = False

    @functools.cached_property
    def _series(self) -> np.ndarray:
        least = _CLOSED_FORM_ROWS if self.method.prime or self.method.memory else 64
        windows = max(_TRAINING_WINDOWS, 2 / self.config.train.validation_fraction)
        return generate(max(least, int(windows * self.config.window)), 64, self.channels).train.values

    def values(self, rows: int) -> np.ndarray:
        """(rows, channels) raw values to score."""
        return np.resize(self._series.astype(np.float32), (rows, self.channels))

    def blank_window(self) -> Rows:
        cells = np.zeros((self.config.window, self.channels), np.float32)
        calendar = np.zeros((len(cells), CALENDAR_FEATURES), np.float32)
        return Rows(cells, cells == 0, calendar, np.zeros(len(cells), np.int32))

    @functools.cached_property
    def prepared(self) -> Prepared:
        """The training data and the first weights.

        A paper's initialiser takes seconds to compile, so its weights are drawn in NumPy. What a method fits
        in closed form decides the shapes of its scorer, so that fit always runs.
        """
        if self.method.prime or not is_registered(self.method):
            return prepare(self.method, self.config, self._series)
        init = functools.partial(self.method.init, frozen(self.config))
        shapes = jax.eval_shape(lambda: init(jax.random.key(0), self.channels))
        weights = jax.tree.map(functools.partial(_drawn, np.random.default_rng(0)), shapes)
        without = dataclasses.replace(self.method, init=lambda config, key, channels: {})
        return prepare(without, self.config, self._series)._replace(params=weights)

    @functools.cached_property
    def model(self) -> Model:
        """The first weights, calibrated."""
        encoder, _, params, reference = self.prepared
        runs_here = not self.shapes_only or self.method.prime
        method, weights = (self.method, params) if runs_here else (self._stand_in(), {})
        detector = calibrated_detector(method, self._local_config, 0, encoder, weights, reference)
        if not self.shapes_only:
            return detector.model
        return detector.model._replace(method=self.method, config=self.config, params=params)

    def forget(self) -> None:
        """Frees the weights, which would take room from the next method."""
        for name in ("prepared", "model"):
            vars(self).pop(name, None)

    def measurement(self, job: str, devices: int, device_kind: str, **figures: Any) -> Measurement:
        return Measurement(
            method=self.method.name,
            job=job,
            devices=devices,
            estimated=self.shapes_only,
            device_kind=device_kind,
            preset=self.config.preset,
            channels=self.channels,
            **figures,
        )

    @property
    def _local_config(self) -> ConfigDict:
        """A kernel that is forced for a target cannot run on this machine."""
        local = {"compute.kernels": "auto"} if self.shapes_only else {}
        return with_overrides(self.config, local, self.method)

    def _stand_in(self) -> Method:
        """The method with residuals of the right shape and no network, since a paper's is slow on a CPU."""
        residuals = functools.partial(self.method.residuals, frozen(self.config))
        shape = jax.eval_shape(residuals, self.prepared.params, self.blank_window(), jax.random.key(0)).shape
        return dataclasses.replace(
            self.method,
            residuals=lambda config, params, window, key: window.values[..., None].repeat(shape[-1], -1),
            residuals_of_rows=None,
        )
