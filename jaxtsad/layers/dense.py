"""A dense layer. On a CPU, its product stays two-dimensional under `vmap`.

Given (windows, rows, width), XLA on CPU copies each cotangent into transposed order before it forms the
weights' gradient. Given (windows x rows, width), it reads the cotangent in place. `vmap` hides the windows
from the layer, so a primitive's batching rule has to join them to the rows.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu

_WIDE = 256
exact_product = functools.partial(jnp.matmul, precision="highest")


def _plain(rows: jax.Array, kernel: jax.Array, *bias: jax.Array) -> jax.Array:
    return rows @ kernel + bias[0] if bias else rows @ kernel


def affine(x: jax.Array, kernel: jax.Array, *bias: jax.Array) -> jax.Array:
    """`x @ kernel`, plus the bias if there is one, in the type of `x`."""
    weights = (array.astype(x.dtype) for array in (kernel, *bias))
    if not on_cpu():
        return _plain(x, *weights)
    return _primitive.bind(x.reshape(-1, x.shape[-1]), *weights).reshape(*x.shape[:-1], kernel.shape[1])


def _batch(arrays: Sequence[jax.Array], axes: Sequence[int | None]) -> tuple[jax.Array, int]:
    if axes[0] is None or any(axis is not None for axis in axes[1:]):  # A fleet's members share no weights.
        return jax.vmap(_plain, tuple(axes))(*arrays), 0
    return affine(jnp.moveaxis(arrays[0], axes[0], 0), *arrays[1:]), 0


def _differentiate(arrays: Sequence[jax.Array], tangents: Sequence[Any]) -> tuple[jax.Array, jax.Array]:
    (rows, kernel, *_), (of_rows, of_kernel, *of_bias) = arrays, tangents
    terms = [jnp.broadcast_to(x, (len(rows), len(x))) for x in of_bias if not isinstance(x, ad.Zero)]
    if not isinstance(of_rows, ad.Zero):
        terms.append(of_rows @ kernel)
    if not isinstance(of_kernel, ad.Zero):
        # The kernel's gradient needs the rows transposed. A CPU's quicker library wants that done first.
        large = min(kernel.shape) >= _WIDE
        terms.append(
            jnp.einsum("ir,io->ro", unfused(jnp.transpose, rows), of_kernel) if large else rows @ of_kernel
        )
    return _plain(*arrays), sum(terms[1:], terms[0])


_primitive = Primitive("jaxtsad_affine")
_primitive.def_impl(_plain)
_primitive.def_abstract_eval(lambda *types: jax.make_jaxpr(_plain)(*types).out_avals[0])
batching.primitive_batchers[_primitive] = _batch
ad.primitive_jvps[_primitive] = _differentiate
mlir.register_lowering(_primitive, mlir.lower_fun(_plain, multiple_results=False))


class DenseWeights(nn.Module):
    """The kernel and bias of a `Dense`, for a layer that applies them in its own way."""

    @nn.compact
    def __call__(self, inputs: int, features: int) -> tuple[jax.Array, jax.Array]:
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (inputs, features))
        return kernel, self.param("bias", nn.initializers.zeros, (features,))


class Dense(nn.Module):
    """Flax's `Dense`, with the same parameters."""

    features: int
    use_bias: bool = True
    dtype: Any = jnp.float32
    kernel_init: Callable[..., jax.Array] = nn.initializers.lecun_normal()

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", self.kernel_init, (x.shape[-1], self.features))
        bias = [self.param("bias", nn.initializers.zeros, (self.features,))] if self.use_bias else []
        return affine(jnp.asarray(x, self.dtype), kernel, *bias)
