"""A whole series through the stages, inside one compiled program."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import AbstractMesh, PartitionSpec

from jaxtsad.scoring import chain
from jaxtsad.scoring.chunks import Chunk, padded, rows_from, varying_like
from jaxtsad.scoring.halo_exchange import shifted
from jaxtsad_kernels.platforms import on_cpu

_MOST_ROWS, _MOST_CELLS = 2**18, 2**24  # Of an accelerator's chunk, which then needs a few gigabytes.


def _write(target: Any, rows: Any, first: jax.Array) -> Any:
    return jax.tree.map(
        lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, first, 0), target, rows
    )


def scan_chunks(stages: chain.Stages, values: jax.Array, clock: jax.Array | None) -> Any:
    """The last stage's rows, a chunk at a time, so that the working memory does not grow with the series."""
    length, windows = values.shape[0], stages["windows"]
    if jax.export.is_symbolic_dim(length):
        capacity = windows.chunk_rows
    elif on_cpu():
        capacity = min(windows.chunk_rows, length)
    else:  # Equal chunks, as few as may be: an accelerator pays for each operation in turn.
        capacity = -(-length // -(-length // min(_MOST_ROWS, _MOST_CELLS // windows.channels)))
    chunks = (length + capacity - 1) // capacity
    inputs = padded((values, clock), chunks * capacity - length)
    inputs = jax.tree.map(lambda rows: rows.reshape(chunks, capacity, -1), inputs)

    @jax.jit  # Traced once for its shapes and its use.
    def step(state: Any, rows: Any, left: jax.Array) -> tuple[Any, Chunk]:
        return chain.step(stages, state, Chunk(rows, jnp.minimum(left, capacity), left <= capacity))

    def advance(carried: Any, rows: Any) -> tuple[Any, None]:
        state, left, written, output = carried
        state, final = step(state, rows, left)
        return (state, left - capacity, written + final.count, _write(output, final.rows, written)), None

    state, left = varying_like(values, (jax.tree.map(jnp.asarray, chain.init(stages)), jnp.int32(length)))
    shapes = jax.eval_shape(step, state, jax.tree.map(lambda rows: rows[0], inputs), left)[1].rows
    output = jax.tree.map(lambda part: jnp.zeros((length + len(part), *part.shape[1:]), part.dtype), shapes)
    output = jax.lax.scan(advance, (state, left, left * 0, varying_like(values, output)), inputs)[0][-1]
    return jax.tree.map(lambda rows: rows[:length], output)


def score_shards(
    stages: chain.Stages,
    values: jax.Array,
    clock: jax.Array | None,
    mesh: AbstractMesh,
    axes: tuple[str, ...],
) -> Any:
    """The same, with an equal stretch on each device along `axes`. It must be `chain.wait` rows or more."""
    rest = dict(stages)
    preprocessing = rest.pop("preprocessing")
    length, wait, shards = len(values), chain.wait(stages), PartitionSpec(axes)

    def score_shard(rest: chain.Stages, rows: Any) -> Any:
        capacity = len(rows.values)
        shard = jax.lax.axis_index(axes)
        numbers = jnp.arange(shard_count(mesh, axes))
        left = length - capacity * shard
        chunk = Chunk(rows, left.clip(0, capacity), (left > 0) & (left <= capacity), axes)
        final = chain.step(rest, chain.init(rest), chunk)[1]
        # A shard's last rows were waiting for the next shard's, and came out there.
        late = shifted(rows_from(final.rows, 0, wait), axes, -1)
        counts = jax.lax.psum(jnp.where(numbers > shard, final.count, 0), axes)
        own = shard * capacity - counts[shard]
        return rows_from(_write(padded(final.rows, wait), late, final.count), own, capacity)

    whole = Chunk((values, clock), jnp.int32(length), True)
    rows = padded(preprocessing.step(preprocessing.init(), whole)[1].rows, -length % shard_count(mesh, axes))
    sharded = jax.shard_map(
        score_shard, mesh=mesh, in_specs=(PartitionSpec(), shards), out_specs=shards, check_vma=False
    )
    return jax.tree.map(lambda rows: rows[:length], sharded(rest, rows))


def shard_count(mesh: AbstractMesh, axes: tuple[str, ...]) -> int:
    return math.prod(mesh.shape[axis] for axis in axes)
