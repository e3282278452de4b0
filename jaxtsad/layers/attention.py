"""Multi-head attention."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.layers.dense import Dense
from jaxtsad.layers.normalisation import row_sums

ALL = slice(None)  # Every token, where a layer can be asked for only some.


def _by_token(x: jax.Array) -> jax.Array:
    """Between (..., tokens, heads, depth) and (..., heads, tokens, depth)."""
    return x.swapaxes(-2, -3)


def _by_depth(x: jax.Array) -> jax.Array:
    """From (..., tokens, heads, depth) to (..., heads, depth, tokens)."""
    return jnp.moveaxis(x, -3, -1)


def _with_ones(x: jax.Array) -> jax.Array:
    return jnp.concatenate([x, jnp.ones_like(x[..., :1])], -1)


@jax.custom_vjp
def _mix(q: jax.Array, k: jax.Array, v: jax.Array, bias: jax.Array | None) -> jax.Array:
    """Dividing after the second product lets XLA fuse both products, and never store the logits whole."""
    logits = jnp.einsum("...qd,...kd->...qk", _by_token(q), _by_token(k)).astype(jnp.float32)
    logits = logits if bias is None else logits + bias
    weights = jnp.exp(logits - logits.max(-1, keepdims=True))
    return _by_token(weights.astype(v.dtype) @ _by_token(v) / weights.sum(-1, keepdims=True)).astype(v.dtype)


def _mix_forward(q: jax.Array, k: jax.Array, v: jax.Array, bias: jax.Array | None) -> tuple[jax.Array, Any]:
    """Keeps the weights as (keys, queries), which both directions read without transposing them."""
    logits = (_by_token(k) @ _by_depth(q)).astype(jnp.float32)
    logits = logits if bias is None else logits + bias.mT
    weights = jnp.exp(logits - logits.max(-2, keepdims=True))
    total, weights = weights.sum(-2, keepdims=True), weights.astype(v.dtype)
    output = jnp.moveaxis(_by_depth(v) @ weights / total, -1, -3)
    return output.astype(v.dtype), (q, k, v, weights, total, output)


def _mix_backward(saved: Any, of_output: jax.Array) -> tuple[jax.Array | None, ...]:
    q, k, v, weights, total, output = saved
    of_sum = (_by_depth(of_output) / total).astype(v.dtype)
    # One more unit of depth carries the softmax's own term through the product.
    along_output = row_sums(of_output.astype(jnp.float32) * output)[..., None]
    of_total = (-_by_depth(along_output) / total).astype(v.dtype)
    of_weights = _by_token(_with_ones(v)) @ jnp.concatenate([of_sum, of_total], -2)
    of_logits = (weights * of_weights).astype(v.dtype)
    of_q = jnp.moveaxis(_by_depth(k) @ of_logits, -1, -3)
    of_v = jnp.einsum("...kq,...dq->...kd", weights, of_sum)
    return of_q, _by_token(of_logits @ _by_token(q)), _by_token(of_v), None


_mix.defvjp(_mix_forward, _mix_backward)


def attend(q: jax.Array, k: jax.Array, v: jax.Array, mask: jax.Array | None = None) -> jax.Array:
    """Scaled dot-product attention over (..., tokens, heads, depth), with a float32 softmax.

    `q`, `k` and `v` share their leading dimensions and heads. `mask` broadcasts to
    (..., heads, queries, keys) and is true where a query may look.
    """
    bias = None if mask is None else jnp.where(jnp.atleast_2d(mask), 0, jnp.float32(-1e30))
    return _mix((q * q.shape[-1] ** -0.5).astype(v.dtype), k.astype(v.dtype), v, bias)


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
