"""An XLA implementation's three stages, from one differentiable function. A CPU runs them in tiles."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtsad_kernels.cpu import in_tiles, is_tiled

_CACHED_SCORES = 2**16


def stages_of(function: Callable[..., Array], scores: Callable[..., int]) -> Sequence[Callable[..., Any]]:
    """`forward`, `backward` and `tangent`, as `dispatch` describes them.

    Args:
        function: of the setting, the target and the arrays.
        scores: of the arrays; how many numbers the largest temporary has for each problem.
    """

    def run(derive: Callable[..., Sequence[Array]], *arguments: Any) -> Any:
        *arrays, setting, target = arguments
        stage = functools.partial(derive, functools.partial(function, setting, target))
        if target.platform == "cpu":  # It has no quick product of narrower floats.
            arrays = [x.astype(jnp.promote_types(x.dtype, "f4")) for x in arrays]
        if not is_tiled(target):
            return stage(*arrays)
        count = len(arrays) - 1 if derive is _backward else 1
        return in_tiles(stage, arrays, count, _CACHED_SCORES // scores(*arrays))

    return [functools.partial(run, derive) for derive in (_forward, _backward, _tangent)]


def _forward(function: Callable[..., Array], *arrays: Array) -> Sequence[Array]:
    return [function(*arrays)]


def _backward(function: Callable[..., Array], *arrays: Array) -> Sequence[Array]:
    return jax.vjp(function, *arrays[:-1])[1](arrays[-1])


def _tangent(function: Callable[..., Array], *arrays: Array) -> Sequence[Array]:
    return [jax.jvp(function, arrays[: len(arrays) // 2], arrays[len(arrays) // 2 :])[1]]
