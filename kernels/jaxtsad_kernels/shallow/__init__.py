"""Attention whose heads are too shallow to fill a CPU's vectors, so that the tokens fill them instead."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxtsad_kernels.dispatch import Call, run


def shallow_attention(
    q: ArrayLike, k: ArrayLike, v: ArrayLike, *, scale: float = 1.0, tokens_last: bool = False
) -> jax.Array:
    """Dot-product attention, for heads of up to some twenty numbers. It runs in XLA on every platform.

    On a CPU it takes a few sequences at a time, with the queries along the vectors, and its gradient computes
    the weights again. Its exponential is within 3e-7 of the exact one's size. It has no second derivatives.

    Args:
        q: (..., queries, heads, depth).
        k, v: (..., keys, heads, depth). Batch dimensions broadcast.
        scale: of the scores; static, and above 0.
        tokens_last: whether the arrays are (..., heads, depth, tokens) instead.

    Returns:
        An array laid out like `q`, in the floating type of `q`, `k` and `v`.

    Examples:
        >>> from jaxtsad_kernels import shallow_attention
        >>> q = k = v = np.ones((10, 2, 4))
        >>> shallow_attention(q, k, v, scale=0.5).shape
        (10, 2, 4)
    """
    dtype, tokens = jnp.result_type(q, k, v, float), -1 if tokens_last else -3
    q, k, v = (jnp.asarray(x, dtype) for x in (q, k, v))
    of_heads = slice(-3, -1) if tokens_last else slice(-2, None)
    if min(q.ndim, k.ndim) < 3 or q.shape[of_heads] != k.shape[of_heads] or k.shape[-3:] != v.shape[-3:]:
        raise ValueError(
            f"q, k and v must have the same heads and depth, and k and v the same keys: "
            f"{q.shape}, {k.shape}, {v.shape}"
        )
    if k.shape[tokens] == 0:
        raise ValueError("k and v must hold at least one key")
    if not scale > 0:
        raise ValueError(f"scale must be above 0: {scale}")
    q = jnp.broadcast_to(q, jnp.broadcast_shapes(q.shape[:-3], k.shape[:-3], v.shape[:-3]) + q.shape[-3:])
    return run(Call(__name__, (scale, tokens), (3, 3, 3), "xla", False), q, k, v)
