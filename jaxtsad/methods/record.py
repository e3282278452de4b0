"""The record of pure functions that makes a method.

The trainer and the scorer know only this contract. Functions that take a window see exactly one,
`config.window` rows long, with a key of its own, and are vmapped by the caller. That is what keeps
results the same for every batch size and device count.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from jaxtsad.config.rules import Rule
from jaxtsad.data.rows import Rows

Config = Any  # A ConfigDict, frozen while it is traced.
Params = dict[str, Any]  # Nested dicts of arrays.


def forced_kernels(config: Config) -> str | None:
    """`compute.kernels`, as the operators take it."""
    return None if config.compute.kernels == "auto" else config.compute.kernels


def optional_kernels(config: Config) -> str | None:
    """The same for an operator that lacks some of the kernels, where only "xla" can be forced."""
    return "xla" if config.compute.kernels == "xla" else None


class Phase(NamedTuple):
    """One stage of training, with a fresh optimiser and its own early stopping.

    Attributes:
        name: shown in the progress bar.
        loss: `(config, params, window, key, epoch) -> scalar`. `epoch` is a traced float: the passes
            made over the training windows in this phase, from 0. It is None for validation, where
            dropout is off.
        steps: its part of `config.train.steps`. A phase of no steps is skipped.
        moves: the top-level keys of `params` that it trains; None for all.

    Examples:
        >>> def loss(config, params, window, key, epoch):
        ...     return ((window.values - params["mean"]) ** 2).mean()
        >>> phase = jaxtsad.Phase("fit", loss, steps=100)
    """

    name: str
    loss: Callable[[Config, Params, Rows, jax.Array, jax.Array | None], jax.Array]
    steps: int
    moves: tuple[str, ...] | None = None


class Shards(NamedTuple):
    """How a readout carries its state across devices that each hold the next rows of one series.

    These are the functions of `scoring.halo_exchange` and `scoring.history`, given the chunk. On one device
    they exchange nothing.

    Attributes:
        accumulate: `(merge, state, summary) -> (state before these rows, state after all shards)`.
        look_back: `(history, rows) -> (rows behind their history, count before them, next history)`.
        relay: `(step, state, inputs, tolerance=) -> (state after all shards, output)`.
    """

    accumulate: Callable[..., tuple[Any, Any]]
    look_back: Callable[..., tuple[Any, jax.Array, Any]]
    relay: Callable[..., tuple[Any, Any]]


class Readout(NamedTuple):
    """Turns residuals into channel scores, whose mean is the row's score before smoothing.

    Attributes:
        calibrate: `(config, residuals, rows) -> (calibration, state)`, on the host, from the
            (rows, channels, views) residuals of held-out training rows. Both are dicts of arrays;
            `state` is what each scored series starts from.
        apply: `(config, calibration, state, residuals, rows, count) -> (state, (rows, channels))`,
            jitted. It takes consecutive blocks of any size and must be causal: the same scores
            however the rows are cut. Rows from `count` on are padding and must leave `state` alone.
            The scores may come paired with a (rows,) emphasis, which only a `Memory` reads.
        uses_trained_rows: whether `calibrate` also gets the rows that were trained on, first.
        takes_shards: whether `apply` takes `Shards` as a last argument, and carries its state across devices
            itself. Otherwise each device repeats all of `apply` until it has the right state.

    Examples:
        >>> squares = jaxtsad.Readout(
        ...     calibrate=lambda config, residuals, rows: ({}, {}),
        ...     apply=lambda config, _, state, residuals, rows, count: (state, residuals[..., 0] ** 2),
        ... )
    """

    calibrate: Callable[[Config, np.ndarray, Rows], tuple[Params, Params]]
    apply: Callable[..., tuple[Params, Any]]
    uses_trained_rows: bool = False
    takes_shards: bool = False


SQUARED_ERROR = Readout(
    calibrate=lambda config, residuals, rows: ({}, {}),
    apply=lambda config, calibration, state, residuals, rows, count: (state, jnp.mean(residuals**2, -1)),
)


class Reach(NamedTuple):
    """In rows: how far a memory looks back, the `grid` on which its windows repeat, and its `stride`."""

    rows: int
    grid: int
    stride: int


class Stretch(NamedTuple):
    """`Reach.rows` rows of context, then whole steps of its grid. `exists` is false beyond the series."""

    values: jax.Array
    observed: jax.Array
    position: jax.Array
    exists: jax.Array


class Memory(NamedTuple):
    """Compares long stretches with the training rows, beside the smoothing.

    Attributes:
        remember: `(config, pieces) -> remembered`, on the host: nested dicts of arrays, or `{}` for none.
        reach: `(config) -> Reach`.
        recall: `(config, remembered, stretch) -> recalled`: a tree with an entry for each stride after the
            context. An entry depends on no row over `score.lookahead` after the stride's first.
        blend: `(config, remembered, smoothed, recalled, rows)`: the dict of `scores` and `channel_scores`,
            anew. `rows` has their `observed` and `emphasis`.
        expected: `(config, pieces, rows) -> (rows, channels)`, on the host, for plots. NaN is "unknown".
        nothing: `(channels) -> recalled`: one entry of zeros.
        floor: what the smoothing adds to every row, so that a quiet one does not veto the memory.
    """

    remember: Callable[[Config, Sequence[Rows]], Params]
    reach: Callable[[Config], Reach]
    recall: Callable[[Config, Params, Stretch], Any]
    blend: Callable[[Config, Params, Params, Any, Params], Params]
    expected: Callable[[Config, Sequence[Rows], Rows], np.ndarray]
    nothing: Callable[[int], Any]
    floor: float = 0.0


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    """A detector, as the trainer and the scorer see it.

    Attributes:
        name: what `config.method` holds.
        presets: each changes `config.defaults.base_config()` in place, adding the method's own keys.
        init: `(config, key, channels) -> params`, jitted.
        phases: `(config) -> phases`, run in order.
        residuals: `(config, params, window, key) -> (window, channels, views)`. View 0 is observed
            minus expected; further views are the method's own. The scorer zeroes filled cells.
        residuals_of_rows: `(config, params, window, key, rows)`: what `residuals` gives at the
            indices or slice `rows`, for a method that saves work by leaving the others out.
        readout: how residuals become channel scores.
        memory: a second opinion on each row, from the training rows themselves.
        rules: what each dotted config key may hold. Without one, an int must be at least 1, and a
            float finite and not negative.
        earlier_values: by dotted key, what a model that was saved before the key existed gets.
        check: raises `InputError` for settings that are valid alone but not together.
        targets: `(config, values) -> (rows, channels)`: labels made from a whole training segment.
        prime: `(config, params, segments) -> params`: closed-form fitting, on the host, before the
            first phase. It keeps the parameters' shapes.
        components: `(config, params, window, key) -> {name: (window, channels)}`, for plots. The one
            named "trend" carries the series' level; the others swing around zero.
        causal: `(config) -> bool`: whether no residual depends on a later row. Windows are then
            scored before they are full, so that a stream answers at once.

    Examples:
        >>> detector.method.name, sorted(detector.method.presets)
        ('onestep', ['fast', 'paper'])
    """

    name: str
    presets: Mapping[str, Callable[[ConfigDict], None]]
    init: Callable[[Config, jax.Array, int], Params]
    phases: Callable[[Config], Sequence[Phase]]
    residuals: Callable[[Config, Params, Rows, jax.Array], jax.Array]
    residuals_of_rows: Callable[[Config, Params, Rows, jax.Array, Any], jax.Array] | None = None
    readout: Readout = SQUARED_ERROR
    memory: Memory | None = None
    rules: Mapping[str, Rule] = dataclasses.field(default_factory=dict)
    earlier_values: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    check: Callable[[Config], None] = lambda config: None
    targets: Callable[[Config, np.ndarray], np.ndarray] | None = None
    prime: Callable[[Config, Params, Sequence[Rows]], Params] | None = None
    components: Callable[[Config, Params, Rows, jax.Array], dict[str, jax.Array]] | None = None
    causal: Callable[[Config], bool] = lambda config: False
