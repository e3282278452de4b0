"""Offset subtraction, from D3R (Wang et al., 2023), equation 6."""

import numbers

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxtsad_kernels.dispatch import Call, run


def offset_subtraction(
    a: ArrayLike, b: ArrayLike, reach: int = 30, *, implementation: str | None = None, interpret: bool = False
) -> jax.Array:
    """Of the differences `a[t] - b[t + shift]` with `|shift| <= reach`, the one nearest to zero.

    `b` is extended by its edge rows. Ties go to the first of the shifts 0, 1 to `reach`, -1 to `-reach`,
    which also takes the gradient. The inputs must be finite. It has no second derivative, and XLA runs `jvp`.

    Args:
        a, b: (..., rows, channels). Their shapes broadcast.
        reach: the largest shift, in rows.
        implementation: one of `IMPLEMENTATIONS`, or None to choose by the platform being compiled for.
        interpret: run a named Pallas kernel in the interpreter, on any platform.

    Returns:
        (..., rows, channels), in the inputs' floating type.

    Examples:
        >>> from jaxtsad_kernels import offset_subtraction
        >>> offset_subtraction(np.array([[1.0], [5.0]]), np.array([[4.0], [2.0]]), reach=1).tolist()
        [[-1.0], [1.0]]
    """
    if not isinstance(reach, numbers.Integral) or reach < 0:
        raise ValueError(f"reach must be a whole number of rows, 0 or more: {reach!r}")
    dtype = jnp.result_type(a, b, float)
    a, b = jnp.broadcast_arrays(jnp.asarray(a, dtype), jnp.asarray(b, dtype))
    if a.ndim < 2:
        raise ValueError(f"a and b must have the shape (..., rows, channels): {a.shape}")
    # A longer shift only meets an edge row again.
    reach = min(int(reach), max(a.shape[-2] - 1, 0))
    return run(Call(__name__, reach, (2, 2), implementation, interpret), a, b)
