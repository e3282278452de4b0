"""What makes XLA's loops quick on a CPU: tiles that fit the cache, and steps that it may not fuse."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxtsad_kernels.target import Target

# 2^x - 1 over x, from -1/2 to 1/2, the highest power first.
_POWER_OF_TWO = (1.3264727e-3, 9.6715129e-3, 5.5507336e-2, 2.4022242e-1, 6.9314698e-1)
_ROUNDER = 1.5 * 2**23 + 127  # A sum with it holds the nearest integer, as an exponent, in its last bits.
_ROUNDER_BITS = 0x4B400000 + 127


def is_tiled(target: Target) -> bool:
    """A loop over a partitioned batch would gather it."""
    return target.platform == "cpu" and not target.partitioned


def unfused(step: Callable[..., Any], *arrays: Any, **static: Hashable) -> Any:
    """`step(*arrays, **static)`, which a CPU fuses with nothing around it.

    XLA would fuse it with a transpose, a slice or a reduction and vectorise neither, or repeat it for each
    use. Kept apart, equal steps are also compiled only once.
    """
    return _unfused(step, tuple(static.items()))(*arrays)


apart = unfused  # Programs of release 2 may import it so.


def _marked(function: Callable[..., Any], **metadata: str) -> Callable[..., Any]:
    """`function`, as a call that carries `metadata` for XLA."""
    jitted = jax.jit(function)

    def call(*arrays: Any) -> Any:
        with set_xla_metadata(**metadata):
            return jitted(*arrays)

    return call


@functools.lru_cache(maxsize=1024)
def _unfused(step: Callable[..., Any], static: tuple[tuple[str, Any], ...]) -> Callable[..., Any]:
    # Without the inner mark, each call within the step would be kept apart too.
    fusible = _marked(functools.partial(step, **dict(static)), inlineable="true")
    kept_apart = _marked(fusible, inlineable="false")
    return jax.jit(functools.partial(lax.platform_dependent, cpu=kept_apart, default=fusible))


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with its loops compiled into one kernel, where a CPU would launch each step of each trip.

    It may hold only element-wise steps, slices and loops, and runs on one thread.
    """

    def reading_all(*arrays: Array) -> Any:
        # XLA aborts on a kernel that has an argument which it does not read.
        return function(*arrays), [array.ravel()[:1] for array in arrays]

    # The inner mark is for the calls within the kernel.
    inner = _marked(reading_all, inlineable="true", xla_cpu_small_call="false")
    kernel = _marked(inner, inlineable="false", xla_cpu_small_call="true")
    # Without the barrier, XLA would fold a constant argument into the kernel, and so leave it unread.
    return lambda *arrays: kernel(*lax.optimization_barrier(arrays))[0]


def in_tiles(function: Callable[..., Sequence[Array]], arrays: Sequence[Array], count: int, most: int) -> Any:
    """`function` of arrays that share a leading axis, for at most `most` of it at a time, and at least one.

    It gives `count` arrays like the first ones, and writes them over those.
    """
    problems, most = arrays[0].shape[0], max(most, 1)
    if jax.export.is_symbolic_dim(problems) or problems <= most:
        return function(*arrays)
    tile = max(size for size in range(1, most + 1) if problems % size == 0)

    def overwrite(number: Array, held: list[Array]) -> list[Array]:
        results = function(
            *(lax.dynamic_slice_in_dim(x, number * tile, tile) for x in (*held, *arrays[count:]))
        )
        return [
            lax.dynamic_update_slice_in_dim(*pair, number * tile, 0)
            for pair in zip(held, results, strict=True)
        ]

    return lax.fori_loop(jnp.uint32(0), jnp.uint32(problems // tile), overwrite, list(arrays[:count]))


def power_of_two(x: Array) -> Array:
    """2^x for x <= 0, within 3e-7 of its size and quicker than XLA's. Below 2^-100 it gives zero."""
    if x.dtype != jnp.float32:
        return jnp.exp2(x)
    x = lax.select(x < -100, jnp.full_like(x, -127), x)
    rounded = lax.bitcast_convert_type(x + _ROUNDER, jnp.int32)
    fraction = x - (rounded - _ROUNDER_BITS).astype(x.dtype)
    series = jnp.full_like(x, _POWER_OF_TWO[0])
    for coefficient in (*_POWER_OF_TWO[1:], 1):
        series = series * fraction + coefficient
    return series * lax.bitcast_convert_type(rounded << 23, x.dtype)


def softmax_powers(scores: Array, highest: Array, scale: float) -> Array:
    """The numerators of a softmax of `scale * scores`."""
    return power_of_two((scores - highest) * (scale / math.log(2)))
