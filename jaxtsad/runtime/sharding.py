"""One mesh axis over all devices of all hosts, and moving arrays on and off it."""

import contextlib
import math
import os
import pathlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxtsad.errors import InputError
from jaxtsad_kernels.target import KERNELS, WIDE_VECTORS, Target

AXIS = "devices"
SPLIT = PartitionSpec(AXIS)
WHOLE = PartitionSpec()
_MOST_COPIED_WEIGHTS = 10_000_000
_CGROUPS = pathlib.Path("/sys/fs/cgroup")
_OWN_CGROUPS = pathlib.Path("/proc/self/cgroup")


def use_all_cores() -> None:
    """Makes each usable CPU core a device, which is faster than threads inside each small operation.

    Call it before any other use of JAX. It does nothing after that, or if a device count is already set.

    Usable cores are those that the process's affinity and its container's quota allow. Training uses no more
    of them than a batch has windows, and a model of over 10 million weights trains on one, whose threads use
    all cores. The commands call this, except where a `fast` preset trains nothing, on one series of under
    256 MiB: there, compiling for several devices takes longer than they save.

    Examples:
        >>> jaxtsad.use_all_cores()
    """
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.environ.get("XLA_FLAGS", "")
    if not chosen:
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", usable_cores())


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if its container's CPU quota cannot fill them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = pathlib.PurePosixPath(group.lstrip("/"))
                for level in (own, *own.parents):
                    cores = min(cores, _quota(_CGROUPS / controllers / level) or cores)
    return cores


def _quota(group: pathlib.Path) -> int | None:
    """A control group's CPU quota in cores, rounded up, under either version of cgroups."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # No limit reads "max" or -1.
            quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
            if quota > 0:
                return math.ceil(quota / period)
    return None


def device_mesh(devices: Sequence[Any] | None = None) -> Mesh:
    """A mesh of `devices`; by default, every device of every host."""
    return Mesh(np.array(jax.devices() if devices is None else devices), (AXIS,))


def training_mesh(params: Any, batch_size: int | None = None) -> Mesh:
    """Every device; but of one CPU's, no more than a batch has windows, and for a large model only one.

    A CPU's devices share one memory, so copying, summing and updating the weights on each only wastes it.
    """
    if jax.default_backend() != "cpu" or jax.process_count() > 1:
        return device_mesh()
    large = sum(leaf.size for leaf in jax.tree.leaves(params)) > _MOST_COPIED_WEIGHTS
    return device_mesh(jax.devices()[: 1 if large else batch_size])


def compiler_options(mesh: Mesh) -> dict[str, Any]:
    """For a program on `mesh`. Where each core is a device, sharing a loop among threads only costs time."""
    return WIDE_VECTORS | ({"xla_disable_hlo_passes": "cpu-parallel-task-assigner"} if mesh.size > 1 else {})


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
