"""Passing a stage's state between shards: the devices that each hold the next chunk of one series.

Only states cross between devices, such as the halo of earlier rows that a window looks back on. With no
`Chunk.shard_axes`, nothing does.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.scoring.chunks import Chunk, State


def _choose(condition: jax.Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)


def shifted(tree: Any, axes: tuple[str, ...], distance: int) -> Any:
    """What the shard `distance` places earlier holds; zeros if there is none."""
    size = jax.lax.axis_size(axes)
    pairs = [(shard, shard + distance) for shard in range(size) if 0 <= shard + distance < size]
    return jax.lax.ppermute(tree, axes, pairs)


def _of_last_shard(tree: Any, axes: tuple[str, ...]) -> Any:
    is_last = jax.lax.axis_index(axes) == jax.lax.axis_size(axes) - 1
    sums = jax.lax.psum(jax.tree.map(lambda leaf: jnp.where(is_last, leaf, 0), tree), axes)
    return jax.tree.map(lambda total, leaf: total.astype(leaf.dtype), sums, tree)


def ends_series(chunk: Chunk) -> jax.Array:
    """Whether the series ends in any shard."""
    return jax.lax.psum(jnp.int32(chunk.last), chunk.shard_axes) > 0 if chunk.shard_axes else chunk.last


def accumulate(
    merge: Callable[[State, State], State], state: State, summary: State, chunk: Chunk, enough: Any = False
) -> tuple[State, State]:
    """The state before this chunk, and after those of all shards, in at most log(shards) exchanges.

    Args:
        merge: joins the summaries of earlier and later rows. It is associative, and zeros stand for no rows.
        summary: of this chunk alone.
        enough: whether it leaves nothing of earlier ones. If that holds in every shard, one exchange does.
    """
    if not chunk.shard_axes:
        return state, merge(state, summary)
    size, earlier = jax.lax.axis_size(chunk.shard_axes), shifted(summary, chunk.shard_axes, 1)

    def from_all_shards(earlier: State) -> State:
        for doubling in range((size - 2).bit_length()):
            earlier = merge(shifted(earlier, chunk.shard_axes, 2**doubling), earlier)
        return earlier

    if enough is False or size <= 2:
        earlier = from_all_shards(earlier)
    else:
        everywhere = jax.lax.psum(jnp.int32(enough), chunk.shard_axes) == size
        earlier = jax.lax.cond(everywhere, lambda same: same, from_all_shards, earlier)
    before = merge(state, earlier)
    return before, _of_last_shard(merge(before, summary), chunk.shard_axes)


def relay(step: Callable[[State], tuple[State, Any]], state: State, chunk: Chunk) -> tuple[State, Any]:
    """`step(state)` for a recurrence that has no summary.

    The shards take turns to compute the next one's state alone. Then all compute their outputs at once.
    """
    if not chunk.shard_axes or not jax.tree.leaves(state):
        return step(state)
    shard, step = jax.lax.axis_index(chunk.shard_axes), jax.jit(step)

    def hand_on(held: State, turn: jax.Array) -> tuple[State, None]:
        after = jax.lax.cond(shard == turn, lambda: step(held)[0], lambda: held)
        return _choose(shard == turn + 1, shifted(after, chunk.shard_axes, 1), held), None

    after, output = step(jax.lax.scan(hand_on, state, jnp.arange(jax.lax.axis_size(chunk.shard_axes) - 1))[0])
    return _of_last_shard(after, chunk.shard_axes), output
