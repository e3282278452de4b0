"""Passing a stage's state between shards: the devices that each hold the next chunk of one series.

Only states cross between devices, such as the halo of earlier rows that a window looks back on. With no
`Chunk.shard_axes`, nothing does. A halo comes from the neighbour, or in log2(devices) exchanges if the shards
are shorter than it. The last state then goes to all devices, for the next chunk.

Following drift has no such summary. There, all devices start at once from a guess, hand their last states on,
and run again until no start changes. Drift forgets its start within a long shard, so two rounds usually do.
The worst case is a round for each device.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.scoring.chunks import Chunk, State

Step = Callable[[State, Any], tuple[State, Any]]

_SMALL_VALUE = 0.1  # A tolerance is relative for values above this, and absolute below.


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


def relay(step: Step, state: State, inputs: Any, chunk: Chunk, tolerance: float = 0.0) -> tuple[State, Any]:
    """`step(state, inputs) -> (state, output)` across the shards, for a recurrence that has no summary.

    All shards run at once from a guess, hand their last states on, and run again until no start changes by
    more than `tolerance`. A recurrence that forgets its start within a shard needs two rounds. Any other
    needs at most one for each shard, since every round makes one more start exact.
    """
    if not chunk.shard_axes or not jax.tree.leaves(state):
        return step(state, inputs)
    rounds = _every_round if jax.lax.axis_size(chunk.shard_axes) <= 2 else _until_settled
    after, output = rounds(jax.jit(step), chunk.shard_axes, tolerance, state, inputs)
    return _of_last_shard(after, chunk.shard_axes), output


def _next_start(first: State, after: State, axes: tuple[str, ...]) -> State:
    is_first = jax.lax.axis_index(axes) == 0
    return jax.tree.map(functools.partial(jnp.where, is_first), first, shifted(after, axes, 1))


def _every_round(step: Step, axes: tuple[str, ...], tolerance: float, first: State, inputs: Any) -> Any:
    def again(carried: Any, _: None) -> tuple[Any, None]:
        after, output = step(carried[0], inputs)
        return (_next_start(first, after, axes), (after, output)), None

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(step, first, inputs))
    return jax.lax.scan(again, (first, blank), length=jax.lax.axis_size(axes))[0][1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _until_settled(step: Step, axes: tuple[str, ...], tolerance: float, first: State, inputs: Any) -> Any:
    def differs(old: jax.Array, new: jax.Array) -> jax.Array:
        if not jnp.issubdtype(old.dtype, jnp.floating):
            return jnp.any(old != new)
        far = jnp.abs(new - old) > tolerance * (_SMALL_VALUE + jnp.abs(old))
        return jnp.any(far | (jnp.isfinite(old) != jnp.isfinite(new)))

    def run(start: State) -> tuple[jax.Array, State, Any]:
        after, output = step(start, inputs)
        following = _next_start(first, after, axes)
        moved = jnp.stack(jax.tree.leaves(jax.tree.map(differs, start, following))).any()
        return jax.lax.psum(jnp.int32(moved), axes) > 0, following, (after, output)

    return jax.lax.while_loop(lambda now: now[0], lambda now: run(now[1]), run(first))[2]


@_until_settled.defjvp
def _through_every_round(step: Step, axes: Any, tolerance: float, arguments: Any, tangents: Any) -> Any:
    """A loop of unknown length has no gradient."""
    return jax.jvp(functools.partial(_every_round, step, axes, tolerance), arguments, tangents)
