"""Counting the arithmetic in a function's matrix products and convolutions.

XLA's own cost analysis counts a loop's body once, which would hide a sampler's steps.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import jaxprs_in_params


def product_flops(function: Callable[..., Any], *arguments: Any) -> int:
    return _count(jax.make_jaxpr(function)(*arguments).jaxpr)


def _count(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        name, settings = equation.primitive.name, equation.params
        if name == "dot_general":
            left = equation.invars[0].aval.shape
            summed = math.prod(left[axis] for axis in settings["dimension_numbers"][0][0])
            total += 2 * equation.outvars[0].aval.size * summed
        elif name == "jaxtsad_affine":
            total += 2 * equation.outvars[0].aval.size * equation.invars[0].aval.shape[-1]
        elif name == "conv_general_dilated":
            kernel = equation.invars[1].aval
            summed = kernel.size // kernel.shape[settings["dimension_numbers"].rhs_spec[0]]
            total += 2 * equation.outvars[0].aval.size * summed
        elif name == "jaxtsad_kernel" and settings["call"].rank == 3:  # Top-k attention's two products.
            queries, keys = (variable.aval for variable in equation.invars[:2])
            total += 4 * queries.size * keys.shape[-3] * (2 if settings["backward"] else 1)
        else:
            inner = [_count(body) for body in jaxprs_in_params(settings)]
            # Of a choice by platform, the last branch is the plain one.
            total += (
                inner[-1] if name == "cond" else sum(inner) * (settings["length"] if name == "scan" else 1)
            )
    return total
