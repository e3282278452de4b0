"""The whole score as one pure function: a chain of stages, from raw rows to flags."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.sharding import NamedSharding, PartitionSpec

from jaxtsad.errors import InputError
from jaxtsad.io.row_times import dates_or_numbers
from jaxtsad.scoring import chain
from jaxtsad.scoring.chunks import Chunk, State, varying_like
from jaxtsad.scoring.whole_series import scan_chunks, score_shards, shard_count
from jaxtsad_kernels.platforms import per_platform


class Scores(NamedTuple):
    """What the scorer returns, as JAX arrays.

    Attributes:
        scores, thresholds, flags: (rows,).
        channel_scores: (rows, channels).
        valid: (rows,) which entries are rows. From `step` they come first, and are the oldest rows that have
            not been returned yet; the rest are zero.

    Examples:
        >>> detector.scorer(test).channel_scores.shape
        (1000, 3)
    """

    scores: jax.Array
    thresholds: jax.Array
    flags: jax.Array
    channel_scores: jax.Array
    valid: jax.Array


class Scorer(struct.PyTreeNode, eq=False):
    """A detector's score, for `jit`, `vmap`, `scan`, `grad` and meshes. Its leaves are what was learned.

    Values are float32 unless JAX's 64-bit mode is on, which loses the small changes of a very large number.
    `Detector.score` and streams centre them in float64 first. `threshold.kind="streaming_spot"` refits its
    tail on the host, so here it keeps its first threshold.

    Examples:
        >>> jax.jit(lambda scorer, values: scorer(values))(detector.scorer, test).flags[610].item()
        True
    """

    stages: chain.Stages

    @property
    def wait(self) -> int:
        """The most rows that a stream holds back at any time."""
        return chain.wait(self.stages)

    @property
    def lookahead(self) -> int:
        """The most later rows that a score waits for, once the first window is full."""
        return self.wait - self.stages["windows"].wait + self.stages["windows"].lookahead

    def __call__(self, values: Any, clock: Any = None) -> Scores:
        """Scores a series. If it is on a mesh, each device scores a stretch of it.

        Args:
            values: raw (rows, channels), oldest first, in the training columns' order. NaN is missing.
            clock: from `clock`. Without it, the rows follow the training rows.
        """
        return _score(self.stages, *self._checked(values, clock))

    def clock(self, times: Any) -> np.ndarray:
        """On the host: the (rows, 2) clock of the rows' times.

        Args:
            times: dates, with their zones if they have any; a `Series`; or row numbers, counted from the
                first training row.
        """
        clock = jax.device_get(self.stages["preprocessing"].clock)
        return clock.read(*dates_or_numbers(times))

    def init(self) -> State:
        """A stream's first state. Its size never changes."""
        return _init(self.stages)

    def step(
        self, state: State, rows: Any, clock: Any = None, *, count: Any = None, last: Any = False
    ) -> tuple[State, Scores]:
        """Takes a stream's next rows. The output has `wait` more entries; the `valid` ones are now final.

        Args:
            rows: raw (rows, channels); or, for `lax.scan`, a pair of them and their clock.
            count: how many of the rows are real, if the rest are padding.
            last: whether the series ends here, so that all waiting rows come out.
        """
        values, clock = self._checked(*(rows if isinstance(rows, tuple) else (rows, clock)))
        count, last = jax.device_put((len(values) if count is None else count, last))
        return _step(self.stages, state, values, clock, count, last)

    def flush(self, state: State) -> tuple[State, Scores]:
        """Ends the series, and returns the rows that were waiting."""
        padding = jax.device_put(np.zeros((1, self.stages["windows"].channels), np.float32))
        return self.step(state, padding, count=0, last=True)

    def _checked(self, values: Any, clock: Any) -> tuple[Any, Any]:
        return checked_rows(self.stages["windows"].channels, values, clock)


def checked_rows(channels: int, values: Any, clock: Any) -> tuple[Any, Any]:
    """A caller's (rows, channels) values and their clock, or `InputError`."""
    values = values if isinstance(values, jax.Array) else np.asarray(values)
    shape = values.shape
    if len(shape) == 1 and channels == 1:
        values, shape = values[:, None], (*shape, 1)
    if shape[1:] != (channels,) or shape[0] == 0 or values.dtype.kind in "OSUMmc":
        raise InputError(f"the scorer takes (rows, {channels}) numbers, not {values.dtype} {shape}")
    if clock is not None and (np.shape(clock) != (shape[0], 2) or clock.dtype.kind != "i"):
        raise InputError(f"the clock must be scorer.clock(times), with a time for each of {shape[0]} rows")
    return values, clock


_init = jax.jit(chain.init)


def _as_scores(rows: dict[str, jax.Array], valid: jax.Array) -> Scores:
    scores, thresholds = (jnp.where(valid, rows[name], 0) for name in ("scores", "thresholds"))
    channel_scores = jnp.where(valid[:, None], rows["channel_scores"], 0)
    return Scores(scores, thresholds, scores > thresholds, channel_scores, valid)


def _floats(values: jax.Array) -> jax.Array:
    return values if values.dtype == np.float64 else values.astype(np.float32)


def _on_any_mesh(function: Callable[..., Any], arguments: Any, spec: PartitionSpec) -> Any:
    """Leaves explicit axes to the compiler inside `function`, whose outputs get `spec`."""
    meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments)]
    for mesh in meshes:
        if mesh.explicit_axes:
            sharding = NamedSharding(mesh, spec)
            return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=sharding)(
                *arguments
            )
    return function(*arguments)


@jax.jit
def _score(stages: chain.Stages, values: jax.Array, clock: jax.Array | None) -> Scores:
    sharding = jax.typeof(values).sharding
    over_rows = sharding.spec[0] if sharding.spec else None
    axes = (*jax.tree.leaves(over_rows), *sharding.mesh.auto_axes)
    shards = 1 if sharding.mesh.manual_axes else shard_count(sharding.mesh, axes)

    @per_platform
    def score(stages: chain.Stages, values: jax.Array, clock: jax.Array | None) -> Scores:
        stages = chain.for_platform(stages)
        if shards > 1 and values.shape[0] >= shards * max(chain.wait(stages), 1):
            rows = score_shards(stages, values, clock, jax.typeof(values).sharding.mesh, axes)
        else:
            rows = scan_chunks(stages, values, clock)
        return _as_scores(rows, jnp.ones_like(rows["scores"], bool))

    return _on_any_mesh(score, (stages, _floats(values), clock), PartitionSpec(over_rows))


@jax.jit
def _step(stages: chain.Stages, state: State, values: jax.Array, *rest: Any) -> tuple[State, Scores]:
    @per_platform
    def step(stages: chain.Stages, state: State, values: jax.Array, *rest: Any) -> tuple[State, Scores]:
        state, (clock, count, last) = varying_like(values, (state, rest))
        chunk = Chunk((values, clock), count.clip(0, len(values)).astype(np.int32), last.astype(bool))
        state, final = chain.step(chain.for_platform(stages), state, chunk)
        return state, _as_scores(final.rows, final.real)

    return _on_any_mesh(step, (stages, state, _floats(values), *rest), PartitionSpec())
