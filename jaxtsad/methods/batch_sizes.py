"""How many windows a device takes at a time. It changes speed and memory, and results only by rounding.

The presets' sizes suit a CPU's cache. On an accelerator, a size that is still the preset's becomes the
largest that fits the device's memory. The config keeps the preset's value, so that a model or a checkpoint
can move to another kind of device.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.extend
import numpy as np
from ml_collections import ConfigDict

from jaxtsad.config.editing import frozen
from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.data.rows import Rows
from jaxtsad.methods.configs import get_config
from jaxtsad.methods.record import Config, Method, Params

_MEMORY_SHARE = 0.5  # The rest is for the weights, the optimiser and the series.
_MEMORY_IF_UNKNOWN = 2**33
_MOST_SCORED_ROWS = 2**15  # Of a tile's windows together. A short input is padded to a whole tile.


def accelerator_memory() -> int | None:
    """The bytes that a local device may use; None on a CPU."""
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return None
    limit = (device.memory_stats() or {}).get("bytes_limit", _MEMORY_IF_UNKNOWN)
    return 2 ** int(math.log2(limit))  # Rounded, so that hosts whose limits differ a little agree.


def score_batch_size(method: Method, config: Config, params: Params, channels: int, members: int = 1) -> int:
    """`score.batch_size` for this device, which holds `members` models of a fleet. `config` is frozen."""
    memory, given = accelerator_memory(), config.score.batch_size
    if memory is None or given != get_config(method, config.preset).score.batch_size:
        return given
    shapes, structure = jax.tree.flatten(jax.eval_shape(lambda tree: tree, params))
    needed = _scoring_bytes(method, config, structure, tuple(shapes), channels)
    most = _windows_within(memory // members, needed)
    return min(most, _power_of_two(max(given, _MOST_SCORED_ROWS // (config.window * members))))


def with_microbatch(method: Method, config: Config, params: Params, rows: Rows, members: int = 1) -> Config:
    """The frozen `config`, with `train.microbatch` for this device. `rows` are some training rows."""
    memory = accelerator_memory()
    if memory is None or config.train.microbatch != get_config(method, config.preset).train.microbatch:
        return config

    def gradient(loss: Any) -> Callable[..., Any]:
        def total(params: Params, windows: Rows, keys: jax.Array) -> jax.Array:
            losses = jax.vmap(lambda window, key: loss(config, params, window, key, jax.numpy.float32(0)))
            return losses(windows, keys).sum()

        return jax.grad(total, allow_int=True)

    phases = [phase for phase in method.phases(config) if phase.steps]
    needed = max(bytes_per_window(gradient(phase.loss), params, rows, config.window) for phase in phases)
    sized = ConfigDict(config.to_dict())
    sized.train.microbatch = _windows_within(memory // members, needed)
    return frozen(sized)


@functools.lru_cache(maxsize=32)
def _scoring_bytes(
    method: Method, config: Config, structure: Any, shapes: tuple[Any, ...], channels: int
) -> int:
    cells, calendar = np.zeros((1, channels), np.float32), np.zeros((1, CALENDAR_FEATURES), np.float32)
    rows = Rows(cells, cells.astype(bool), calendar, np.zeros(1, np.int32))
    residuals = jax.vmap(functools.partial(method.residuals, config), (None, 0, 0))
    return bytes_per_window(residuals, structure.unflatten(shapes), rows, config.window)


def bytes_per_window(function: Callable[..., Any], params: Params, rows: Rows, window: int) -> int:
    """What one more window adds to the arrays of `function(params, windows, keys)`.

    It errs high: it counts every intermediate array, though the compiler fuses many and reuses their room.
    """

    def total(count: int) -> int:
        windows = jax.tree.map(
            lambda field: jax.ShapeDtypeStruct((count, window, *field.shape[1:]), field.dtype), rows
        )
        keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0), count))
        return _array_bytes(jax.make_jaxpr(function)(params, windows, keys).jaxpr)

    return max(1, (total(4) - total(2)) // 2)


def _array_bytes(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        inner = [_array_bytes(body) for body in jax.extend.core.jaxprs_in_params(equation.params)]
        if equation.primitive.name in ("cond", "jit"):  # One body runs, and it makes the results.
            total += max(inner)
        else:
            made = [each.aval for each in equation.outvars if isinstance(each.aval, jax.core.ShapedArray)]
            total += sum(inner) + sum(array.size * array.dtype.itemsize for array in made)
    return total


def _windows_within(memory: int, window_bytes: int) -> int:
    return _power_of_two(min(int(_MEMORY_SHARE * memory) // window_bytes, 2**30))


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 0)
