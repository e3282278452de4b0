"""The block recurrence as the mathematics reads."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class OfRows(NamedTuple):
    """Marks a step that takes a block's rows themselves."""

    step: Any


def sum_rows(block: jax.Array, terms: Callable[..., Any]) -> list[jax.Array]:
    return [term.sum(0) for term in terms(block)]


def block_recurrence(
    step: Any, blocks: jax.Array, state: jax.Array, constants: jax.Array, summing: Any = sum_rows
) -> jax.Array:
    def advance(now: jax.Array, block: jax.Array) -> tuple[jax.Array, jax.Array]:
        if isinstance(step, OfRows):
            return jnp.stack(step.step(list(constants), list(now), list(block))), now
        return jnp.stack(step(list(constants), list(now), lambda terms: summing(block, terms))), now

    return jax.lax.scan(advance, state, blocks)[1]
