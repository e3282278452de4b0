"""Attention among the pixels of an image with few features. A TPU stores none of its scores."""

import jax

from jaxtsad_kernels.dispatch import Call, run


def pixel_attention(
    q: jax.Array,
    k: jax.Array,
    v: jax.Array,
    groups: int = 1,
    *,
    implementation: str | None = None,
    interpret: bool = False,
) -> jax.Array:
    """`v @ softmax(k' q)`, with the tokens along the last axis and a float32 softmax over the keys.

    Args:
        q: (..., features, queries).
        k, v: (..., features, keys), in the type of `q`. Their batch dimensions broadcast to those of `q`.
        groups: the keys are so many runs of one length, and each run has a softmax of its own. That is the
            sum of as many heads, which share their queries.
        implementation: "xla", "mosaic_tpu", or None to choose by the platform being compiled for.
        interpret: run the named Pallas kernel in the interpreter, on any platform.

    Returns:
        An array like `q`.

    Example:
        >>> pixel_attention(jnp.ones((5, 500)), jnp.ones((5, 128)), jnp.ones((5, 128)), groups=4).shape
        (5, 500)
    """
    if min(q.ndim, k.ndim) < 2 or q.shape[-2] != k.shape[-2] or k.shape[-2:] != v.shape[-2:]:
        raise ValueError(
            "q must have the shape (..., features, queries), and k and v (..., features, keys): "
            f"{q.shape}, {k.shape}, {v.shape}"
        )
    if groups < 1 or k.shape[-1] % groups:
        raise ValueError(f"groups must divide the {k.shape[-1]} keys: {groups}")
    return run(Call(__name__, groups, (2, 2, 2), implementation, interpret), q, k, v)
