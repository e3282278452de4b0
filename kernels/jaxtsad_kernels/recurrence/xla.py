"""The block recurrence in XLA. A CPU runs it as one kernel, which adds a row at a time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad_kernels.cpu import as_one_kernel, is_tiled
from jaxtsad_kernels.recurrence import reference
from jaxtsad_kernels.target import Target


def _row_by_row(block: jax.Array, terms: Callable[..., Any]) -> list[jax.Array]:
    def add(sums: list[jax.Array], row: jax.Array) -> tuple[list[jax.Array], None]:
        return jax.tree.map(jnp.add, sums, list(terms(row))), None

    return jax.lax.scan(add, [jnp.zeros_like(term) for term in terms(block[0])], block)[0]


def forward(
    blocks: jax.Array, state: jax.Array, constants: jax.Array, step: Any, target: Target
) -> jax.Array:
    states = functools.partial(reference.block_recurrence, step)
    if not is_tiled(target):
        return jax.vmap(states)(blocks, state, constants)
    return as_one_kernel(jax.vmap(functools.partial(states, summing=_row_by_row)))(blocks, state, constants)
