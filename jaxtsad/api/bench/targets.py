"""Targets: accelerators that a program is compiled for, on a machine that does not have them."""

import contextlib
import importlib.metadata
import math
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

from jaxtsad.errors import InputError
from jaxtsad.runtime.chips import CHIPS, Chip, compiling_for
from jaxtsad_kernels.limits import shared_bytes
from jaxtsad_kernels.platforms import tracing_for
from jaxtsad_kernels.target import assuming_capability

# Cycles a second: each chip's peak, over the operations that its matrix units finish in a cycle.
_TPU_HERTZ = {"v5e": 1.5e9, "v5p": 1.75e9, "v6e": 1.75e9}
_TPU_AXES = {"v5e": 2, "v5p": 3, "v6e": 2}


class _Card(NamedTuple):
    """What the GPU compiler asks of a card, beyond `Chip`. The figures have the same source as those."""

    capability: float
    multiprocessors: int
    lanes: int  # Float32 units in each multiprocessor.
    gigahertz: float
    cache_mebibytes: int


_CARDS = {
    "a100": _Card(8.0, 108, 64, 1.41, 40),
    "h100": _Card(9.0, 132, 128, 1.98, 50),
    "h200": _Card(9.0, 132, 128, 1.98, 50),
}


class Target(NamedTuple):
    """A TPU slice such as "v5e:2x4", or a GPU such as "h100". `size` is its number of devices."""

    name: str
    chip: Chip
    size: int

    @classmethod
    def named(cls, name: str) -> "Target":
        chip, _, layout = str(name).lower().partition(":")
        if chip in _CARDS and not layout:
            return cls(chip, CHIPS[chip], 1)
        if chip not in _TPU_HERTZ:
            known = ", ".join(
                [*(f"{tpu}:2x2{'x1' * (axes - 2)}" for tpu, axes in _TPU_AXES.items()), *_CARDS]
            )
            raise InputError(f"unknown target {name!r}: give a TPU slice or a GPU, such as {known}")
        if not re.fullmatch("x".join([r"[1-9]\d{0,2}"] * _TPU_AXES[chip]), layout):
            raise InputError(
                f"the target {name!r} needs the shape of its slice, such as "
                f"{chip}:2x4{'x1' * (_TPU_AXES[chip] - 2)}"
            )
        return cls(f"{chip}:{layout}", CHIPS[chip], math.prod(map(int, layout.split("x"))))

    @property
    def hertz(self) -> float | None:
        """A TPU's cycles a second. The GPU compiler estimates no cycles."""
        return _TPU_HERTZ.get(self.chip.name)

    def environment(self) -> dict[str, str]:
        """The variables that a process needs from its start, to compile for this target.

        Raises:
            InputError: if the compiler is not installed.
        """
        # Without the last three, libtpu asks the cloud's metadata server what machine it is on.
        variables = {
            "JAX_PLATFORMS": "cpu",
            "TPU_SKIP_MDS_QUERY": "1",
            "TPU_ACCELERATOR_TYPE": "v5litepod-4",
            "TPU_WORKER_HOSTNAMES": "localhost",
        }
        if self.chip.platform == "tpu":
            if not _installed("libtpu", "libtpu-nightly"):
                raise InputError(
                    f'{self.name} needs the TPU compiler: pip install "jax[tpu]=={jax.__version__}"'
                )
            return variables
        assembler = _installed("nvidia-cuda-nvcc-cu12", "nvidia-cuda-nvcc")
        if not (assembler and _installed("jax-cuda12-plugin", "jax-cuda13-plugin")):
            raise InputError(
                f"{self.name} needs the CUDA compiler: pip install jax-cuda12-pjrt=={jax.__version__} "
                f"jax-cuda12-plugin=={jax.__version__} nvidia-cuda-nvcc-cu12"
            )
        ptxas = next(file for file in assembler.files or () if file.stem == "ptxas")
        toolkit = os.path.dirname(os.path.dirname(str(ptxas.locate())))
        # Autotuning runs its candidates, for which it needs the card. Without it, XLA cannot find tiles for
        # some of its Triton products, so the products are left to cuBLAS.
        flags = (
            f"--xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false --xla_gpu_cuda_data_dir={toolkit}"
        )
        return variables | {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {flags}".strip()}

    def devices(self) -> list[Any]:
        """Devices that can be compiled for. The process must have started with `environment`."""
        if any(os.environ.get(name) != value for name, value in self.environment().items() if "TPU" in name):
            raise RuntimeError("start the process with Target.environment(), or libtpu may use the network")
        if self.chip.platform == "cuda":
            jax.devices()  # This loads the plugin.
            description = {"target_config": self._description(), "topology": "1x1x1"}
            return topologies.get_topology_desc(self.name, "cuda", **description).devices
        try:
            return topologies.get_topology_desc(self.name, "tpu").devices
        except jax.errors.JaxRuntimeError as error:
            hint = "; for fewer chips than a host has, give a device count" * (self.size < 4)
            raise InputError(f"the TPU compiler cannot start for {self.name}: {error}{hint}") from error

    @contextlib.contextmanager
    def assumed(self) -> Iterator[None]:
        """A block in which programs get this target's batch sizes, forms and kernels."""
        card = _CARDS.get(self.chip.name)
        with (
            compiling_for(self.chip),
            assuming_capability(card and card.capability),
            tracing_for(self.chip.platform),
        ):
            yield

    def _description(self) -> str:
        """The card, as the text of XLA's `GpuTargetConfigProto`."""
        card = _CARDS[self.chip.name]
        major, minor = str(card.capability).split(".")
        fields = {
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": 2048,
            "registers_per_block_limit": 2**16,
            "registers_per_core_limit": 2**16,
            "block_dim_limit_x": 2**31 - 1,
            "block_dim_limit_y": 2**16 - 1,
            "block_dim_limit_z": 2**16 - 1,
            "shared_memory_per_block": 48 * 1024,
            "shared_memory_per_block_optin": shared_bytes(card.capability),
            "shared_memory_per_core": shared_bytes(card.capability) + 1024,  # The driver keeps a kibibyte.
            "core_count": card.multiprocessors,
            "fpus_per_core": card.lanes,
            "clock_rate_ghz": card.gigahertz,
            "l2_cache_size": card.cache_mebibytes * 2**20,
            "memory_bandwidth": int(self.chip.bandwidth),
            "device_memory_size": self.chip.memory_bytes,
            "cuda_compute_capability": f"{{ major: {major} minor: {minor} }}",
        }
        device = " ".join(f"{name}: {value}" for name, value in fields.items())
        return (
            f'gpu_device_info {{ {device} }} platform_name: "CUDA" '
            f'dnn_version_info {{ major: 9 minor: 10 }} device_description_str: "{self.chip.kinds[0]}"'
        )


def _installed(*names: str) -> importlib.metadata.Distribution | None:
    """The first of these packages that is installed."""
    for name in names:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            return importlib.metadata.distribution(name)
    return None
