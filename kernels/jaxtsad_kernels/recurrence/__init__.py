"""A recurrence over blocks of rows, as one kernel in place of a loop of small operations."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad_kernels.dispatch import Call, bind, run
from jaxtsad_kernels.recurrence import reference

Step = Callable[[Sequence[jax.Array], Sequence[jax.Array], Any], Sequence[jax.Array]]


def block_recurrence(
    step: Step,
    blocks: jax.Array,
    state: jax.Array,
    constants: jax.Array,
    *,
    summed: bool = True,
    implementation: str | None = None,
    interpret: bool = False,
) -> jax.Array:
    """The state before each block, where each column has a state that sums over a block's rows move.

    Args:
        step: `(constants, state, sum_rows) -> next state`, whose constants and states are lists of rows.
            `sum_rows(terms)` applies `terms(rows) -> list` to the block, and sums each result over the rows.
            It must be hashable, and treat each column on its own.
        blocks: (blocks, rows, columns) float32.
        state: (fields, columns), before the first block.
        constants: (any, columns).
        summed: if false, `step` gets the list of the block's few rows in place of `sum_rows`.
        implementation, interpret: as for `nearest_windows`. There are kernels for TPU and Triton.

    Returns:
        (blocks, fields, columns). Derivatives are those of a plain `lax.scan`.

    Examples:
        >>> def total(constants, state, sum_rows):
        ...     return [constants[0] * state[0] + sum_rows(lambda rows: [rows])[0]]
        >>> block_recurrence(total, jnp.ones((3, 2, 1)), jnp.zeros((1, 1)), jnp.full((1, 1), 0.5)).ravel()
        Array([0., 2., 3.], dtype=float32)
    """
    if blocks.ndim != 3 or {x.shape[1:] for x in (state, constants)} != {blocks.shape[2:]}:
        shapes = ", ".join(str(x.shape) for x in (blocks, state, constants))
        raise ValueError(
            f"blocks, state and constants must have 3, 2 and 2 axes, and equal columns: {shapes}"
        )
    marked = step if summed else reference.OfRows(step)
    call = Call(__name__, marked, (3, 2, 2), implementation, interpret, _result_types(len(state)))
    return run(call, blocks, state, constants, differentiable=_states)


@functools.cache
def _result_types(fields: int) -> Callable[[Any], list[Any]]:
    return lambda blocks: [blocks.update(shape=(*blocks.shape[:-2], fields, blocks.shape[-1]))]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _states(call: Call, *arrays: jax.Array) -> jax.Array:
    return bind(call, *arrays)[0]


@_states.defjvp
def _states_jvp(call: Call, arrays: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> Any:
    plain = functools.partial(reference.block_recurrence, call.setting)
    scan = jnp.vectorize(plain, signature="(n,r,c),(f,c),(k,c)->(n,f,c)")
    return _states(call, *arrays), jax.jvp(scan, arrays, tangents)[1]
