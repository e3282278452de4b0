"""Equation 17's two attentions, with the projections folded into the memory.

The memory is the queries of one attention and the keys of the other. So `Wk m` and `Wq m` give all scores
straight from the rows, and the value and output projections need only be applied to its few items. That is
less work whenever all heads together have no more items than a row is wide.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxtsad.layers.dense import affine
from jaxtsad.methods.record import Params
from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.topk.weights import topk_weights


def folded_memory_attention(params: Params, x: jax.Array, ratios: Sequence[float]) -> jax.Array:
    """What ADDiff's projections and attentions make of (rows, width) tokens."""
    (rows, width), (items, heads, depth) = x.shape, params["memory"].shape
    query, key, value = jnp.unstack(params["qkv"]["kernel"].reshape(width, 3, heads, depth), axis=1)
    query_bias, _, value_bias = jnp.unstack(params["qkv"]["bias"].reshape(3, heads, depth))
    out, (writing, reading) = params["out"]["kernel"].reshape(heads, depth, width), params["mixing"]

    def scores(projection: jax.Array) -> jax.Array:
        return affine(x, jnp.einsum("whd,mhd->whm", projection, params["memory"]).reshape(width, -1))

    # The keys' bias cancels in each softmax, and the values' passes through it.
    pooled = unfused(jnp.transpose, topk_weights(scores(key), ratios, reading, depth**-0.5)) @ x
    read = pooled.reshape(heads, items, width) @ value.swapaxes(0, 1).astype(x.dtype)
    read += (reading.sum() * value_bias[:, None]).astype(x.dtype)
    written = (read @ out.astype(x.dtype)).reshape(-1, width)
    of_items = unfused(jnp.transpose, scores(query)).reshape(heads, items, rows)
    of_items += jnp.einsum("hd,mhd->hm", query_bias, params["memory"])[..., None].astype(x.dtype)
    shares = topk_weights(of_items, ratios, writing, depth**-0.5).reshape(-1, rows)
    return unfused(jnp.transpose, shares) @ written + params["out"]["bias"].astype(x.dtype)
