"""Carrying a stage's state along devices that each hold the next chunk of one series.

Only states cross between devices. With no `Chunk.lanes`, nothing does.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.scoring.chunks import Chunk, State


def _choose(condition: jax.Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)


def shifted(tree: Any, lanes: tuple[str, ...], distance: int) -> Any:
    """What the lane `distance` places earlier holds; zeros if there is none."""
    size = jax.lax.axis_size(lanes)
    pairs = [(lane, lane + distance) for lane in range(size) if 0 <= lane + distance < size]
    return jax.lax.ppermute(tree, lanes, pairs)


def _of_last_lane(tree: Any, lanes: tuple[str, ...]) -> Any:
    is_last = jax.lax.axis_index(lanes) == jax.lax.axis_size(lanes) - 1
    sums = jax.lax.psum(jax.tree.map(lambda leaf: jnp.where(is_last, leaf, 0), tree), lanes)
    return jax.tree.map(lambda total, leaf: total.astype(leaf.dtype), sums, tree)


def ends_series(chunk: Chunk) -> jax.Array:
    """Whether the series ends in any lane."""
    return jax.lax.psum(jnp.int32(chunk.last), chunk.lanes) > 0 if chunk.lanes else chunk.last


def accumulate(
    merge: Callable[[State, State], State], state: State, summary: State, chunk: Chunk, enough: Any = False
) -> tuple[State, State]:
    """The state before this chunk, and after those of all lanes, in at most log(lanes) exchanges.

    Args:
        merge: joins the summaries of earlier and later rows. It is associative, and zeros stand for no rows.
        summary: of this chunk alone.
        enough: whether it leaves nothing of earlier ones. If that holds in every lane, one exchange does.
    """
    if not chunk.lanes:
        return state, merge(state, summary)
    size, earlier = jax.lax.axis_size(chunk.lanes), shifted(summary, chunk.lanes, 1)

    def from_all_lanes(earlier: State) -> State:
        for doubling in range((size - 2).bit_length()):
            earlier = merge(shifted(earlier, chunk.lanes, 2**doubling), earlier)
        return earlier

    if enough is False or size <= 2:
        earlier = from_all_lanes(earlier)
    else:
        everywhere = jax.lax.psum(jnp.int32(enough), chunk.lanes) == size
        earlier = jax.lax.cond(everywhere, lambda same: same, from_all_lanes, earlier)
    before = merge(state, earlier)
    return before, _of_last_lane(merge(before, summary), chunk.lanes)


def relay(step: Callable[[State], tuple[State, Any]], state: State, chunk: Chunk) -> tuple[State, Any]:
    """`step(state)` for a recurrence that has no summary.

    The lanes take turns to compute the next one's state alone. Then all compute their outputs at once.
    """
    if not chunk.lanes or not jax.tree.leaves(state):
        return step(state)
    lane, step = jax.lax.axis_index(chunk.lanes), jax.jit(step)

    def hand_on(held: State, turn: jax.Array) -> tuple[State, None]:
        after = jax.lax.cond(lane == turn, lambda: step(held)[0], lambda: held)
        return _choose(lane == turn + 1, shifted(after, chunk.lanes, 1), held), None

    after, output = step(jax.lax.scan(hand_on, state, jnp.arange(jax.lax.axis_size(chunk.lanes) - 1))[0])
    return _of_last_lane(after, chunk.lanes), output
