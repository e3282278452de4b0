"""Dot-product attention in XLA."""

from jax import Array

from jaxtsad_kernels.attention.reference import attention
from jaxtsad_kernels.stages import stages_of
from jaxtsad_kernels.target import Target


def _attend(scale: float, target: Target, q: Array, k: Array, v: Array, bias: Array) -> Array:
    return attention(q, k, v, bias[:, None, None], scale)


forward, backward, tangent = stages_of(_attend, lambda q, k, *_: q.shape[1] * q.shape[2] * k.shape[1])
