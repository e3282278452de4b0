"""Chooses an operator's implementation when the program is lowered, which is when the platform is known.

An implementation is a module in the operator's folder. Its arrays share one leading batch dimension:

    forward(*arrays, setting, target) -> an array like the first, or those of `Call.result_types`
    backward(*arrays, cotangent, setting, target) -> a gradient for each array
    tangent(*arrays, *tangents, setting, target) -> the output's tangent; only `xla` has it
    refusal(first array, second array, setting, target) -> why a kernel cannot take these shapes, or None

An operator that brings its own rule for derivatives needs no `backward` or `tangent`.

`lax.platform_dependent` would import and trace every kernel on every platform, and cannot see whether the
compiler is about to partition the call. A primitive can, and it turns `vmap` into a larger batch.
"""

import dataclasses
import functools
import importlib
import logging
import math
from collections.abc import Callable, Hashable, Sequence
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxtsad_kernels import winners
from jaxtsad_kernels.target import KERNELS, Target, is_partitioned, local_platform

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
    return _primitive.bind(*arrays, call=call, stage="forward")


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivatives(call: Call, *arrays: jax.Array) -> jax.Array:
    return bind(call, *arrays)[0]


@_with_derivatives.defjvp
def _jvp(
    call: Call, arrays: Sequence[jax.Array], tangents: Sequence[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    (tangent,) = _primitive.bind(*arrays, *tangents, call=call, stage="tangent")
    return _with_derivatives(call, *arrays), tangent


def _transpose(cotangents: Sequence[Any], *operands: Any, call: Call, stage: str) -> list[Any]:
    """`tangent` and `backward` are linear in what follows the arrays, and each is the other's transpose."""
    arrays, linear = operands[: len(call.ranks)], operands[len(call.ranks) :]
    other = {"tangent": "backward", "backward": "tangent"}[stage]
    results = _primitive.bind(*arrays, *map(ad.instantiate_zeros, cotangents), call=call, stage=other)
    wanted = [
        result if ad.is_undefined_primal(x) else None for x, result in zip(linear, results, strict=True)
    ]
    return [None] * len(arrays) + wanted


def _aligned(differentiable: Callable[..., Any], call: Call, *arrays: jax.Array) -> Any:
    batch = arrays[0].shape[: -call.rank]
    whole = [jnp.broadcast_to(x, batch + x.shape[-rank:]) for x, rank in zip(arrays, call.ranks, strict=True)]
    # Inside `shard_map`, an array that the devices share needs its gradient summed over them.
    varying = [jax.typeof(array).manual_axis_type.varying for array in whole]
    missing = [tuple(frozenset().union(*varying) - axes) for axes in varying]
    return differentiable(call, *map(functools.partial(jax.lax.pcast, to="varying"), whole, missing))


@functools.partial(jax.jit, static_argnums=0, static_argnames="differentiable")
def run(call: Call, *arrays: jax.Array, differentiable: Callable[..., Any] = _with_derivatives) -> Any:
    """The operator's output, for arrays whose batch dimensions broadcast to those of the first.

    `differentiable` is `bind` with a rule for derivatives.
    """
    operator, sharding = functools.partial(_aligned, differentiable, call), jax.typeof(arrays[0]).sharding
    if axes := sharding.mesh.explicit_axes:  # The implementations leave their inner sharding to the compiler.
        return jax.sharding.auto_axes(operator, axes=axes, out_sharding=sharding)(*arrays)
    return operator(*arrays)


def _result_types(*arrays: Any, call: Call, stage: str) -> Sequence[Any]:
    if stage == "backward":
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


def load(call: Call, implementation: str) -> ModuleType:
    return importlib.import_module(f"{call.folder}.{implementation}")


def choose(call: Call, target: Target, arrays: Sequence[jax.Array]) -> str:
    """The implementation that will run. It raises if a named kernel cannot.

    With none named, it is the winner of a timing on this kind of device, or else the first of `KERNELS` that
    takes the arrays.
    """

    def refusal(kernel: str) -> str | None:
        if arrays[0].dtype.itemsize > 4:
            return f"it computes in float32, not {arrays[0].dtype}"
        return target.refusal(kernel) or load(call, kernel).refusal(*arrays[:2], call.setting, target)

    if call.implementation is not None:
        if call.implementation != "xla" and (reason := refusal(call.implementation)):
            raise NotImplementedError(f"the {call.implementation} kernel cannot run: {reason}")
        return call.implementation
    written = [kernel for kernel in KERNELS if find_spec(f"{call.folder}.{kernel}")]
    candidates = [kernel for kernel in written if not target.refusal(kernel)]
    if candidates and target.platform == local_platform():
        winner = winners.followed().get(call.folder.rpartition(".")[2])
        if winner == "xla" or (winner in candidates and not refusal(winner)):
            return winner
    chosen = next((kernel for kernel in candidates if not refusal(kernel)), "xla")
    if candidates and chosen == "xla":
        reasons = "; ".join(f"{kernel}: {refusal(kernel)}" for kernel in candidates)
        _note_once(f"{call.folder} runs in XLA, since no kernel takes these arrays ({reasons})")
    return chosen


@functools.cache
def _note_once(note: str) -> None:
    logging.getLogger("jaxtsad_kernels").warning(note)


def _compute(call: Call, stage: str, target: Target, types: Sequence[Any], *arrays: jax.Array) -> list[Any]:
    if arrays[0].size == 0:
        return [jnp.zeros(like.shape, like.dtype) for like in types]
    batch = arrays[0].shape[: -call.rank]
    flat = [array.reshape(math.prod(batch), *array.shape[len(batch) :]) for array in arrays]
    module = load(call, "xla" if stage == "tangent" else choose(call, target, flat))
    results = jax.tree.leaves(getattr(module, stage)(*flat, call.setting, target))
    return [x.reshape(like.shape).astype(like.dtype) for x, like in zip(results, types, strict=True)]


def _lower(platform: str | None, context: Any, *operands: Any, call: Call, stage: str) -> Any:
    target = Target(platform, is_partitioned(context.module_context.axis_context), call.interpret)
    compute = functools.partial(_compute, call, stage, target, context.avals_out)
    return mlir.lower_fun(compute, multiple_results=True)(context, *operands)


def in_xla(equation: Any, platform: str) -> Any:
    """The jaxpr of what an equation computes, if it is a call of an operator; otherwise None."""
    if equation.primitive is not _primitive:
        return None
    call = dataclasses.replace(equation.params["call"], implementation="xla", interpret=False)
    target, types = Target(platform, False, False), [result.aval for result in equation.outvars]
    arrays = [jax.ShapeDtypeStruct(given.aval.shape, given.aval.dtype) for given in equation.invars]
    return jax.make_jaxpr(functools.partial(_compute, call, equation.params["stage"], target, types))(
        *arrays
    ).jaxpr


_primitive.def_abstract_eval(_result_types)
_primitive.def_impl(_compile_alone)
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
for _platform in (None, "cpu", "tpu", "cuda"):
    mlir.register_lowering(_primitive, functools.partial(_lower, _platform), platform=_platform)
