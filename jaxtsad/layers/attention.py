"""Multi-head attention."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.layers.dense import Dense
from jaxtsad.layers.normalisation import row_sums

ALL = slice(None)  # Every token, where a layer can be asked for only some.
_SHALLOW = 8


def mix_columns(queries: jax.Array, keys: jax.Array, values: jax.Array) -> jax.Array:
    """Attention as (depth, queries), from (depth, queries), (keys, depth) and (depth, keys).

    A shallow head would not fill a CPU's vectors, so the queries do.
    """
    logits = (keys @ queries).astype(jnp.float32)
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits.max(-2, keepdims=True)))
    return ((values @ weights.astype(values.dtype)) / weights.sum(-2, keepdims=True)).astype(values.dtype)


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
    if bias is None and q.shape[-1] <= _SHALLOW:
        return mix_columns(q.mT, k, v.mT).mT
    return _mix_forward(q, k, v, bias)[0]


_mix.defvjp(_mix_forward, _mix_backward)


def attend(q: jax.Array, k: jax.Array, v: jax.Array, mask: jax.Array | None = None) -> jax.Array:
    """Scaled dot-product attention over (..., tokens, heads, depth), with a float32 softmax.

    `q`, `k` and `v` share their leading dimensions and heads. `mask` broadcasts to
    (..., heads, queries, keys) and is true where a query may look.
    """
    bias = None if mask is None else jnp.where(jnp.atleast_2d(mask), 0, jnp.float32(-1e30))
    by_head = (x.astype(v.dtype).swapaxes(-2, -3) for x in (q * q.shape[-1] ** -0.5, k, v))
    return _mix(*by_head, bias).swapaxes(-2, -3)


class SelfAttention(nn.Module):
    """Self-attention over (..., tokens, width), with q, k and v from one product. Only `tokens` query."""

    heads: int
    depth: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array, mask: jax.Array | None = None, tokens: Any = ALL) -> jax.Array:
        qkv = Dense(3 * self.heads * self.depth, dtype=self.dtype, name="qkv")(x)
        q, k, v = jnp.split(qkv.reshape(*x.shape[:-1], 3 * self.heads, self.depth), 3, axis=-2)
        mixed = attend(q[..., tokens, :, :], k, v, mask)
        return Dense(x.shape[-1], dtype=self.dtype, name="out")(mixed.reshape(*mixed.shape[:-2], -1))
