"""The training series as the device holds it. Windows are gathered from it step by step."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.data.rows import Rows, join_rows
from jaxtsad.data.splitting import Split
from jaxtsad.methods.record import Config
from jaxtsad_kernels.platforms import on_cpu


class TrainingData(NamedTuple):
    """All pieces end to end, and the rows at which a window stays inside one piece.

    Attributes:
        rows: padded to a round length, so that series of about the same length share a program.
        starts: the first rows of training windows; only the first `count` are real.
        validation_starts: the first rows of windows spread evenly over the held-out pieces.
    """

    rows: Rows
    starts: Any
    count: Any
    validation_starts: Any

    def padded(self, length: int) -> "TrainingData":
        """The same data in arrays of `length` rows."""

        def pad(array: np.ndarray) -> np.ndarray:
            return np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1))

        return self._replace(rows=jax.tree.map(pad, self.rows), starts=pad(self.starts))


def window_at(rows: Rows, start: jax.Array, window: int) -> Rows:
    """The `window` rows from `start`. Under `vmap`, an accelerator gathers a batch's rows in one step."""
    if not on_cpu():  # A TPU would take the slices one after another.
        return jax.tree.map(lambda field: jnp.take(field, start + jnp.arange(window), 0, mode="clip"), rows)
    return jax.tree.map(lambda field: jax.lax.dynamic_slice_in_dim(field, start, window), rows)


def _window_starts(pieces: Sequence[Rows], first: int, window: int, stride: int) -> np.ndarray:
    edges = first + np.cumsum([0, *(len(piece.values) for piece in pieces)])
    spans = zip(edges[:-1], edges[1:] - window + 1, strict=True)
    return np.concatenate([np.arange(low, high, stride, dtype=np.int32) for low, high in spans])


def training_data(config: Config, split: Split) -> TrainingData:
    """The NumPy arrays that the train step reads."""
    rows = join_rows([*split.trained, *split.held_out])
    unit = max(4096, 2 ** (len(rows.values).bit_length() - 2))
    length = -(-len(rows.values) // unit) * unit
    starts = _window_starts(split.trained, 0, config.window, config.train.window_stride)
    trained_rows = sum(len(piece.values) for piece in split.trained)
    held_out = _window_starts(split.held_out, trained_rows, config.window, 1)
    spread = np.linspace(0, len(held_out) - 1, config.train.validation_windows).round().astype(int)
    return TrainingData(rows, starts, np.int32(len(starts)), held_out[spread]).padded(length)
