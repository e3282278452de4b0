"""What a TPU kernel is expected to cost, counted from its own operations. The compiler cannot see inside one.

Work is given in operations of the vector unit on single numbers, with the padding of each register included.
Products, waits and the start of each grid step are added in that unit too, as if nothing overlapped.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import pallas as pl
from jax.extend.core import jaxprs_in_params

from jaxtsad_kernels.launch import on_tpu
from jaxtsad_kernels.padding import LANES, round_up
from jaxtsad_kernels.target import Target

_CYCLE = 4096  # A v5e's four vector units each take a register of (8, 128) numbers in a cycle.
_MATRIX_SPEEDUP = 32  # Its matrix units' bfloat16 operations for each of the vector units'.
_FULL_PRECISION_PASSES = 6
_STEP_CYCLES, _TRIP_CYCLES = 500, 32  # Assumed: to start a grid step, and to drain one trip of a loop.
_FREE = {"reshape", "squeeze", "broadcast_in_dim", "slice", "stop_gradient", "program_id"}
_TRANSCENDENTAL = {"exp", "exp2", "log", "div", "rsqrt", "sqrt", "tanh", "logistic"}


def _padded(array: Any) -> int:
    shape: tuple[int, ...] = (1, 1, *array.shape)
    return math.prod(shape[:-2]) * round_up(shape[-2], 8) * round_up(shape[-1], LANES) if array.shape else 0


def _product_work(equation: Any) -> int:
    left, right = (operand.aval for operand in equation.invars)
    ((summed,), _), _ = equation.params["dimension_numbers"]
    rows, columns = equation.outvars[0].aval.shape
    # Loading a tile of the right side takes as long as passing as many rows through it.
    flops = 2 * max(rows, LANES) * round_up(left.shape[summed], LANES) * round_up(columns, LANES)
    full = jax.lax.Precision.HIGHEST in (equation.params["precision"] or ())
    transposing = 2 * _padded(left) if summed == 0 else 0
    return flops * (_FULL_PRECISION_PASSES if full else 1) // _MATRIX_SPEEDUP + transposing + _padded(right)


def _work(jaxpr: Any, times: int) -> Counter[str]:
    total: Counter[str] = Counter()
    for equation in jaxpr.eqns:
        name, bodies = equation.primitive.name, list(jaxprs_in_params(equation.params))
        if name == "while":
            raise NotImplementedError("a loop of unknown length has no cost estimate")
        if name == "scan":
            trips = times * equation.params["length"]
            total += _work(bodies[0], trips) + Counter(flops=trips * _TRIP_CYCLES * _CYCLE)
        elif bodies:
            total += max((_work(body, times) for body in bodies), key=lambda work: work["flops"])
        elif name == "dot_general":
            total["flops"] += times * _product_work(equation)
        elif name not in _FREE:
            arrays = equation.invars if name.startswith("reduce") else equation.outvars
            size = times * max((_padded(array.aval) for array in arrays), default=0)
            total += Counter(flops=size, transcendentals=size * (name in _TRANSCENDENTAL))
    return total


def cost_of(call: Callable[..., Any], *inputs: jax.Array) -> pl.CostEstimate:
    """The cost of one `pallas_call`, which reads each of its inputs once."""
    traced = jax.make_jaxpr(call)(*inputs)
    (equation,) = (each for each in traced.eqns if each.primitive.name == "pallas_call")
    steps = math.prod(equation.params["grid_mapping"].grid)
    work = _work(equation.params["jaxpr"], steps)
    return pl.CostEstimate(
        flops=work["flops"] + steps * _STEP_CYCLES * _CYCLE,
        transcendentals=work["transcendentals"],
        bytes_accessed=sum(_padded(x) * x.dtype.itemsize for x in (*traced.in_avals, *traced.out_avals)),
    )


def on_tpu_with_cost(kernel: Callable[..., None], target: Target, **layout: Any) -> Any:
    """`launch.on_tpu`, for a call that carries its `cost_of`."""
    start = functools.partial(on_tpu, kernel, target, **layout)

    def call(*inputs: jax.Array) -> Any:
        return start(cost_estimate=cost_of(start(), *inputs))(*inputs)

    return call
