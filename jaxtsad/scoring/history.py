"""The state of a stage that looks back a fixed number of rows: those rows, and how many there have been."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.scoring.chunks import Chunk, State, padded, rows_from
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


def _joined(earlier: Any, later: Any) -> Any:
    return jax.tree.map(lambda old, new: jnp.concatenate([old, new]), earlier, later)


def look_back(history: State, chunk: Chunk) -> tuple[Any, jax.Array, State]:
    """The chunk's rows behind their history, how many rows came before them, and the next history."""
    if not chunk.shard_axes:
        joined = _joined(history["rows"], chunk.rows)
        rows = jax.tree.map(lambda old, new: rows_from(new, chunk.count, len(old)), history["rows"], joined)
        return joined, history["count"], {"rows": rows, "count": history["count"] + chunk.count}

    def tail(old: jax.Array, new: jax.Array) -> jax.Array:
        first = jnp.maximum(chunk.count - len(old), 0)
        rows = rows_from(padded(new, max(len(old) - len(new), 0)), first, len(old))
        return rows_from(jnp.concatenate([rows, rows]), chunk.count - first, len(old))

    summary = {"rows": jax.tree.map(tail, history["rows"], chunk.rows), "count": chunk.count}
    enough = chunk.count >= max(map(len, jax.tree.leaves(history["rows"])))
    before, after = accumulate(_merge, history, summary, chunk, enough)
    if jax.lax.axis_size(chunk.shard_axes) > 2:  # A neighbour's rows may be enough, but its count never is.
        before["count"], after["count"] = accumulate(jnp.add, history["count"], chunk.count, chunk)
    return _joined(before["rows"], chunk.rows), before["count"], after
