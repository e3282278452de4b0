"""What a program is being compiled for, and which kernels can run there."""

import contextlib
import contextvars
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
from jax.extend.backend import get_default_device

from jaxtsad_kernels import limits

# In order of preference: the platform, and the least NVIDIA compute capability.
KERNELS = {"mosaic_tpu": ("tpu", 0.0), "mosaic_gpu": ("cuda", 9.0), "triton": ("cuda", 8.0)}
_ASSUMED_CAPABILITY = 9.0  # JAX's own guess, when it lowers for a GPU on a machine without one.
_given_capability: contextvars.ContextVar[float | None] = contextvars.ContextVar("capability", default=None)
# For `jax.jit(compiler_options=...)`. XLA otherwise uses only half of an AVX-512 register.
WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}


class Target(NamedTuple):
    """Where one call will run.

    Attributes:
        platform: None for one that has no rule of its own.
        partitioned: whether the compiler will split the call over devices, as it does outside `shard_map`.
        interpret: whether Pallas kernels run in the interpreter.
    """

    platform: str | None
    partitioned: bool
    interpret: bool

    def refusal(self, kernel: str) -> str | None:
        """Why a kernel cannot run here, if it cannot."""
        platform, capability = KERNELS[kernel]
        if self.interpret:
            return None
        if self.platform != platform:
            return f"it needs the platform {platform}, not {self.platform or 'this one'}"
        if self.partitioned:
            return "the compiler cannot split a kernel over devices; call it inside jax.shard_map"
        if platform == "cuda" and _compute_capability() < capability:
            return f"it needs compute capability {capability}, not {_compute_capability()}"
        if kernel == "triton" and not find_spec("jax.experimental.pallas.triton"):
            return "this version of JAX no longer has the Triton back end"
        return None

    @property
    def shared_bytes(self) -> int:
        """The shared memory that a block may have on the GPU being compiled for."""
        return limits.shared_bytes(_compute_capability())


def local_device() -> Any:
    """The device that this process computes on by default."""
    return get_default_device()


def local_platform() -> str:
    """The name under which programs are lowered for `local_device`."""
    device = local_device()
    if device.platform != "gpu":
        return device.platform
    return "cuda" if "cuda" in device.client.platform_version.lower() else "rocm"


@contextlib.contextmanager
def assuming_capability(capability: float | None) -> Iterator[None]:
    """A block in which kernels are chosen for a GPU of this compute capability, not for the local one."""
    token = _given_capability.set(capability)
    try:
        yield
    finally:
        _given_capability.reset(token)


def _compute_capability() -> float:
    return _given_capability.get() or float(
        getattr(local_device(), "compute_capability", _ASSUMED_CAPABILITY)
    )


def is_partitioned(axis_context: Any) -> bool:
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.manual_axes:
        return not mesh.are_all_axes_manual
    return getattr(axis_context, "num_devices", 1) > 1
