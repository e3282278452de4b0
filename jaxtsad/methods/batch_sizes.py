"""How many windows a device takes at a time. It changes speed and memory, and results only by rounding.

The presets' sizes suit a CPU's cache. On an accelerator, a size that is still the preset's becomes the
largest that fits the device's memory. The config keeps the preset's value, so that a model or a checkpoint
can move to another kind of device.
"""

import functools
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
from jaxtsad.runtime.chips import CHIPS, target_chip
from jaxtsad_kernels.platforms import on_cpu, platform, tracing_for

_SCORING_SHARE = 0.5  # Of the memory. The rest is for the weights, the series and the other stages.
_LEAST_MEMORY = min(chip.memory_bytes for chip in CHIPS.values())
_MEMORY_STEP = 2**30  # Limits are rounded down to it, so that hosts whose limits differ a little agree.
_MANY_WINDOWS = 2**16  # Beside so many, the arrays that all windows share do not count.
_MOST_SCORED_ROWS = 2**15  # Of a tile's windows together. A short input is padded to a whole tile.


def accelerator_memory() -> int | None:
    """The bytes of the chip that is being compiled for, or else of a local device; None on a CPU."""
    if chip := target_chip():
        return chip.memory_bytes
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return None
    limit = (device.memory_stats() or {}).get("bytes_limit", _LEAST_MEMORY)
    return limit // _MEMORY_STEP * _MEMORY_STEP or limit


def score_batch_size(method: Method, config: Config, params: Params, channels: int, members: int = 1) -> int:
    """`score.batch_size` for this device, which holds `members` models of a fleet. `config` is frozen."""
    if accelerator_memory() is None:
        return config.score.batch_size
    return accelerator_batch_size(method, config, params, channels, members)


def accelerator_batch_size(
    method: Method, config: Config, params: Params, channels: int, members: int = 1, memory: int | None = None
) -> int:
    """The windows that an accelerator scores at once. It needs no device, and compiles nothing.

    Args:
        config: frozen. A `score.batch_size` that is not the preset's is returned as it is.
        params: arrays, tracers or their shapes.
        members: the models of a fleet that share the device.
        memory: the device's bytes. By default `accelerator_memory()`, or else the smallest known chip's.

    Example:
        >>> accelerator_batch_size(get_method("d3r"), frozen(get_config("d3r", "paper")), params, 38)
        512
    """
    given = config.score.batch_size
    if given != get_config(method, config.preset).score.batch_size:
        return given
    shapes, structure = jax.tree.flatten(
        jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), params)
    )
    needed = _scoring_bytes(method, config, structure, tuple(shapes), channels, _accelerator())
    memory = memory or accelerator_memory() or _LEAST_MEMORY
    most = _power_of_two(int(_SCORING_SHARE * memory) // members // needed)
    return min(most, _power_of_two(max(given, _MOST_SCORED_ROWS // (config.window * members))))


def with_microbatch(method: Method, config: Config, params: Params, rows: Rows, members: int = 1) -> Config:
    """The frozen `config`, with an estimate of the `train.microbatch` that fills this device.

    `rows` are some training rows. `config` itself comes back if the size is not the device's to choose.
    """
    memory = accelerator_memory()
    if memory is None or config.train.microbatch != get_config(method, config.preset).train.microbatch:
        return config

    def gradient(loss: Any) -> Callable[..., Any]:
        def total(params: Params, windows: Rows, keys: jax.Array) -> jax.Array:
            losses = jax.vmap(lambda window, key: loss(config, params, window, key, jax.numpy.float32(0)))
            return losses(windows, keys).sum()

        return jax.grad(total, allow_int=True)

    phases = [phase for phase in method.phases(config) if phase.steps]
    with tracing_for(_accelerator()):
        needed = max(bytes_per_window(gradient(phase.loss), params, rows, config.window) for phase in phases)
    return _with_size(config, _power_of_two(min(memory // members // needed, 2**30)))


def within_memory(config: Config, devices: int, memory: int, lower: Callable[[Config], Any]) -> Config:
    """The frozen `config`, with `train.microbatch` halved until the compiler says that a program fits.

    Args:
        devices: that split each batch.
        memory: the bytes of one device.
        lower: gives the lowered program for a config. JAX keeps what is compiled here for the first call.
    """
    while (size := min(config.train.microbatch, -(-config.train.batch_size // devices))) > 1:
        try:
            if program_bytes(lower(config).compile()) <= memory:
                break
        except jax.errors.JaxRuntimeError as error:  # A TPU's compiler refuses what cannot fit.
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
        config = _with_size(config, -(-size // 2))
    return config


def program_bytes(compiled: Any) -> int:
    """The most that a compiled program holds on one device."""
    plan = compiled.memory_analysis()
    arrays = plan.argument_size_in_bytes + plan.output_size_in_bytes - plan.alias_size_in_bytes
    return int(arrays + plan.temp_size_in_bytes + plan.generated_code_size_in_bytes)


def _with_size(config: Config, microbatch: int) -> Config:
    sized = ConfigDict(config.to_dict())
    sized.train.microbatch = microbatch
    return frozen(sized)


def _accelerator() -> str:
    """The platform whose forms of the networks are sized. A TPU has the least memory."""
    chip = target_chip()
    return chip.platform if chip else "tpu" if on_cpu() else platform()


@functools.lru_cache(maxsize=32)
def _scoring_bytes(
    method: Method, config: Config, structure: Any, shapes: tuple[Any, ...], channels: int, accelerator: str
) -> int:
    cells, calendar = np.zeros((1, channels), np.float32), np.zeros((1, CALENDAR_FEATURES), np.float32)
    rows = Rows(cells, cells.astype(bool), calendar, np.zeros(1, np.int32))
    residuals = jax.vmap(functools.partial(method.residuals, config), (None, 0, 0))
    with tracing_for(accelerator):
        return bytes_per_window(residuals, structure.unflatten(shapes), rows, config.window)


def bytes_per_window(function: Callable[..., Any], params: Params, rows: Rows, window: int) -> int:
    """Each window's share of the memory of `function(params, windows, keys)`.

    It counts the arrays that are alive at once. That errs high, since the compiler fuses many of them away.
    """
    windows = jax.tree.map(
        lambda field: jax.ShapeDtypeStruct((_MANY_WINDOWS, window, *field.shape[1:]), field.dtype), rows
    )
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0), _MANY_WINDOWS))
    return max(1, _peak_bytes(jax.make_jaxpr(function)(params, windows, keys).jaxpr) // _MANY_WINDOWS)


def _peak_bytes(jaxpr: Any) -> int:
    """The most that the intermediate arrays hold at once, if each is freed after its last use."""

    def size(variable: Any) -> int:
        array = variable.aval
        return array.size * array.dtype.itemsize if isinstance(array, jax.core.ShapedArray) else 0

    made = {variable for equation in jaxpr.eqns for variable in equation.outvars}

    def intermediate(variables: Any) -> set[Any]:
        return {each for each in variables if isinstance(each, jax.extend.core.Var) and each in made}

    alive = intermediate(jaxpr.outvars)
    peak = held = sum(map(size, alive))
    for equation in reversed(jaxpr.eqns):
        last_used, results = intermediate(equation.invars) - alive, set(equation.outvars) & alive
        held += sum(map(size, last_used))
        bodies = jax.extend.core.jaxprs_in_params(equation.params)
        peak = max(peak, held + max(map(_peak_bytes, bodies), default=0))
        held -= sum(map(size, results))
        alive |= last_used
        alive -= results
    return peak


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 0)
