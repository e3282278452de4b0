"""Tracing a function for the platform that its program is lowered for.

`lax.platform_dependent` traces every form of an operation, whichever will run. Here only this machine's form
is traced at once, and another platform's when a program is lowered for that platform.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

_PLATFORMS = ("cpu", "tpu", "cuda")
_OTHER = "other"
_traced_for = (
    jax.make_user_context()
)  # Part of the key of JAX's caches, so a jitted function keeps each form.
_in_xla = jax.make_user_context(False)


def platform() -> str:
    """The platform that is being traced for, such as "cpu", "tpu" or "cuda".

    Outside `per_platform` and `tracing_for`, it is this machine's.
    """
    return _traced_for.value or {"gpu": "cuda"}.get(jax.default_backend(), jax.default_backend())


def on_cpu() -> bool:
    """Whether to trace an operation's form for a CPU. Every form must be right on every platform."""
    return platform() == "cpu"


def tracing_for(name: str) -> Any:
    """A context in which `platform()` is `name`, and `per_platform` makes no choice of its own."""
    return _traced_for(name)


def without_kernels(wanted: bool = True) -> Any:
    """A context in which, if `wanted`, the layers of a network ask for no Pallas kernel."""
    return _in_xla(wanted)


def kernels_allowed() -> bool:
    """False within `without_kernels`."""
    return not _in_xla.value


def per_platform(function: Callable[..., Any]) -> Callable[..., Any]:
    """Makes `platform()` and `on_cpu()`, within `function`, follow what the program is lowered for.

    Args:
        function: of pytrees of arrays. Its results must have the same types on every platform. If it closes
            over a traced array, every platform's form is traced. If it is differentiated from outside,
            it keeps this machine's form.

    Example:
        >>> total = per_platform(lambda x: sum(x) if on_cpu() else x.sum(0))
        >>> jax.jit(total).trace(jnp.ones(3)).lower(lowering_platforms=("tpu",))  # Holds one reduction.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if _traced_for.value:
            return function(*arguments)
        arrays, structure = jax.tree.flatten(arguments)

        def of_arrays(*arrays: Any) -> Any:
            return function(*jax.tree.unflatten(structure, arrays))

        # Within `jit` the form is one equation, so lowering it does not trace all its operations again.
        local, results = jax.make_jaxpr(jax.jit(_form(of_arrays, platform())), return_shape=True)(*arrays)
        forms = functools.partial(_flat_form, of_arrays, platform(), local)
        if any(isinstance(constant, jax.core.Tracer) for constant in local.consts):
            flat = _every_form(forms, *arrays)
        else:
            flat = _primitive.bind(*arrays, forms=forms, local=local)
        return jax.tree.unflatten(jax.tree.structure(results), flat)

    return call


def _form(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    def traced(*arrays: Any) -> Any:
        with tracing_for(name):
            return function(*arrays)

    return traced


def _flat_form(function: Callable[..., Any], here: str, local: ClosedJaxpr, name: str, *arrays: Any) -> Any:
    return jax.tree.leaves((jaxpr_as_fun(local) if name == here else _form(function, name))(*arrays))


def _every_form(forms: Callable[..., Any], *arrays: Any) -> Any:
    named = {name: functools.partial(forms, name) for name in _PLATFORMS}
    return jax.lax.platform_dependent(*arrays, **named, default=functools.partial(forms, _OTHER))


def _batch(axis: Any, arrays: Sequence[Any], axes: Sequence[int | None], *, forms: Any, local: Any) -> Any:
    def batched(*arrays: Any) -> Any:
        naming: Any = {"axis_name": axis.name, "axis_size": axis.size, "spmd_axis_name": axis.spmd_name}
        return jax.vmap(functools.partial(forms, platform()), tuple(axes), **naming)(*arrays)

    return per_platform(batched)(*arrays), [0] * len(local.out_avals)


def _differentiate(arrays: Sequence[Any], tangents: Sequence[Any], *, forms: Any, local: Any) -> Any:
    moving = [index for index, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def of_moving(*values: Any) -> Any:
        given = dict(enumerate(arrays)) | dict(zip(moving, values, strict=True))
        return jaxpr_as_fun(local)(*given.values())

    return jax.jvp(of_moving, [arrays[index] for index in moving], [tangents[index] for index in moving])


def _lower(name: str, context: Any, *operands: Any, forms: Any, local: Any) -> Any:
    return mlir.lower_fun(functools.partial(forms, name), multiple_results=True)(context, *operands)


_primitive = Primitive("jaxtsad_per_platform")
_primitive.multiple_results = True
_primitive.def_effectful_abstract_eval(lambda *types, forms, local: (local.out_avals, local.effects))
_primitive.def_impl(lambda *arrays, forms, local: jaxpr_as_fun(local)(*arrays))
batching.fancy_primitive_batchers[_primitive] = _batch
ad.primitive_jvps[_primitive] = _differentiate
mlir.register_lowering(_primitive, functools.partial(_lower, _OTHER))
for _name in _PLATFORMS:
    mlir.register_lowering(_primitive, functools.partial(_lower, _name), platform=_name)
