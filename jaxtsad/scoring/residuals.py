"""What is asked of a method about one window."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxtsad.data.rows import Rows
from jaxtsad.layers.attention import ALL
from jaxtsad.methods.record import Config, Method, Params
from jaxtsad_kernels.platforms import without_kernels


@jax.named_scope("network")
def observed_residuals(
    method: Method, config: Config, params: Params, window: Rows, key: jax.Array, rows: Any = ALL
) -> jax.Array:
    """A method's float32 residuals in some `rows` of one window, zero in filled cells."""
    with without_kernels(config.compute.kernels == "xla"):
        if method.residuals_of_rows:
            residuals = method.residuals_of_rows(config, params, window, key, rows)
        else:
            residuals = method.residuals(config, params, window, key)[rows]
    return jnp.where(window.observed[rows, :, None], residuals.astype(jnp.float32), 0)


def window_components(
    method: Method, config: Config, params: Params, window: Rows, key: jax.Array, rows: jax.Array
) -> dict[str, jax.Array]:
    """What the method expected of some `rows` of one window, and its own decomposition, in scaled units."""
    expected = window.values - method.residuals(config, params, window, key)[..., 0]
    own = method.components(config, params, window, key) if method.components else {}
    return jax.tree.map(lambda part: part[rows].astype(jnp.float32), {"expected": expected, **own})


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def in_both_modes(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, open to `jax.jvp` even if its layers define only a reverse-mode gradient."""
    return function(*arguments)


@functools.partial(in_both_modes.defjvp, symbolic_zeros=True)
def _transposed_gradient(function: Callable[..., Any], arguments: Any, tangents: Any) -> tuple[Any, Any]:
    leaves, structure = jax.tree.flatten(arguments)
    directions = enumerate(jax.tree.leaves(tangents))
    moved = {index: tangent for index, tangent in directions if not isinstance(tangent, SymbolicZero)}

    def of_moved(some: dict[int, jax.Array]) -> Any:
        return function(*jax.tree.unflatten(structure, (dict(enumerate(leaves)) | some).values()))

    output, pull_back = jax.vjp(of_moved, {index: leaves[index] for index in moved})
    return output, jax.linear_transpose(pull_back, output)((moved,))[0]
