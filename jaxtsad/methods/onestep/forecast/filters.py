"""Each channel's linear forecast from its own past, fitted in closed form."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.methods.record import Params
from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu, platform

# Of a channel's training variance: smaller errors never count, however exact the channel was.
VARIANCE_FLOOR = 0.003

_RIDGE = 0.01
_REWEIGHTINGS = 2
_MOST_EXAMPLES = 20_000
_SPIKE_STEPS = 4
_LEAST_STEP = 0.03


def empty_filters(context: int, channels: int) -> Params:
    """`weights`, oldest row first; `step`, the usual change in a row; `scale`, the usual error."""
    return {
        "weights": jnp.zeros((context, channels)),
        "step": jnp.ones(channels),
        "scale": jnp.ones(channels),
    }


def _without_spikes(before: Any, values: Any, after: Any, step: Any, xp: Any) -> Any:
    """Pulls a lone spike back to its neighbours, so that it does not echo through later forecasts."""
    slack = _SPIKE_STEPS * step
    return xp.clip(values, xp.minimum(before, after) - slack, xp.maximum(before, after) + slack)


def _fit_channel(examples: np.ndarray) -> tuple[np.ndarray, float, float]:
    """One channel's filter from (examples, context + 1) stretches, by Huber regression."""
    past, target = examples[:, :-1].copy(), examples[:, -1]
    step = np.abs(target - past[:, -1]).mean() + _LEAST_STEP
    past[:, 1:-1] = _without_spikes(past[:, :-2], past[:, 1:-1], past[:, 2:], step, np)
    past[:, 0] = _without_spikes(past[:, 1], past[:, 0], past[:, 1], step, np)
    ridge, weighted = _RIDGE * len(past) * np.eye(past.shape[1]), past
    for _ in range(1 + _REWEIGHTINGS):
        weights = np.linalg.solve(weighted.T @ past + ridge, weighted.T @ target).astype(np.float32)
        errors = np.abs(target - past @ weights)
        bend = 2 * errors.mean() + 1e-3
        weighted = past * (bend / np.maximum(errors, bend))[:, None]
    return weights, step, np.sqrt(np.mean(errors**2) + VARIANCE_FLOOR)


def fit_filters(segments: Sequence[Rows], context: int) -> Params:
    """Filters from evenly spread stretches of the segments that end in an observed cell."""
    edges = np.cumsum([0, *(len(segment.values) for segment in segments)])
    starts = np.concatenate([np.arange(*span) for span in zip(edges[:-1], edges[1:] - context, strict=True)])
    if len(starts) > _MOST_EXAMPLES:  # At random, since a fixed stride could fall in with a period.
        starts = np.sort(np.random.default_rng(0).choice(starts, _MOST_EXAMPLES, replace=False))
    fitted = []
    for channel in range(segments[0].values.shape[1]):
        values = np.concatenate([segment.values[:, channel] for segment in segments])
        observed = np.concatenate([segment.observed[:, channel] for segment in segments])
        examples = np.lib.stride_tricks.sliding_window_view(values, context + 1)[
            starts[observed[starts + context]]
        ]
        fitted.append(_fit_channel(examples) if len(examples) else (np.zeros(context), 1.0, 1.0))
    weights, step, scale = (np.array(part, np.float32) for part in zip(*fitted, strict=True))
    return {"weights": weights.T, "step": step, "scale": scale}


def _convolve(weights: jax.Array, values: jax.Array) -> jax.Array:
    rows = len(values) - len(weights) + 1
    if platform() == "tpu":  # Shifting rows is dear there, and a banded matrix goes to the matrix unit.
        skewed = jnp.tile(
            jnp.pad(weights, [(0, rows), (0, 0)]), (rows, 1)
        )  # Each row starts one place later.
        band = skewed[: rows * len(values)].reshape(rows, *values.shape)
        return jnp.einsum("rtc,tc->rc", band, values, precision="highest")
    return jnp.asarray(sum(weights[lag] * values[lag : lag + rows] for lag in range(len(weights))))


def forecast(filters: Params, values: jax.Array) -> jax.Array:
    """The forecasts of a (window, channels) window's rows after the context."""
    weights = filters["weights"]
    before = jnp.concatenate([values[1:2], values[:-3]])
    older = _without_spikes(before, values[:-2], values[1:-1], filters["step"], jnp)
    # The latest row has no later neighbour yet, so it may be the start of a real step.
    return unfused(_convolve, weights[:-1], older) + weights[-1] * values[len(weights) - 1 : -1]


@jax.custom_batching.custom_vmap
def _in_any_window(mark: jax.Array) -> jax.Array:
    """One answer for a whole `vmap`, since a choice that differs between windows would compute both sides."""
    return mark


@_in_any_window.def_vmap
def _(size: int, batched: list[bool], marks: jax.Array) -> tuple[jax.Array, bool]:
    return _in_any_window(marks.any()), False


def doubt(filters: Params, window: Rows) -> jax.Array:
    """How far each forecast may be off because its context holds filled cells or the series' padding."""
    same = (window.position == window.position[0]) & (window.values == window.values[0]).all(-1)
    unknown, weights = ~window.observed[:-1] | same[1:, None], jnp.abs(filters["weights"])

    def measured(unknown: jax.Array) -> jax.Array:
        staleness = jnp.minimum(filters["step"] * _convolve(jnp.ones_like(weights), unknown), 2)
        return _convolve(weights, unknown) * staleness

    if not on_cpu():
        return measured(unknown.astype(jnp.float32))
    # Gaps are rare, and the two sums cost twice what the forecast does.
    return jax.lax.cond(
        _in_any_window(unknown.any()),
        measured,
        lambda zeros: zeros[len(weights) - 1 :],
        unknown.astype(jnp.float32),
    )
