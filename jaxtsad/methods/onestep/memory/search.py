"""The memory: how far each window lies from the nearest remembered training window.

The best denoiser of a finite training set is attention over it, and without noise it returns the nearest
window. Each channel has its own memory, for each length and view.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.methods.onestep.memory import features
from jaxtsad.methods.record import Config, Params, Reach, Stretch, forced_kernels
from jaxtsad_kernels import nearest_windows
from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.layouts import row_major
from jaxtsad_kernels.padding import LANES
from jaxtsad_kernels.platforms import platform

_LEAST_POWER = 0.2  # Of the smoothed errors, with one channel. It grows to 1 with their number.
_GROSS = 7.4  # The surprise of an excess of 40. What lies beyond counts half, and leaves more to the errors.
_SPIKE_GAIN = 0.32  # Of the spike bonus, which counts again after the smoothing, on its own row.
_FARTHEST_POSITION = 2**30
_TINY = 1e-12
_PIECE_STEPS = range(8 * LANES, 3 * LANES, -LANES)


def reach(config: Config) -> Reach:
    longest = max(config.score.memory_lengths)
    return Reach(longest + 1, features.stride_of(longest), features.stride_of(config.score.memory_lengths[0]))


def _parts(field: jax.Array, size: int, length: int, first: int) -> list[jax.Array]:
    """The consecutive blocks of the windows of one length, each as (places, channels, steps).

    Args:
        field: (phases, channels, all steps) of blocks of `size` rows. The phases are a step's blocks.
        first: the first step in which windows end.
    """
    phases, hop, count = len(field), features.stride_of(length) // size, length // size
    lags, steps = -(-(count - hop) // phases), field.shape[-1] - first
    in_time = jnp.concatenate([field[..., first - lag :][..., :steps] for lag in range(lags, -1, -1)])
    starts = range(lags * phases + hop - count, lags * phases + hop)
    return [jax.lax.slice_in_dim(in_time, start, start + phases - hop + 1, hop) for start in starts]


def _views(config: Config, stretch: Stretch) -> tuple[jax.Array, ...]:
    """What `describe` gives for every window, and the position of its last row.

    The windows of all lengths are laid out as (places, channels, steps): for each length, one place for each
    window that ends in a step of the grid. The context's last step comes first. Every pass then runs along
    the steps, and one program serves all lengths.
    """
    (behind, grid, _), lengths = reach(config), config.score.memory_lengths
    values, observed = (
        field[1:].reshape(-1, grid, field.shape[1]).transpose(1, 2, 0)
        for field in (stretch.values, stretch.observed)
    )
    # A TPU's compiler would put the phases inside its registers, where slicing them is dear.
    values, observed = row_major((values, observed))
    ends = jnp.concatenate([stretch.values[:1, :, None], values[-1:, :, :-1]], -1)  # Of the steps before.
    rows = features.single_rows(values, jnp.concatenate([ends, values[:-1]]), observed)
    levels, first, windows = {1: rows}, behind // grid - 1, []
    for size in sorted(
        {size for rows in lengths for size in (rows // features.DEPTH, features.stride_of(rows))}
    ):
        levels[size] = features.coarser(levels[max(levels)], size // max(levels))
    positions = (
        stretch.position[behind - grid :].reshape(-1, grid).T.clip(-_FARTHEST_POSITION, _FARTHEST_POSITION)
    )
    for length in lengths:
        stride, size = features.stride_of(length), length // features.DEPTH
        whole = features.merged(
            features.Blocks(*(_parts(field, stride, length, first) for field in levels[stride]))
        )
        course = (
            jnp.stack(_parts(field, size, length, first))
            for field in (levels[size].mean, levels[size].mean_step)
        )
        windows.append((whole, *course, positions[stride - 1 :: stride, None]))
    *windows, positions = jax.tree.map(lambda *parts: jnp.concatenate(parts, -3), *windows)
    return *row_major(unfused(features.describe, *row_major(windows))), positions


def _by_place(part: jax.Array, places: list[int], axis: int = 0) -> jax.Array:
    """`part`, with each length's entry repeated for its places."""
    entries = jnp.split(part, len(places), axis)
    return jnp.concatenate(
        [entry.repeat(count, axis) for entry, count in zip(entries, places, strict=True)], axis
    )


def _surprise(config: Config, bank: Params, stretch: Stretch, places: list[int]) -> jax.Array:
    """(views, places, channels, steps) logarithms: 0 for a window as near as the training windows were."""
    *views, trust, positions = _views(config, stretch)
    nearest = nearest_windows(
        features.as_keys(bank, *views),
        bank["keys"],
        query_positions=positions,
        key_positions=bank["positions"],
        radius=np.repeat(config.score.memory_lengths, places)[:, None],
        implementation=forced_kernels(config),
    )
    return unfused(_of_distance, nearest.distance, bank["usual"][..., None], bank["gain"][..., None], trust)


