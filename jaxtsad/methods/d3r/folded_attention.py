"""Self-attention over many short tokens, with the key and value projections folded away.

A head's scores are `x Wq Wk' x'` and its output is `P x Wv Wo`. With `Wq Wk'` and `Wv Wo` multiplied out
first, the tokens themselves are every head's keys and values, and all heads share two large products.
That is less work whenever a token is no longer than a head is deep.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.layers.attention import attend
from jaxtsad.layers.dense import affine
from jaxtsad.methods.record import Params
from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu

# Under vmap, a CPU takes one window at a time: a whole batch of scores would leave its cache.
_in_turn = jax.custom_batching.sequential_vmap


def _weights(queries: jax.Array, tokens: jax.Array) -> tuple[jax.Array, jax.Array]:
    logits = (queries @ tokens.T).astype(jnp.float32)
    weights = jnp.exp(logits - logits.max(-1, keepdims=True))
    return weights, weights.sum(-1, keepdims=True)


def _mix(queries: jax.Array, tokens: jax.Array) -> jax.Array:
    weights, total = _weights(queries, tokens)
    return (weights.astype(tokens.dtype) @ tokens / total).astype(tokens.dtype)


def _mix_gradients(queries: jax.Array, tokens: jax.Array, mixed: jax.Array, cotangent: jax.Array) -> Any:
    weights = jnp.divide(*_weights(queries, tokens)).astype(tokens.dtype)
    by_logit = weights * (cotangent @ tokens.T - (cotangent * mixed).sum(-1, keepdims=True))
    of_tokens = unfused(jnp.transpose, cotangent) @ weights + unfused(jnp.transpose, queries) @ by_logit
    return by_logit @ tokens, unfused(jnp.transpose, of_tokens)


@jax.custom_vjp
def mix(queries: jax.Array, tokens: jax.Array) -> jax.Array:
    """`softmax(queries tokens') tokens` on a CPU. The gradient computes the scores again, and stores none."""
    return _in_turn(_mix)(queries, tokens)


def _mix_forward(queries: jax.Array, tokens: jax.Array) -> tuple[jax.Array, Any]:
    mixed = mix(queries, tokens)
    return mixed, (queries, tokens, mixed)


mix.defvjp(_mix_forward, lambda saved, cotangent: _in_turn(_mix_gradients)(*saved, cotangent))


def folded_self_attention(params: Params, tokens: jax.Array, heads: int, dtype: Any) -> jax.Array:
    """What `layers.attention.SelfAttention` with `params` gives for (count, size) tokens."""
    count, size = tokens.shape
    query, key, value = params["qkv"]["kernel"].reshape(size, 3, heads, -1).swapaxes(0, 1)
    query_bias, _, value_bias = params["qkv"]["bias"].reshape(3, heads, -1)  # The key's cancels in softmax.
    out, key = params["out"]["kernel"].reshape(heads, -1, size), key * key.shape[-1] ** -0.5
    into = jnp.einsum("ihd,jhd->ihj", query, key).reshape(size, -1)
    into_bias = jnp.einsum("hd,jhd->hj", query_bias, key).reshape(-1)
    back = jnp.einsum("ihd,hdj->hij", value, out).reshape(-1, size)
    back_bias = jnp.einsum("hd,hdj->j", value_bias, out) + params["out"]["bias"]
    tokens = tokens.astype(dtype)
    queries = affine(tokens, into, into_bias)
    if on_cpu():
        mixed = mix(queries.reshape(count * heads, size), tokens)
    else:
        shared = jnp.broadcast_to(tokens[:, None], (count, heads, size))
        mixed = attend(queries.reshape(shared.shape) * size**0.5, shared, shared)
    return affine(mixed.reshape(count, -1), back, back_bias)
