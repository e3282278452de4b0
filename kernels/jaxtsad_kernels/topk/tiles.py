"""Top-k attention on tiles of (all keys, some queries), for Triton.

Scores never leave the chip. The backward pass computes them and their thresholds again, so that it cannot
disagree with itself about a key at the threshold.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import pallas as pl

from jaxtsad_kernels.attention.on_chip import product
from jaxtsad_kernels.padding import pad_to, round_up
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.heads import precision_for
from jaxtsad_kernels.topk.ordering import largest_by_bisection


def _mixing_product(
    target: Target, gradient: bool, left: Array, right: Array, summed: tuple[int, int]
) -> Array:
    """A product that chooses no keys, so tensor cores may take float32 in three passes.

    That keeps about 21 bits. A gradient keeps 16, since its kernel would otherwise run out of registers.
    """
    presets = lax.DotAlgorithmPreset
    in_passes = presets.BF16_BF16_F32_X3 if gradient else presets.TF32_TF32_F32_X3
    split = right.dtype == jnp.float32 and not target.interpret
    return product(left, right, summed, right.dtype, in_passes if split else precision_for(right.dtype))


def _over_keys(x: Array) -> Array:
    return jnp.sum(x, axis=0, keepdims=True)


def _softmaxes(q: Array, k: Array, keys: int, scale: float, counts: Sequence[int]) -> list[Array]:
    """Each ratio's (padded keys, queries) probabilities."""
    scores = product(k, q, (1, 1), q.dtype, precision_for(q.dtype))
    scores = jnp.where(lax.broadcasted_iota(jnp.int32, scores.shape, 0) < keys, scores, -jnp.inf)
    top = jnp.max(scores, axis=0, keepdims=True)

    def tally(levels: list[Array]) -> list[Array]:
        return [_over_keys((scores >= level).astype(jnp.float32)) for level in levels]

    powers = jnp.exp((scores - top) * scale)
    kept = [jnp.where(scores < level, 0.0, powers) for level in largest_by_bisection(tally, counts, top)]
    return [each * (1 / _over_keys(each)) for each in kept]


def _forward_kernel(multiply: Any, q: Any, k: Any, v: Any, weights: Any, out: Any, **static: Any) -> None:
    mixed: Any = sum(weights[index] * each for index, each in enumerate(_softmaxes(q[...], k[...], **static)))
    out[...] = multiply(mixed, v[...], (0, 0)).astype(out.dtype)


def _backward_kernel(
    multiply: Any, q: Any, k: Any, v: Any, weights: Any, cotangent: Any, *grads: Any, **static: Any
) -> None:
    grad_q, grad_k, grad_v, grad_weights = grads
    grad_mixed = multiply(v[...], cotangent[...], (1, 1))
    mixed = grad_scores = jnp.zeros_like(grad_mixed)
    for index, softmax in enumerate(_softmaxes(q[...], k[...], **static)):
        grad_weights[index] = mean = _over_keys(softmax * grad_mixed)
        weighted = weights[index] * softmax
        mixed += weighted
        grad_scores += weighted * (grad_mixed - mean)
    grad_scores *= static["scale"]
    grad_q[...] = multiply(grad_scores, k[...], (0, 0)).astype(grad_q.dtype)
    grad_k[...] = multiply(grad_scores, q[...], (1, 0))
    grad_v[...] = multiply(mixed, cotangent[...], (1, 0))


class Tiles(NamedTuple):
    """The operator on one back end, for (problems, tokens, depth) arrays.

    Attributes:
        start: a function of `launch.py`.
        sizes: `(queries, keys, depth) -> (queries in a tile, padded keys, padded depth)`.
    """

    start: Callable[..., Any]
    sizes: Callable[[int, int, int], tuple[int, int, int]]

    def _run(self, arrays: Sequence[Array], counts: Sequence[int], target: Target) -> Sequence[Array]:
        q, k, v, weights, *cotangent = arrays
        (problems, queries, depth), keys = q.shape, k.shape[1]
        tile, height, width = self.sizes(queries, keys, depth)
        length = round_up(queries, tile)
        q, *cotangent = (pad_to(x, length, width) for x in (q, *cotangent))
        k, v = (pad_to(x, height, width) for x in (k, v))
        weights = jnp.broadcast_to(weights[..., None, None], (*weights.shape, 1, length))

        by_query = pl.BlockSpec((None, tile, width), lambda i, j: (i, j, 0))
        by_key = pl.BlockSpec((None, height, width), lambda i, j: (i, 0, 0))
        by_ratio = pl.BlockSpec((None, len(counts), 1, tile), lambda i, j: (i, 0, 0, j))
        outputs = [(jax.ShapeDtypeStruct(q.shape, q.dtype), by_query)]
        if cotangent:
            # Each tile of queries writes its own share of the keys' gradients.
            share = jax.ShapeDtypeStruct((problems, length // tile, height, width), jnp.float32)
            outputs += [(share, pl.BlockSpec((None, None, height, width), lambda i, j: (i, j, 0, 0)))] * 2
            outputs += [(jax.ShapeDtypeStruct(weights.shape, jnp.float32), by_ratio)]
        kernel: Any = _backward_kernel if cotangent else _forward_kernel
        return self.start(
            functools.partial(
                kernel,
                functools.partial(_mixing_product, target, bool(cotangent)),
                keys=keys,
                scale=depth**-0.5,
                counts=counts,
            ),
            target,
            grid=(problems, length // tile),
            in_specs=[by_query, by_key, by_key, by_ratio, by_query][: len(arrays)],
            out_shape=[shape for shape, _ in outputs],
            out_specs=[spec for _, spec in outputs],
        )(q, k, v, weights, *cotangent)

    def forward(
        self, q: Array, k: Array, v: Array, weights: Array, counts: Sequence[int], target: Target
    ) -> Array:
        return self._run((q, k, v, weights), counts, target)[0][:, : q.shape[1], : q.shape[2]]

    def backward(
        self,
        q: Array,
        k: Array,
        v: Array,
        weights: Array,
        cotangent: Array,
        counts: Sequence[int],
        target: Target,
    ) -> Sequence[Array]:
        grad_q, *shares, grad_weights = self._run((q, k, v, weights, cotangent), counts, target)
        grad_k, grad_v = (share.sum(1)[:, : k.shape[1], : k.shape[2]] for share in shares)
        return grad_q[:, : q.shape[1], : q.shape[2]], grad_k, grad_v, grad_weights.sum((2, 3))
