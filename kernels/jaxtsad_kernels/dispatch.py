"""Chooses an operator's implementation when the program is lowered, which is when the platform is known.

An implementation is a module in the operator's folder. Its arrays share one leading batch dimension:

    forward(*arrays, setting, target) -> an array like the first, or those of `Call.result_types`
    backward(*arrays, cotangent, setting, target) -> a gradient for each array, unless the operator
        has a rule of its own
    refusal(first array, second array, setting) -> why a kernel cannot take these shapes, or None

`lax.platform_dependent` would import and trace every kernel on every platform, and cannot see whether the
compiler is about to partition the call. A primitive can, and it turns `vmap` into a larger batch.
"""

import dataclasses
import functools
import importlib
import math
from collections.abc import Callable, Hashable, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxtsad_kernels.target import KERNELS, Target, is_partitioned

IMPLEMENTATIONS = ("xla", *KERNELS)


@dataclasses.dataclass(frozen=True)
class Call:
    """All that is static in one call of an operator."""

    folder: str
    setting: Hashable
    ranks: tuple[int, ...]  # Of the arrays, without their batch dimensions.
    implementation: str | None
    interpret: bool
    result_types: Callable[[Any], Sequence[Any]] | None = None  # From the type of the first array.

    @property
    def rank(self) -> int:
        return self.ranks[0]

    def __post_init__(self) -> None:
        if self.implementation not in (None, *IMPLEMENTATIONS):
            raise ValueError(
                f"implementation must be None or one of {IMPLEMENTATIONS}: {self.implementation!r}"
            )
        if self.interpret and self.implementation not in KERNELS:
            raise ValueError(f"interpret=True needs one of the implementations {tuple(KERNELS)}")


_primitive = Primitive("jaxtsad_kernel")
_primitive.multiple_results = True


def bind(call: Call, *arrays: jax.Array) -> Sequence[jax.Array]:
    """The results of `forward`, which cannot be differentiated."""
    return _primitive.bind(*arrays, call=call, backward=False)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _with_backward(call: Call, *arrays: jax.Array) -> jax.Array:
    return bind(call, *arrays)[0]


_with_backward.defvjp(
    lambda call, *arrays: (_with_backward(call, *arrays), arrays),
    lambda call, arrays, cotangent: tuple(_primitive.bind(*arrays, cotangent, call=call, backward=True)),
)


def _aligned(differentiable: Callable[..., Any], call: Call, *arrays: jax.Array) -> Any:
    batch = arrays[0].shape[: -call.rank]
    whole = [jnp.broadcast_to(x, batch + x.shape[-rank:]) for x, rank in zip(arrays, call.ranks, strict=True)]
    # Inside `shard_map`, an array that the devices share needs its gradient summed over them.
    varying = [jax.typeof(array).manual_axis_type.varying for array in whole]
    missing = [tuple(frozenset().union(*varying) - axes) for axes in varying]
    return differentiable(call, *map(functools.partial(jax.lax.pcast, to="varying"), whole, missing))


@functools.partial(jax.jit, static_argnums=0, static_argnames="differentiable")
def run(call: Call, *arrays: jax.Array, differentiable: Callable[..., Any] = _with_backward) -> Any:
    """The operator's output, for arrays whose batch dimensions broadcast to those of the first.

    `differentiable` is `bind` with a rule for derivatives.
    """
    operator, sharding = functools.partial(_aligned, differentiable, call), jax.typeof(arrays[0]).sharding
    if axes := sharding.mesh.explicit_axes:  # The implementations leave their inner sharding to the compiler.
        return jax.sharding.auto_axes(operator, axes=axes, out_sharding=sharding)(*arrays)
    return operator(*arrays)


def _result_types(*arrays: Any, call: Call, backward: bool) -> Sequence[Any]:
    if backward:
        return arrays[:-1]
    return call.result_types(arrays[0]) if call.result_types else arrays[:1]


def _compile_alone(*arrays: jax.Array, **static: Any) -> Sequence[jax.Array]:
    with jax.disable_jit(False):
        return jax.jit(functools.partial(_primitive.bind, **static))(*arrays)


def _batch(arrays: Sequence[jax.Array], axes: Sequence[int | None], **static: Any) -> tuple[Any, list[int]]:
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    leading = (batching.bdim_at_front(array, axis, size) for array, axis in zip(arrays, axes, strict=True))
    results = _primitive.bind(*leading, **static)
    return results, [0] * len(results)


def _choose(call: Call, target: Target, arrays: Sequence[jax.Array]) -> ModuleType:
    def load(name: str) -> ModuleType:
        return importlib.import_module(f"{call.folder}.{name}")

    def refusal(kernel: str) -> str | None:
        if arrays[0].dtype.itemsize > 4:
            return f"it computes in float32, not {arrays[0].dtype}"
        return target.refusal(kernel) or load(kernel).refusal(*arrays[:2], call.setting)

    if call.implementation is None:
        return load(next((kernel for kernel in KERNELS if not refusal(kernel)), "xla"))
    if call.implementation != "xla" and (reason := refusal(call.implementation)):
        raise NotImplementedError(f"the {call.implementation} kernel cannot run: {reason}")
    return load(call.implementation)


def _lower(platform: str | None, context: Any, *operands: Any, call: Call, backward: bool) -> Any:
    target = Target(platform, is_partitioned(context.module_context.axis_context), call.interpret)

    def compute(*arrays: jax.Array) -> list[jax.Array]:
        if arrays[0].size == 0:
            return [jnp.zeros(like.shape, like.dtype) for like in context.avals_out]
        batch = arrays[0].shape[: -call.rank]
        flat = [array.reshape(math.prod(batch), *array.shape[len(batch) :]) for array in arrays]
        module, static = _choose(call, target, flat), (call.setting, target)
        results = jax.tree.leaves((module.backward if backward else module.forward)(*flat, *static))
        pairs = zip(results, context.avals_out, strict=True)
        return [x.reshape(like.shape).astype(like.dtype) for x, like in pairs]

    return mlir.lower_fun(compute, multiple_results=True)(context, *operands)


_primitive.def_abstract_eval(_result_types)
_primitive.def_impl(_compile_alone)
batching.primitive_batchers[_primitive] = _batch
for _platform in (None, "cpu", "tpu", "cuda"):
    mlir.register_lowering(_primitive, functools.partial(_lower, _platform), platform=_platform)
