"""Dot-product attention over many short sequences, which a TPU computes without storing its scores."""

import jax
import jax.numpy as jnp

from jaxtsad_kernels.dispatch import Call, run


def fused_attention(
    q: jax.Array,
    k: jax.Array,
    v: jax.Array,
    visible: jax.Array | None = None,
    *,
    scale: float = 1.0,
    implementation: str | None = None,
    interpret: bool = False,
) -> jax.Array:
    """`softmax(scale * q k') v` for each head, with a float32 softmax.

    Args:
        q: (..., queries, heads, depth).
        k, v: (..., keys, heads, depth), in the type of `q`. Their batch dimensions broadcast to those of `q`.
        visible: (..., keys), false for the keys that no query may see.
        scale: of the scores; static, and above 0.
        implementation: "xla", "mosaic_tpu", or None to choose by the platform being compiled for.
        interpret: run the named Pallas kernel in the interpreter, on any platform.

    Returns:
        An array like `q`.

    Example:
        >>> x = jnp.ones((512, 100, 8, 64))
        >>> fused_attention(x, x, x, scale=64**-0.5).shape
        (512, 100, 8, 64)
    """
    if min(q.ndim, k.ndim) < 3 or q.shape[-2:] != k.shape[-2:] or k.shape[-3:] != v.shape[-3:]:
        raise ValueError(
            "q must have the shape (..., queries, heads, depth), and k and v (..., keys, heads, depth): "
            f"{q.shape}, {k.shape}, {v.shape}"
        )
    bias = jnp.zeros(1, jnp.float32) if visible is None else jnp.where(visible, 0, jnp.float32(-1e30))
    return run(Call(__name__, scale, (3, 3, 3, 1), implementation, interpret), q, k, v, bias)
