"""The nearest windows of a memory: attention over it, in the limit of no noise."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxtsad_kernels.dispatch import Call, bind, run


class Nearest(NamedTuple):
    """For each query, the squared distance to its nearest key, and that key's index."""

    distance: jax.Array
    index: jax.Array  # type: ignore[assignment]


def nearest_windows(
    queries: ArrayLike,
    keys: ArrayLike,
    *,
    valid: ArrayLike | None = None,
    query_positions: ArrayLike | None = None,
    key_positions: ArrayLike | None = None,
    radius: ArrayLike = 0,
    implementation: str | None = None,
    interpret: bool = False,
) -> Nearest:
    """Each query's nearest key, by the sum of squared differences. Ties go to the first key.

    Differences are taken before they are squared, so a distance is accurate however small it is beside the
    values. Under `jit`, a result that is not used costs nothing.

    Args:
        queries: (..., queries, depth).
        keys: (..., keys, depth). Batch dimensions broadcast, here and below.
        valid: (..., keys); False marks padding, which may hold anything.
        query_positions, key_positions: (..., queries) and (..., keys) integers between -2**30 and 2**30.
        radius: (...) integers, which may be traced. A query passes over the keys whose position differs
            from its own by less than this.
        implementation: one of `IMPLEMENTATIONS`, or None to choose by the platform being compiled for.
        interpret: run a named Pallas kernel in the interpreter, on any platform.

    Returns:
        Two arrays of (..., queries): the distance in float32 or wider, and the index in int32. A query with
        no key left at a finite distance gets infinity and -1, and no gradient.

    Examples:
        >>> from jaxtsad_kernels import nearest_windows
        >>> nearest_windows(np.array([[1.0, 1.0]]), np.array([[0.0, 3.0], [1.0, 2.0]])).index.tolist()
        [1]
    """
    dtype = jnp.promote_types(jnp.result_type(queries, keys, float), "float32")
    queries, keys = jnp.asarray(queries, dtype), jnp.asarray(keys, dtype)
    if min(queries.ndim, keys.ndim) < 2 or queries.shape[-1] != keys.shape[-1]:
        raise ValueError(
            "queries must have the shape (..., queries, depth), and keys (..., keys, depth): "
            f"{queries.shape}, {keys.shape}"
        )
    if 0 in keys.shape[-2:]:
        raise ValueError(f"keys must hold at least one key, of depth 1 or more: {keys.shape}")
    if valid is not None:
        keys = jnp.where(_one_for_each(keys, "valid", valid)[..., None], keys, jnp.inf)
    exclusion = _exclusion(queries, keys, query_positions, key_positions, radius)
    batch = jnp.broadcast_shapes(queries.shape[:-2], keys.shape[:-2], *(x.shape[:-1] for x in exclusion))
    queries = jnp.broadcast_to(queries, batch + queries.shape[-2:])
    call = Call(__name__, None, (2, 2, *[1] * len(exclusion)), implementation, interpret, _result_types)
    return Nearest(*(x[..., 0] for x in run(call, queries, keys, *exclusion, differentiable=_search)))


def _one_for_each(windows: jax.Array, name: str, values: Any) -> jax.Array:
    values = jnp.asarray(values)
    if values.shape[-1:] != windows.shape[-2:-1]:
        raise ValueError(f"{name} must have the shape (..., {windows.shape[-2]}): {values.shape}")
    return values


def _exclusion(
    queries: jax.Array, keys: jax.Array, query_positions: Any, key_positions: Any, radius: Any
) -> list[jax.Array]:
    """Nothing, or `after, before, positions`: a query passes over the keys strictly between its bounds."""
    if query_positions is None and key_positions is None and isinstance(radius, int) and radius == 0:
        return []
    if query_positions is None or key_positions is None:
        raise ValueError("a radius needs both query_positions and key_positions")
    given = [
        _one_for_each(queries, "query_positions", query_positions),
        _one_for_each(keys, "key_positions", key_positions),
        jnp.asarray(radius)[..., None],
    ]
    if not all(jnp.issubdtype(x.dtype, jnp.integer) for x in given):
        raise ValueError(f"positions and radius must be integers: {', '.join(str(x.dtype) for x in given)}")
    centres, positions, reach = (x.astype(jnp.int32) for x in given)
    return [centres - reach, centres + reach, positions]


def _result_types(queries: Any) -> list[Any]:
    distance = queries.update(shape=(*queries.shape[:-1], 1), weak_type=False)
    return [distance, distance.update(dtype=jnp.dtype("int32"))]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _search(call: Call, *arrays: jax.Array) -> Sequence[jax.Array]:
    return bind(call, *arrays)


@_search.defjvp
def _search_jvp(call: Call, arrays: Sequence[jax.Array], tangents: Sequence[jax.Array]) -> Any:
    distance, index = _search(call, *arrays)

    def from_nearest(queries: jax.Array, keys: jax.Array) -> jax.Array:
        return jnp.where(index < 0, 0, queries - jnp.take_along_axis(keys, index, -2, mode="clip"))

    change = 2 * jnp.sum(from_nearest(*arrays[:2]) * from_nearest(*tangents[:2]), -1, keepdims=True)
    return [distance, index], [change, jnp.zeros_like(index, jax.dtypes.float0)]
