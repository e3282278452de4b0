"""Counting the arithmetic in a function's matrix products and convolutions.

XLA's own cost analysis counts a loop's body once, which would hide a sampler's steps. Only products that the
mathematics needs count: none that is unused, sums rows, or multiplies the zeros around an image.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.data.rows import Rows
from jaxtsad.diffusion.settings import chain_of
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
    padding = _padding_flops(config, params, channels)
    return product_flops(residuals, params, windows, keys, kept) / tile - (
        padding and padding * len(chain_of(config).steps)
    )


def training_flops(method: Method, config: Config, channels: int) -> float:
    """A window's share of a step of the last phase."""
    starts = np.zeros(1, np.int32)
    data = TrainingData(_blank_window(config, channels), starts, np.int32(1), starts)
    step = functools.partial(train_step, config, method.phases(config)[-1])
    state = state_shapes(method, config, channels)
    return product_flops(step, state, data) / config.train.batch_size - 3 * _padding_flops(
        config, state.params, channels
    )


def product_flops(function: Callable[..., Any], *arguments: Any) -> int:
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    return _count(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[0])


def _padding_flops(config: Config, params: Any, channels: int) -> int:
    """Of one pass of a U-Net: the taps of its 3x3 filters that fall outside the image."""
    if "unet" not in params:
        return 0
    deepest, total = len(config.model.multipliers) - 1, 0
    of_blocks = np.repeat([*range(deepest + 1), deepest, *range(deepest, -1, -1), 0], config.model.blocks)
    for name, layer in params["unet"].items():
        kind, _, number = name.partition("_")
        for kernel in (leaf for leaf in jax.tree.leaves(layer) if leaf.ndim == 4 and number.isdigit()):
            level = of_blocks[int(number)] if kind == "block" else max(int(number) - (kind == "up"), 0)
            rows, columns = (math.ceil(size / 2**level) for size in (config.window, channels))
            total += 2 * kernel.size // 9 * (9 * rows * columns - (3 * rows - 2) * (3 * columns - 2))
    return total


def _count(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        name, settings = equation.primitive.name, equation.params
        if name == "dot_general":
            left = equation.invars[0].aval.shape
            summed = math.prod(left[axis] for axis in settings["dimension_numbers"][0][0])
            total += 2 * equation.outvars[0].aval.size * summed * (equation.invars[1].aval.ndim > 1)
        elif name == "jaxtsad_affine":
            total += 2 * equation.outvars[0].aval.size * equation.invars[0].aval.shape[-1]
        elif name == "conv_general_dilated":
            kernel = equation.invars[1].aval
            summed = kernel.size // kernel.shape[settings["dimension_numbers"].rhs_spec[0]]
            total += 2 * equation.outvars[0].aval.size * summed
        elif name == "jaxtsad_kernel" and settings["call"].folder.endswith("shallow"):
            queries, keys = (variable.aval for variable in equation.invars[:2])
            total += (
                4
                * queries.size
                * keys.shape[settings["call"].setting[1]]
                * (2 if settings["stage"] == "backward" else 1)
            )
        elif name == "jaxtsad_kernel" and settings["call"].folder.endswith("topk"):
            queries, keys = (variable.aval for variable in equation.invars[:2])
            read = keys.shape[-3] + max(settings["call"].setting)
            total += 2 * queries.size * read * (2 if settings["stage"] == "backward" else 1)
        else:
            inner = [_count(body) for body in jaxprs_in_params(settings)]
            # Of a choice by platform, the mathematics needs only the least.
            total += (
                min(inner) if name == "cond" else sum(inner) * (settings["length"] if name == "scan" else 1)
            )
    return total
