"""The calls that the models make, for checks and benchmarks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad_kernels.nearest import nearest_windows
from jaxtsad_kernels.nearest import reference as nearest_reference
from jaxtsad_kernels.offset import offset_subtraction
from jaxtsad_kernels.offset import reference as offset_reference
from jaxtsad_kernels.topk import reference as topk_reference
from jaxtsad_kernels.topk import topk_attention


class Case(NamedTuple):
    """An operator on one window's shapes. Arrays of one dimension are shared by the batch."""

    operator: Callable[..., jax.Array]
    reference: Callable[..., jax.Array]
    shapes: Sequence[tuple[int, ...]]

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


CASES = {
    "offset 64x25": offset_case(64, 25),
    "offset 64x38": offset_case(64, 38),
    "offset 100x55": offset_case(100, 55),
    "topk 100x100": topk_case(100, 100),
    "topk 16x100": topk_case(16, 100),
    "topk 100x16": topk_case(100, 16),
    "nearest 134x512": nearest_case(134, 512, 8),
}


def with_gradients(function: Callable[..., jax.Array]) -> Callable[..., tuple[jax.Array, ...]]:
    """Turns `function(*arrays)` into `(cotangent, *arrays) -> (output, *gradients)`."""

    def both(cotangent: jax.Array, *arrays: jax.Array) -> tuple[jax.Array, ...]:
        output, pull_back = jax.vjp(function, *arrays)
        return output, *pull_back(cotangent)

    return both
