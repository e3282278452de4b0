"""The calls that the models make, for checks and benchmarks."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad_kernels.nearest import nearest_windows
from jaxtsad_kernels.nearest import reference as nearest_reference
from jaxtsad_kernels.offset import offset_subtraction
from jaxtsad_kernels.offset import reference as offset_reference
from jaxtsad_kernels.phase import BLOCK_ROWS, phase_locked_loop
from jaxtsad_kernels.phase import reference as phase_reference
from jaxtsad_kernels.recurrence import block_recurrence
from jaxtsad_kernels.recurrence import reference as recurrence_reference
from jaxtsad_kernels.target import KERNELS
from jaxtsad_kernels.topk import reference as topk_reference
from jaxtsad_kernels.topk import topk_attention


class Case(NamedTuple):
    """An operator on one window's shapes. Arrays of one dimension are shared by the batch.

    Attributes:
        kernels: those that the operator has.
    """

    operator: Callable[..., jax.Array]
    reference: Callable[..., jax.Array]
    shapes: Sequence[tuple[int, ...]]
    kernels: Sequence[str] = tuple(KERNELS)

    def batched_shapes(self, batch: int) -> list[tuple[int, ...]]:
        return [shape if len(shape) == 1 else (batch, *shape) for shape in self.shapes]

    def inputs(self, batch: int, dtype: Any = np.float32, seed: int = 0) -> list[np.ndarray]:
        """Random multiples of 1/16. Their scores are exact, so rounding cannot change which keys are kept."""
        random = np.random.default_rng(seed)
        return [(random.integers(-32, 33, shape) / 16).astype(dtype) for shape in self.batched_shapes(batch)]


def _mixed_attention(q: Any, k: Any, v: Any, weights: Any, **options: Any) -> jax.Array:
    return topk_attention(q, k, v, weights=weights, **options)


def offset_case(rows: int, channels: int) -> Case:
    return Case(offset_subtraction, offset_reference.offset_subtraction, [(rows, channels)] * 2)


def topk_case(queries: int, keys: int, heads: int = 4, depth: int = 32) -> Case:
    shapes = [(tokens, heads, depth) for tokens in (queries, keys, keys)]
    return Case(_mixed_attention, topk_reference.topk_attention, [*shapes, (3,)])


def nearest_case(queries: int, keys: int, depth: int, radius: int = 4) -> Case:
    """Its output is the nearest key plus the distance, which shows both results in the queries' shape."""

    def joined(memory: Any, distance: jax.Array, index: jax.Array) -> jax.Array:
        nearest = jnp.take_along_axis(memory.astype(distance.dtype), index[..., None], -2)
        return (nearest + distance[..., None]).astype(memory.dtype)

    def operator(asked: Any, memory: Any, **options: Any) -> jax.Array:
        positions: Any = {"query_positions": jnp.arange(queries), "key_positions": jnp.arange(keys)}
        return joined(memory, *nearest_windows(asked, memory, **positions, radius=radius, **options))

    def reference(asked: Any, memory: Any) -> jax.Array:
        allowed = abs(jnp.arange(queries)[:, None] - jnp.arange(keys)) >= radius
        return joined(memory, *nearest_reference.nearest_windows(asked, memory, allowed))

    return Case(operator, reference, [(queries, depth), (keys, depth)])


def _clipped_mean(constants: Any, state: Any, sum_rows: Any) -> list[jax.Array]:
    return [state[0] + constants[0] * sum_rows(lambda rows: [(rows - state[0]).clip(-1, 1)])[0]]


def _of_blocks(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """A float32 function of one series' blocks, for a batch of any type, and with an output of its shape."""

    def batched(blocks: jax.Array, **options: Any) -> jax.Array:
        output = jax.vmap(functools.partial(function, **options))(blocks.astype(jnp.float32))
        return jnp.broadcast_to(output, blocks.shape).astype(blocks.dtype)

    return batched


def recurrence_case(blocks: int, rows: int, columns: int) -> Case:
    def centres(form: Any, values: jax.Array, **options: Any) -> jax.Array:
        return form(_clipped_mean, values, 0 * values[0, :1], jnp.full((1, columns), 0.01), **options)

    forms = block_recurrence, recurrence_reference.block_recurrence
    operator, reference = (_of_blocks(functools.partial(centres, form)) for form in forms)
    return Case(operator, reference, [(blocks, rows, columns)], ("mosaic_tpu", "triton"))


def phase_case(blocks: int, channels: int, bins: int = 100, days: int = 7) -> Case:
    angles = 2 * np.pi * np.arange(days * bins)[:, None] / bins + np.arange(channels)
    places = np.arange(blocks * BLOCK_ROWS).reshape(blocks, -1) * 0.75 % (days * bins)
    fixed = places, np.sin(angles), np.cos(angles[:bins]) / 1000, (days * bins, bins), (bins / 2, 0)

    def pulls(form: Any, values: jax.Array, **options: Any) -> jax.Array:
        arrays = (jnp.asarray(array, jnp.float32) for array in fixed)
        return form(jax.lax.stop_gradient(values), *arrays, clip=1.0, **options)[:, 1:, None]

    forms = phase_locked_loop, phase_reference.phase_locked_loop
    operator, reference = (_of_blocks(functools.partial(pulls, form)) for form in forms)
    return Case(operator, reference, [(blocks, BLOCK_ROWS, channels)], ("mosaic_tpu",))


CASES = {
    "offset 64x25": offset_case(64, 25),
    "offset 64x38": offset_case(64, 38),
    "offset 100x55": offset_case(100, 55),
    "topk 100x100": topk_case(100, 100),
    "topk 16x100": topk_case(16, 100),
    "topk 100x16": topk_case(100, 16),
    "nearest 134x512": nearest_case(134, 512, 8),
    "recurrence 64x114": recurrence_case(64, 32, 114),
    "phase 16x38": phase_case(16, 38),
}


def with_gradients(function: Callable[..., jax.Array]) -> Callable[..., tuple[jax.Array, ...]]:
    """Turns `function(*arrays)` into `(cotangent, *arrays) -> (output, *gradients)`."""

    def both(cotangent: jax.Array, *arrays: jax.Array) -> tuple[jax.Array, ...]:
        output, pull_back = jax.vjp(function, *arrays)
        return output, *pull_back(cotangent)

    return both
