"""Multi-head attention."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.layers.dense import DenseWeights, affine, exact_product
from jaxtsad.layers.normalisation import row_sums
from jaxtsad_kernels import shallow_attention
from jaxtsad_kernels.attention import fused_attention
from jaxtsad_kernels.attention.reference import attention
from jaxtsad_kernels.platforms import kernels_allowed, on_cpu, platform

ALL = slice(None)  # Every token, where a layer can be asked for only some.
_SHALLOW = 8


def _mix_forward(q: jax.Array, k: jax.Array, v: jax.Array, bias: jax.Array | None) -> tuple[jax.Array, Any]:
    """Over (..., heads, tokens, depth).

    Dividing after the second product lets XLA fuse both, and store no weights unless a gradient needs them.
    """
    logits = jnp.einsum("...qd,...kd->...qk", q, k).astype(jnp.float32)
    logits = logits if bias is None else logits + bias
    weights = jnp.exp(logits - logits.max(-1, keepdims=True))
    total, weights = weights.sum(-1, keepdims=True), weights.astype(v.dtype)
    output = weights @ v / total
    return output.astype(v.dtype), (q, k, v, weights, total, output)


def _sum_over_queries(weights: jax.Array, x: jax.Array) -> jax.Array:
    """`weights.mT @ x`. A CPU copies what it transposes, so shallow heads transpose `x` and the result."""
    return (x.mT @ weights).mT if 2 * x.shape[-1] <= weights.shape[-1] else weights.mT @ x


def _mix_backward(saved: Any, of_output: jax.Array) -> tuple[jax.Array | None, ...]:
    q, k, v, weights, total, output = saved
    of_sum = of_output / total
    of_total, of_sum = -row_sums(of_sum * output)[..., None], of_sum.astype(v.dtype)
    of_logits = (weights * (jnp.einsum("...qd,...kd->...qk", of_sum, v) + of_total)).astype(v.dtype)
    return of_logits @ k, _sum_over_queries(of_logits, q), _sum_over_queries(weights, of_sum), None


@jax.custom_vjp
def _mix(q: jax.Array, k: jax.Array, v: jax.Array, bias: jax.Array | None) -> jax.Array:
    return _mix_forward(q, k, v, bias)[0]


_mix.defvjp(_mix_forward, _mix_backward)


def _bias(mask: jax.Array) -> jax.Array:
    return jnp.where(jnp.atleast_2d(mask), 0, jnp.float32(-1e30))


def _attend_on_cpu(q: jax.Array, k: jax.Array, v: jax.Array, mask: jax.Array | None) -> jax.Array:
    if mask is None and q.shape[-1] == v.shape[-1] <= _SHALLOW:
        return shallow_attention(q, k, v, scale=q.shape[-1] ** -0.5).astype(v.dtype)
    bias = None if mask is None else _bias(mask)
    by_head = (x.astype(v.dtype).swapaxes(-2, -3) for x in (q * q.shape[-1] ** -0.5, k, v))
    return _mix(*by_head, bias).swapaxes(-2, -3)


def attend(q: jax.Array, k: jax.Array, v: jax.Array, mask: jax.Array | None = None) -> jax.Array:
    """Scaled dot-product attention over (..., tokens, heads, depth), with a float32 softmax.

    `q`, `k` and `v` share their leading dimensions and heads. `mask` broadcasts to
    (..., heads, queries, keys) and is true where a query may look.
    """
    if on_cpu():
        return _attend_on_cpu(q, k, v, mask)
    q, k, scale = q.astype(v.dtype), k.astype(v.dtype), q.shape[-1] ** -0.5
    if platform() == "tpu" and kernels_allowed() and k.shape == v.shape and (mask is None or mask.ndim == 1):
        return fused_attention(q, k, v, mask, scale=scale)
    return attention(q, k, v, 0.0 if mask is None else _bias(mask), scale)


class SelfAttention(nn.Module):
    """Self-attention over (..., tokens, width). Only `tokens` query."""

    heads: int
    depth: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array, mask: jax.Array | None = None, tokens: Any = ALL) -> jax.Array:
        x, size = jnp.asarray(x, self.dtype), self.heads * self.depth
        kernel, bias = DenseWeights(name="qkv")(x.shape[-1], 3 * size)
        out, out_bias = DenseWeights(name="out")(size, x.shape[-1])
        if self.depth <= _SHALLOW or not on_cpu():
            # Passes over memory weigh as much as the products here. Three products need no split, the keys'
            # bias cancels in the softmax, and the values' passes through it.
            (query, key, value), (query_bias, _, value_bias) = jnp.split(kernel, 3, 1), jnp.split(bias, 3)
            q, k, v = affine(x[..., tokens, :], query, query_bias), affine(x, key), affine(x, value)
            out_bias += exact_product(value_bias, out)
        else:
            q, k, v = jnp.split(affine(x, kernel, bias), 3, -1)
            q = q[..., tokens, :]
        q, k, v = (y.reshape(*y.shape[:-1], self.heads, self.depth) for y in (q, k, v))
        mixed = attend(q, k, v, mask)
        return affine(mixed.reshape(*mixed.shape[:-2], size), out, out_bias)
