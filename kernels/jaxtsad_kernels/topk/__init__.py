"""Top-k attention, from DeAnomaly."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxtsad_kernels.dispatch import Call, run
from jaxtsad_kernels.topk.weights import counts_of


def topk_attention(
    q: ArrayLike,
    k: ArrayLike,
    v: ArrayLike,
    ratios: Sequence[float] = (0.67, 0.75, 0.8),
    weights: ArrayLike | None = None,
    *,
    implementation: str | None = None,
    interpret: bool = False,
) -> jax.Array:
    """A weighted sum of attentions, each over a share of the keys that score highest for a query.

    A ratio keeps `max(int(ratio * keys), 1)` keys, and every key that ties with the last of them. So the
    order of the keys never matters. Scores are scaled by `depth ** -0.5`.

    Products of float32 inputs run at full precision on every platform, since rounding would change which keys
    are kept. The inputs must be finite. There is no second derivative, and `jvp` runs in XLA.

    Args:
        q: (..., queries, heads, depth).
        k, v: (..., keys, heads, depth). Batch dimensions broadcast.
        ratios: static shares of the keys, each above 0 and at most 1.
        weights: (..., len(ratios)); ones by default.
        implementation: one of `IMPLEMENTATIONS`, or None to choose by the platform being compiled for.
        interpret: run a named Pallas kernel in the interpreter, on any platform.

    Returns:
        (..., queries, heads, depth), in the floating type of `q`, `k` and `v`.

    Examples:
        >>> from jaxtsad_kernels import topk_attention
        >>> q = k = v = np.ones((10, 2, 4))
        >>> topk_attention(q, k, v, ratios=(0.5,)).shape
        (10, 2, 4)
    """
    if len(ratios) == 0 or not all(0 < ratio <= 1 for ratio in ratios):
        raise ValueError(f"ratios must be one or more shares, each above 0 and at most 1: {ratios}")
    dtype = jnp.result_type(q, k, v, float)
    q, k, v = (jnp.asarray(x, dtype) for x in (q, k, v))
    weights = jnp.asarray([1] * len(ratios) if weights is None else weights, jnp.promote_types(dtype, "f4"))
    if min(q.ndim, k.ndim) < 3 or q.shape[-2:] != k.shape[-2:] or k.shape[-3:] != v.shape[-3:]:
        raise ValueError(
            "q must have the shape (..., queries, heads, depth), and k and v (..., keys, heads, depth): "
            f"{q.shape}, {k.shape}, {v.shape}"
        )
    if k.shape[-3] == 0:
        raise ValueError("k and v must hold at least one key")
    if weights.shape[-1:] != (len(ratios),):
        raise ValueError(f"weights must have the shape (..., {len(ratios)}), one a ratio: {weights.shape}")
    batch = jnp.broadcast_shapes(q.shape[:-3], k.shape[:-3], v.shape[:-3], weights.shape[:-1])
    q = jnp.broadcast_to(q, batch + q.shape[-3:])
    counts = counts_of(ratios, k.shape[-3])
    return run(Call(__name__, counts, (3, 3, 3, 1), implementation, interpret), q, k, v, weights)