def _of_distance(squared: jax.Array, usual: jax.Array, gain: jax.Array, trust: jax.Array) -> jax.Array:
    distance = jnp.sqrt(jnp.where(jnp.isfinite(squared), squared, 0) + _TINY)
    surprise = jnp.log(1 + (jnp.maximum(distance - usual, 0) * gain * trust) ** 2)
    return jnp.minimum(surprise, (surprise + _GROSS) / 2)


def _in_pieces(
    function: Callable[[Stretch], jax.Array], stretch: Stretch, behind: int, grid: int
) -> jax.Array:
    """`function`, whose last axis has the steps, of a long stretch a piece at a time.

    A TPU's compiler unrolls each operation over its arrays, so small ones compile far sooner.
    """
    steps = (len(stretch.exists) - behind) // grid + 1
    if platform() != "tpu" or steps <= _PIECE_STEPS[0]:
        return function(stretch)
    size = min(_PIECE_STEPS, key=lambda size: -steps % size)
    padded = jax.tree.map(
        lambda rows: jnp.pad(rows, [(0, -steps % size * grid)] + [(0, 0)] * (rows.ndim - 1)), stretch
    )

    def piece(first: jax.Array) -> jax.Array:
        rows = behind + (size - 1) * grid
        return function(jax.tree.map(lambda field: jax.lax.dynamic_slice_in_dim(field, first, rows), padded))

    pieces = jnp.moveaxis(jax.lax.map(piece, np.arange(0, steps, size) * grid), 0, -2)
    return pieces.reshape(*pieces.shape[:-2], -1)[..., :steps]


def _over_views(values: jax.Array) -> jax.Array:
    return functools.reduce(jnp.add, map(jnp.multiply, features.VIEW_WEIGHTS, values))


def _over_rows(values: jax.Array, whole: jax.Array, length: int, lookahead: int) -> jax.Array:
    """Each stride's mean of the (windows, columns) values of the `whole` windows that cover it in time.

    Window `i + 1` ends with stride `i`. A stride that no window covers in time takes the one before it.
    """
    stride, strides = features.stride_of(length), len(values) - 1
    covering = min(length, lookahead + 1) // stride
    whole = jnp.pad(whole[:, None].astype(values.dtype), ((0, covering), (0, 0)))
    values = jnp.pad(values, ((0, covering), (0, 0))) * whole
    total, count = (sum(part[1 + i : 1 + i + strides] for i in range(covering)) for part in (values, whole))
    return jnp.where(count > 0, total / jnp.maximum(count, 1), values[:strides])


def recall(config: Config, remembered: Params, stretch: Stretch) -> list[jax.Array]:
    """Each stride's logarithm of the memory's factor, and its (strides, channels) sources.

    The factor is a power mean over views, lengths and channels, whose order is 1 / channels: with many
    channels it tells how many are strange, where the errors tell how strange the worst are.
    """
    order, lengths = 0.5 / jnp.maximum(remembered["channels"], 1), config.score.memory_lengths
    behind, grid, finest = reach(config)
    places = [grid // features.stride_of(length) for length in lengths]
    bank = {
        name: _by_place(part, places, features.place_axis(name)) for name, part in remembered["bank"].items()
    }

    def weighted(piece: Stretch) -> jax.Array:
        """The first column is the power mean's sum, less 1, and the others are each channel's surprise."""
        surprise = _surprise(config, bank, piece, places)
        powers = 2 * order * _over_views(jnp.exp(order * surprise) - 1).sum(1, keepdims=True)
        weights = _by_place(remembered["weights"], places)[:, None, None]
        return jnp.concatenate([powers, _over_views(surprise)], 1) * weights

    columns, total = _in_pieces(weighted, stretch, behind, grid), jnp.zeros(())
    for length, own in zip(lengths, jnp.split(columns, np.cumsum(places)[:-1]), strict=True):
        stride = features.stride_of(length)
        in_time = own.transpose(2, 0, 1).reshape(-1, own.shape[1])[len(own) - 1 :]
        whole = stretch.exists[behind - 1 :: stride] & stretch.exists[behind - 1 - length : -length : stride]
        total += jnp.repeat(_over_rows(in_time, whole, length, config.score.lookahead), stride // finest, 0)
    return [jnp.log1p(total[:, 0]) / order, total[:, 1:]]


def nothing(channels: int) -> list[np.ndarray]:
    return [np.zeros((), np.float32), np.zeros(channels, np.float32)]


def blend(config: Config, remembered: Params, smoothed: Params, recalled: Any, rows: Params) -> Params:
    """The memory leads for one channel, and gives way to the smoothed errors as channels grow."""
    (strangeness, by_channel), bonus, channels = recalled, rows["emphasis"], remembered["channels"]
    lead = (channels > 0) * jax.lax.rsqrt(jnp.maximum(channels, 1))
    errors = 1 - (1 - _LEAST_POWER) * lead
    logs = errors * jnp.log(jnp.maximum(smoothed["scores"], _TINY) * (1 + _SPIKE_GAIN * bonus))
    logs += config.score.memory_weight * strangeness
    return {
        "scores": jnp.exp(jnp.minimum(logs, math.log(1e30))),
        "channel_scores": smoothed["channel_scores"] + by_channel * rows["observed"],
    }
