"""Starting a kernel on each Pallas back end."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental import pallas as pl

from jaxtsad_kernels.target import Target


def _pallas_call(kernel: Callable[..., None], *, out_shape: Any, **options: Any) -> Any:
    """A `pallas_call` whose outputs vary over the same `shard_map` axes as its inputs."""

    def call(*inputs: jax.Array) -> Any:
        axes = jax.typeof(inputs[0]).manual_axis_type
        shapes = jax.tree.map(lambda shape: shape.update(manual_axis_type=axes), out_shape)
        return pl.pallas_call(kernel, shapes, **options)(*inputs)

    return call


def on_tpu(kernel: Callable[..., None], target: Target, in_order: bool = False, **layout: Any) -> Any:
    """A `pallas_call` over a grid of independent steps, unless those along its last axis are `in_order`."""
    from jax.experimental.pallas import tpu

    axes: Any = ("parallel",) * (len(layout["grid"]) - 1) + ("arbitrary" if in_order else "parallel",)
    settings = tpu.CompilerParams(dimension_semantics=axes)
    return _pallas_call(kernel, compiler_params=settings, interpret=target.interpret, **layout)


def on_triton(kernel: Callable[..., None], target: Target, warps: int = 4, **layout: Any) -> Any:
    """A `pallas_call`, which itself folds a grid that is too long for CUDA's second axis into the first."""
    from jax.experimental.pallas import triton

    settings = triton.CompilerParams(num_warps=warps, num_stages=1)
    return _pallas_call(kernel, compiler_params=settings, interpret=target.interpret, **layout)


def on_mosaic_gpu(
    kernel: Callable[..., None],
    target: Target,
    *,
    out_shape: Sequence[jax.ShapeDtypeStruct],
    grid: tuple[int, int],
    scratch: Sequence[tuple[int, ...]] = (),
) -> Any:
    """Runs `kernel(i, j, *inputs, *outputs, *scratch)` in one warpgroup a step, on whole arrays."""
    from jax.experimental.pallas import mosaic_gpu

    shared = [mosaic_gpu.SMEM(shape, "float32") for shape in scratch]
    steps = (grid[0] * grid[1],)  # All on CUDA's first axis, since the others end at 65,535.

    def at(step: jax.Array, *refs: Any) -> None:
        width = jnp.int32(grid[1])
        kernel(jax.lax.div(step, width), jax.lax.rem(step, width), *refs)

    if target.interpret:
        # Mosaic GPU's own interpreter calls the host for every load, so the same body runs in the plain one.
        return _pallas_call(
            lambda *refs: at(pl.program_id(0), *refs),
            out_shape=out_shape,
            grid=steps,
            scratch_shapes=shared,
            interpret=True,
        )
    return mosaic_gpu.kernel(
        lambda *refs: at(jax.lax.axis_index("step"), *refs),
        out_type=out_shape,
        scratch_types=shared,
        grid=steps,
        grid_names=("step",),
        compiler_params=mosaic_gpu.CompilerParams(lowering_semantics=mosaic_gpu.LoweringSemantics.Lane),
    )
