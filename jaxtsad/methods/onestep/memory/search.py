"""The memory: how far each window lies from the nearest remembered training window.

The best denoiser of a finite training set is attention over it, and without noise it returns the nearest
window. Each channel has its own memory, for each length and view.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.methods.onestep.memory import features
from jaxtsad.methods.record import Config, Params, Reach, Stretch, forced_kernels
from jaxtsad_kernels import nearest_windows

_LEAST_POWER = 0.2  # Of the smoothed errors, with one channel. It grows to 1 with their number.
_GROSS = 7.4  # The surprise of an excess of 40. What lies beyond counts half, and leaves more to the errors.
_SPIKE_GAIN = 0.32  # Of the spike bonus, which counts again after the smoothing, on its own row.
_FARTHEST_POSITION = 2**30
_TINY = 1e-12


def reach(config: Config) -> Reach:
    longest = max(config.score.memory_lengths)
    return Reach(longest + 1, features.stride_of(longest), features.stride_of(config.score.memory_lengths[0]))


def _runs_of_steps(field: jax.Array, corners: np.ndarray, steps: int) -> jax.Array:
    """(..., channels, steps) of a (phases, channels, all steps) field, from each of (..., 3) corners."""
    numbers = jax.lax.GatherDimensionNumbers((2, 3), (0,), (0, 1, 2))
    return jax.lax.gather(field, corners, numbers, (1, field.shape[1], steps), mode="promise_in_bounds")


def _windows(config: Config, stretch: Stretch) -> tuple[features.Blocks, jax.Array]:
    """The blocks of every window, and the position of its last row.

    The windows of all lengths are laid out as (places, channels, steps): for each length, one place for each
    window that ends in a step of the grid. The context's last step comes first. Every pass then runs along
    memory, and one program serves all lengths.
    """
    (behind, grid, _), size, windows, ends = reach(config), 1, [], []
    fields = stretch.values[1:], stretch.values[:-1], stretch.observed[1:]
    blocks = features.single_rows(
        *(field.reshape(-1, grid, field.shape[1]).transpose(1, 2, 0) for field in fields)
    )
    first, steps = behind // grid - 1, blocks.mean.shape[-1]
    for length in config.score.memory_lengths:
        blocks, size = features.coarser(blocks, length // features.DEPTH // size), length // features.DEPTH
        stops = np.arange(features.stride_of(length), grid + 1, features.stride_of(length))
        lags, phases = np.divmod((stops - length) // size + np.arange(features.DEPTH)[:, None], grid // size)
        corners = np.stack([phases, 0 * lags, first + lags], -1).astype(np.int32)
        windows.append([_runs_of_steps(field, corners, steps - first) for field in blocks])
        ends.append(stops - 1)
    positions = stretch.position[behind - grid :].reshape(-1, grid).T[np.concatenate(ends)]
    blocks = features.Blocks(*(jnp.concatenate(parts, 1) for parts in zip(*windows, strict=True)))
    return blocks, positions.clip(-_FARTHEST_POSITION, _FARTHEST_POSITION)


def _surprise(config: Config, bank: Params, stretch: Stretch, places: list[int]) -> jax.Array:
    """(views, places, channels, steps) logarithms: 0 for a window as near as the training windows were."""
    (blocks, positions), lengths = _windows(config, stretch), config.score.memory_lengths
    owners = np.repeat(np.arange(len(lengths)), places)
    bank = {
        name: jnp.take(part, owners, features.place_axis(name), mode="clip") for name, part in bank.items()
    }
    *views, trust = features.describe(blocks)
    nearest = nearest_windows(
        features.as_keys(bank, *views),
        bank["keys"],
        query_positions=positions[:, None],
        key_positions=bank["positions"],
        radius=np.take(lengths, owners)[:, None],
        implementation=forced_kernels(config),
    )
    distance = jnp.sqrt(jnp.where(jnp.isfinite(nearest.distance), nearest.distance, 0) + _TINY)
    excess = jnp.maximum(distance - bank["usual"][..., None], 0) * bank["gain"][..., None]
    surprise = jnp.log(1 + (excess * trust) ** 2)
    return jnp.minimum(surprise, (surprise + _GROSS) / 2)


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
    surprise = _surprise(config, remembered["bank"], stretch, places)
    of_places = jnp.repeat(remembered["weights"], np.array(places))
    weights = jnp.outer(np.array(features.VIEW_WEIGHTS, np.float32), of_places)[..., None, None]
    # The first column is the power mean's sum, less 1, and the others are each channel's surprise.
    powers = 2 * order * (weights * (jnp.exp(order * surprise) - 1)).sum((0, 2))
    columns = jnp.concatenate([powers[:, None], (weights * surprise).sum(0)], 1)
    total = jnp.zeros(())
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
