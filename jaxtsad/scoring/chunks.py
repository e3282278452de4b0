"""What the scorer's stages pass to each other, and the contract that they keep."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

State = Any  # Nested dicts of arrays, whose shapes never change.


def static(**options: Any) -> Any:
    """A field that is part of the program, not one of its arguments."""
    return struct.field(pytree_node=False, **options)


class Chunk(struct.PyTreeNode):
    """Consecutive rows in arrays of a fixed capacity.

    Attributes:
        rows: a tree of (capacity, ...) arrays.
        count: how many of the entries are rows. The rest are finite padding.
        last: whether the series ends after them, so that no row may wait any longer.
        shard_axes: the mesh axes along which devices hold consecutive chunks of one series, if any do.
        members: the name of the `vmap` axis of a fleet, if there is one.
    """

    rows: Any
    count: Any
    last: Any
    shard_axes: tuple[str, ...] = static(default=())
    members: str | None = static(default=None)

    @property
    def capacity(self) -> int:
        return jax.tree.leaves(self.rows)[0].shape[0]

    @property
    def real(self) -> jax.Array:
        """(capacity,) which entries are rows."""
        return jnp.arange(self.capacity) < self.count


class Stage(Protocol):
    """A link of the scorer: a pytree whose leaves are what it learned. It knows no other link.

    Its output must not depend on how the rows are cut into chunks.
    """

    @property
    def wait(self) -> int:
        """The most rows that it holds back. Its output's capacity is that much larger than its input's."""

    def init(self) -> State:
        """The state before the first row."""

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """The next state, and the rows that are now final."""


def blank(rows: int, *shape: int, dtype: Any = np.float32) -> np.ndarray:
    return np.zeros((rows, *shape), dtype)


def rows_from(tree: Any, first: Any, count: int) -> Any:
    """`count` rows of each array. They must all exist."""
    return jax.tree.map(lambda rows: jax.lax.dynamic_slice_in_dim(rows, first, count), tree)


def padded(tree: Any, after: int) -> Any:
    """Each array with zeros after its rows."""
    return jax.tree.map(lambda rows: jnp.pad(rows, [(0, after)] + [(0, 0)] * (rows.ndim - 1)), tree)


def varying_like(model: jax.Array, tree: Any) -> Any:
    """`tree`, typed as differing between devices where `model` does, as a caller's `shard_map` demands."""

    def cast(leaf: Any) -> Any:
        missing = jax.typeof(model).manual_axis_type.varying - jax.typeof(leaf).manual_axis_type.varying
        return jax.lax.pcast(leaf, tuple(missing), to="varying") if missing else leaf

    return jax.tree.map(cast, tree)
