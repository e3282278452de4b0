"""Asking a TPU's compiler to keep an array's axes in the order in which they are written."""

from typing import Any

import jax
from jax.experimental.layout import Layout, with_layout_constraint
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxtsad_kernels.platforms import platform


def row_major(tree: Any) -> Any:
    """The same arrays. On a TPU, each is stored with its last axis along the registers' lanes.

    `jax.export` refuses a layout constraint, so an exported program goes without.
    """
    return jax.tree.map(_primitive.bind, tree) if platform() == "tpu" else tree


def _lower(context: Any, operand: Any) -> Any:
    if context.module_context.lowering_parameters.for_export:
        return [operand]
    layout = Layout(tuple(range(context.avals_in[0].ndim)))
    constrained = mlir.lower_fun(lambda x: with_layout_constraint(x, layout), multiple_results=False)
    return constrained(context, operand)


def _batch(arrays: Any, axes: Any) -> Any:
    return _primitive.bind(jax.numpy.moveaxis(arrays[0], axes[0], 0)), 0


_primitive = Primitive("jaxtsad_row_major")
_primitive.def_impl(lambda x: x)
_primitive.def_abstract_eval(lambda x: x)
ad.deflinear2(_primitive, lambda cotangent, _: [_primitive.bind(ad.instantiate_zeros(cotangent))])
batching.primitive_batchers[_primitive] = _batch
mlir.register_lowering(_primitive, _lower)
