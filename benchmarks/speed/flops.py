"""Counting the arithmetic in a function's matrix products and convolutions.

XLA's own cost analysis counts a loop's body once, which would hide a sampler's steps.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.data.rows import Rows
from jaxtsad.methods.record import Config, Method
from jaxtsad.scoring.residuals import observed_residuals
from jaxtsad.training.data import TrainingData
from jaxtsad.training.step import TrainState, start_phase, train_step


def _blank_window(config: Config, channels: int) -> Rows:
    values, rows = np.zeros((config.window, channels), np.float32), np.zeros(config.window, np.int32)
    return Rows(values, values == 0, np.zeros((config.window, CALENDAR_FEATURES), np.float32), rows, values)


def state_shapes(method: Method, config: Config, channels: int) -> TrainState:
    """Of the last phase."""
    phase, key = method.phases(config)[-1], jax.random.key(0)
    return jax.eval_shape(lambda: start_phase(config, phase, method.init(config, key, channels), key))


def scoring_flops(method: Method, config: Config, channels: int) -> float:
    """A window's share of a tile: products of the weights alone are made once for all its windows."""
    tile, kept = config.score.batch_size, np.arange(config.score.stride)
    windows = jax.tree.map(lambda field: np.stack([field] * tile), _blank_window(config, channels))
    residuals = jax.vmap(functools.partial(observed_residuals, method, config), (None, 0, 0, None))
    params, keys = state_shapes(method, config, channels).params, jax.random.split(jax.random.key(0), tile)
    return product_flops(residuals, params, windows, keys, kept) / tile


def training_flops(method: Method, config: Config, channels: int) -> float:
    """A window's share of a step of the last phase."""
    starts = np.zeros(1, np.int32)
    data = TrainingData(_blank_window(config, channels), starts, np.int32(1), starts)
    step = functools.partial(train_step, config, method.phases(config)[-1])
    return product_flops(step, state_shapes(method, config, channels), data) / config.train.batch_size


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
            total += 4 * queries.size * keys.shape[-3] * (2 if settings["stage"] == "backward" else 1)
        else:
            inner = [_count(body) for body in jaxprs_in_params(settings)]
            # Of a choice by platform, the last branch is the plain one.
            total += (
                inner[-1] if name == "cond" else sum(inner) * (settings["length"] if name == "scan" else 1)
            )
    return total
