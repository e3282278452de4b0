"""The phase-locked loop in XLA, which is the reference's scan."""

import functools
from typing import Any

import jax

from jaxtsad_kernels.phase import reference


def forward(*arguments: Any) -> jax.Array:
    *arrays, clip, _ = arguments
    return jax.vmap(functools.partial(reference.phase_locked_loop, clip=clip))(*arrays)
