"""Chooses an operator's implementation when the program is lowered, which is when the platform is known.

An implementation is a module in the operator's folder. Its arrays share one leading batch dimension:

    forward(*arrays, setting, interpret) -> an array like the first
    backward(*arrays, cotangent, setting, interpret) -> a gradient for each array
    refusal(*arrays, setting) -> why it cannot take these shapes, or None

`lax.platform_dependent` would import and trace every kernel on every platform, and cannot see whether the
compiler is about to partition the call. A primitive can, and it turns `vmap` into a larger batch.
"""

import dataclasses
import functools
import importlib
import math
from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

_KERNELS: dict[str, tuple[str, ...]] = {}
IMPLEMENTATIONS = ("xla",)


@dataclasses.dataclass(frozen=True)
class Call:
    """All that is static in one call of an operator."""

    folder: str
    setting: Hashable
    rank: int  # Of the first array, without its batch dimensions.
    implementation: str | None
    interpret: bool

    def __post_init__(self) -> None:
        if self.implementation not in (None, *IMPLEMENTATIONS):
            raise ValueError(
                f"implementation must be None or one of {IMPLEMENTATIONS}: {self.implementation!r}"
            )


_primitive = Primitive("jaxtsad_kernel")
_primitive.multiple_results = True


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _differentiable(call: Call, *arrays: jax.Array) -> jax.Array:
    return _primitive.bind(*arrays, call=call, backward=False)[0]


_differentiable.defvjp(
    lambda call, *arrays: (_differentiable(call, *arrays), arrays),
    lambda call, arrays, cotangent: tuple(_primitive.bind(*arrays, cotangent, call=call, backward=True)),
)


@functools.partial(jax.jit, static_argnums=0)
def run(call: Call, *arrays: jax.Array) -> jax.Array:
    """The operator's output for arrays that have the same batch dimensions."""
    return _differentiable(call, *arrays)


@_primitive.def_abstract_eval
def _result_types(*arrays: Any, call: Call, backward: bool) -> Sequence[Any]:
    return arrays[:-1] if backward else arrays[:1]


@_primitive.def_impl
def _compile_alone(*arrays: jax.Array, **static: Any) -> Sequence[jax.Array]:
    with jax.disable_jit(False):
        return jax.jit(functools.partial(_primitive.bind, **static))(*arrays)


def _batch(arrays: Sequence[jax.Array], axes: Sequence[int | None], **static: Any) -> tuple[Any, list[int]]:
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    leading = (batching.bdim_at_front(array, axis, size) for array, axis in zip(arrays, axes, strict=True))
    results = _primitive.bind(*leading, **static)
    return results, [0] * len(results)


def _choose(call: Call) -> ModuleType:
    return importlib.import_module(f"{call.folder}.xla")


def _lower(platform: str | None, context: Any, *operands: Any, call: Call, backward: bool) -> Any:
    def compute(*arrays: jax.Array) -> list[jax.Array]:
        batch = arrays[0].shape[: -call.rank]
        flat = [array.reshape(math.prod(batch), *array.shape[len(batch) :]) for array in arrays]
        module = _choose(call)
        static = {"setting": call.setting, "interpret": call.interpret}
        results = module.backward(*flat, **static) if backward else [module.forward(*flat, **static)]
        return [jnp.reshape(result, like.shape) for result, like in zip(results, arrays, strict=False)]

    return mlir.lower_fun(compute, multiple_results=True)(context, *operands)


batching.primitive_batchers[_primitive] = _batch
for _platform in (None, *_KERNELS):
    mlir.register_lowering(_primitive, functools.partial(_lower, _platform), platform=_platform)
