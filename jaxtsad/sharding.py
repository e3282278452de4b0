"""One mesh axis over all devices of all hosts, and moving arrays on and off it."""

import contextlib
import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxtsad.errors import InputError
from jaxtsad_kernels.target import KERNELS, Target

AXIS = "devices"
SPLIT = PartitionSpec(AXIS)
WHOLE = PartitionSpec()
_MOST_CPU_DEVICES = 8  # Training batches are too small to split further.
_MOST_COPIED_WEIGHTS = 10_000_000


def use_all_cores() -> None:
    """Makes each CPU core a device, which is faster than threads inside each small operation.

    Call it before any other use of JAX. It does nothing after that, or if a device count is already set.
    """
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.environ.get("XLA_FLAGS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not chosen:
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", min(cores, _MOST_CPU_DEVICES))


def device_mesh(devices: Sequence[Any] | None = None) -> Mesh:
    """A mesh of `devices`; by default, every device of every host."""
    return Mesh(np.array(jax.devices() if devices is None else devices), (AXIS,))


def training_mesh(params: Any) -> Mesh:
    """Every device, except that a large model trains on one CPU device, with all cores as its threads.

    A CPU's devices share one memory, so copying, summing and updating the weights on each only wastes it.
    """
    large = sum(leaf.size for leaf in jax.tree.leaves(params)) > _MOST_COPIED_WEIGHTS
    one_cpu = jax.default_backend() == "cpu" and jax.process_count() == 1
    return device_mesh(jax.devices()[:1] if large and one_cpu else None)


def check_kernels(name: str) -> None:
    """Raises `InputError` if `compute.kernels` forces a kernel that these devices cannot run."""
    if name in KERNELS:
        platform = {"gpu": "cuda"}.get(jax.default_backend(), jax.default_backend())
        if reason := Target(platform, partitioned=False, interpret=False).refusal(name):
            raise InputError(f"compute.kernels is {name!r}, but {reason}: set it to auto")


def place(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    """Puts arrays that every host holds on the mesh. Each host sends its own devices their share."""
    sharding = NamedSharding(mesh, spec)
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)
    return jax.tree.map(
        lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__),
        jax.tree.map(np.asarray, tree),
    )


def fetch(tree: Any) -> Any:
    """NumPy copies of whole arrays, on every host."""

    def whole(leaf: Any) -> np.ndarray:
        if isinstance(leaf, jax.Array) and not (leaf.is_fully_addressable or leaf.is_fully_replicated):
            leaf = multihost_utils.process_allgather(leaf, tiled=True)
        return np.array(leaf)

    return jax.tree.map(whole, tree)


def stack_members(members: Sequence[Any], mesh: Mesh) -> Any:
    """Stacks a fleet's trees on a leading axis. The last is repeated until all devices have as many."""
    padded = [*members, *[members[-1]] * (-len(members) % mesh.size)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)


def is_lead_host() -> bool:
    return jax.process_index() == 0


def on_any_host(happened: bool) -> bool:
    """Whether it happened on some host. All hosts must ask together."""
    if jax.process_count() == 1:
        return happened
    return bool(multihost_utils.process_allgather(np.array(happened)).any())


def wait_for_hosts(name: str) -> None:
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)
