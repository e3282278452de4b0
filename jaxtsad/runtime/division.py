"""Exact division of whole numbers by way of floats, in NumPy or JAX.

Neither a TPU nor a CPU's vectors can divide integers. For a TPU, each such division of a long series takes
seconds to compile.
"""

from typing import Any

import numpy as np


def divide(numbers: Any, divisor: Any) -> tuple[Any, Any]:
    """`divmod` of any int32 numbers, by a divisor from 1 to 2**30."""
    xp = numbers.__array_namespace__()
    if xp is np:
        return divmod(numbers, divisor)
    quotient, rest, inverse = 0, numbers, 1 / xp.asarray(divisor, np.float32)
    for _ in range(2):  # The first guess may be some hundreds off, and the second by one.
        guess = xp.floor(rest * inverse).astype(rest.dtype)
        quotient, rest = quotient + guess, rest - guess * divisor
    over, under = rest >= divisor, rest < 0
    return quotient + over - under, xp.where(over, rest - divisor, xp.where(under, rest + divisor, rest))


def divide_small(numbers: Any, divisor: Any) -> tuple[Any, Any]:
    """`divmod` of whole float32 numbers that lie within a million of zero."""
    xp = numbers.__array_namespace__()
    divisor = xp.asarray(divisor, np.float32)
    quotient = xp.floor((numbers + 0.5) * (1 / divisor))
    return quotient, numbers - quotient * divisor
