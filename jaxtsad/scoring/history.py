"""The state of a stage that looks back a fixed number of rows: those rows, and how many there have been."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.scoring.chunks import Chunk, State, rows_from
from jaxtsad.scoring.halo_exchange import accumulate


def start_history(rows: Any, count: int = 0) -> State:
    """`rows` is a tree of arrays, newest row last. Each array's length is how far back it reaches."""
    return {"rows": rows, "count": np.int32(count)}


def _merge(earlier: State, later: State) -> State:
    def latest(old: jax.Array, new: jax.Array) -> jax.Array:
        fresh = jnp.minimum(later["count"], len(old))
        moved = rows_from(jnp.concatenate([old, old]), fresh, len(old))
        is_new = jnp.arange(len(old)) >= len(old) - fresh
        return jnp.where(is_new.reshape(-1, *[1] * (old.ndim - 1)), new, moved)

    rows = jax.tree.map(latest, earlier["rows"], later["rows"])
    return {"rows": rows, "count": earlier["count"] + later["count"]}


def look_back(history: State, chunk: Chunk) -> tuple[Any, jax.Array, State]:
    """The chunk's rows behind their history, how many rows came before them, and the next history."""

    def tail(old: jax.Array, new: jax.Array) -> jax.Array:
        return new[jnp.maximum(chunk.count + jnp.arange(-len(old), 0), 0)]

    summary = {"rows": jax.tree.map(tail, history["rows"], chunk.rows), "count": chunk.count}
    enough = chunk.count >= max(map(len, jax.tree.leaves(history["rows"])))
    before, after = accumulate(_merge, history, summary, chunk, enough)
    if chunk.shard_axes:  # A neighbour's rows may be enough, but its count never is.
        before["count"], after["count"] = accumulate(jnp.add, history["count"], chunk.count, chunk)
    joined = jax.tree.map(lambda old, new: jnp.concatenate([old, new]), before["rows"], chunk.rows)
    return joined, before["count"], after
