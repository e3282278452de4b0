"""Counting the floating-point operations of a traced program's matrix products and convolutions.

XLA's own count takes each loop's body once, whatever its trips, so it is of no use for a sampler.
"""

import math
from typing import Any

import jax.extend

from jaxtsad_kernels import dispatch


def count_flops(jaxpr: Any, platform: str) -> float:
    """For one device, in the forms that `platform` gets. A multiplication and its addition count as two."""
    return sum(_of_equation(equation, platform) for equation in jaxpr.eqns)


def _of_equation(equation: Any, platform: str) -> float:
    name, params = equation.primitive.name, equation.params
    if name == "dot_general":
        (summed, _), _ = params["dimension_numbers"]
        depth = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
        return 2.0 * equation.outvars[0].aval.size * depth
    if name == "conv_general_dilated":
        kernel = equation.invars[1].aval
        taps = kernel.size / kernel.shape[params["dimension_numbers"].rhs_spec[0]]
        # The gradient of a strided convolution spreads an operand out with zeros, which cost nothing.
        return 2.0 * equation.outvars[0].aval.size * taps / math.prod(params["lhs_dilation"])
    if plain := dispatch.in_xla(equation, platform):
        return count_flops(plain, platform)
    inner = [count_flops(body, platform) for body in jax.extend.core.jaxprs_in_params(params)]
    if name != "cond":
        return sum(inner) * (params["length"] if name == "scan" else 1)
    for flops, platforms in zip(inner, params.get("branches_platforms") or (), strict=False):
        if platforms is None or platform in platforms:
            return flops
    return max(inner)
