"""Moving each host's own arrays to the devices of all hosts, and back.

A host copies only to and from its own devices. An all-to-all exchange among the devices does the rest.
All hosts must call these functions together, with arrays of the same shapes.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding

from jaxtsad.runtime.hosts import exchange
from jaxtsad.runtime.sharding import AXIS, SPLIT, device_mesh


def _positions(mesh: Mesh) -> np.ndarray:
    """(hosts, devices of a host) where each device is on the mesh."""
    hosts = [device.process_index for device in mesh.devices]
    return np.argsort(hosts, kind="stable").reshape(jax.process_count(), -1)


@functools.cache
def _transposition(mesh: Mesh) -> Any:
    """Takes a tree for each host. What host i's devices hold of tree j goes to host j's, as tree i."""
    partners = _positions(mesh).T.tolist()

    def swap(*parts: jax.Array) -> jax.Array:
        return jax.lax.all_to_all(jnp.concatenate(parts), AXIS, 0, 0, axis_index_groups=partners, tiled=True)

    def transpose(trees: list[Any]) -> list[Any]:
        swapped = jax.tree.map(swap, *trees)
        return [jax.tree.map(lambda part, at=at: part[at, None], swapped) for at in range(len(trees))]

    return jax.jit(jax.shard_map(transpose, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT, check_vma=False))


def _own_parts(array: jax.Array) -> np.ndarray:
    """What this host's devices hold, in the mesh's order."""
    shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start or 0)
    return np.concatenate([shard.data for shard in shards])


def to_devices(mesh: Mesh, tree: Any) -> list[Any]:
    """Every host's tree of (devices, ...) NumPy arrays, each split over the whole mesh."""
    sharding = NamedSharding(mesh, SPLIT)

    def upload(leaf: np.ndarray, positions: np.ndarray) -> jax.Array:
        return jax.make_array_from_process_local_data(sharding, leaf[positions], leaf.shape)

    parts = [jax.tree.map(functools.partial(upload, positions=own), tree) for own in _positions(mesh)]
    return jax.block_until_ready(_transposition(mesh)(parts))


def to_hosts(mesh: Mesh, trees: Sequence[Any]) -> Any:
    """Undoes `to_devices`: of a tree for each host, this host's own, whole and in NumPy."""
    order = np.argsort(_positions(mesh).ravel())
    parts = _transposition(mesh)(list(trees))
    return jax.tree.map(lambda *leaves: np.concatenate(list(map(_own_parts, leaves)))[order], *parts)


def deal_bytes(messages: Sequence[bytes]) -> list[bytes]:
    """Sends a message to each host, and returns the one that each sent here."""
    mesh, host = device_mesh(), jax.process_index()
    lengths = np.array(exchange([len(message) for message in messages]))  # By sender, then by receiver.
    np.fill_diagonal(lengths, 0)
    if not lengths.any():
        return [message if number == host else b"" for number, message in enumerate(messages)]
    positions = _positions(mesh)
    width = 2 ** (int(lengths.max()) // positions.shape[1]).bit_length()  # Few sizes make few programs.
    table = np.zeros((mesh.size, width), np.uint8)
    for receiver, message in enumerate(messages):
        if receiver != host:
            padded = np.frombuffer(message.ljust(width * positions.shape[1]), np.uint8)
            table[positions[receiver]] = padded.reshape(-1, width)
    return [
        messages[host] if sender == host else _own_parts(sent).tobytes()[: lengths[sender, host]]
        for sender, sent in enumerate(to_devices(mesh, table))
    ]
