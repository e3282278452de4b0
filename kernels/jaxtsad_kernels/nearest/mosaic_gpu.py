"""The nearest windows in Mosaic GPU: a thread for each query, which walks the keys."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import pallas as pl

from jaxtsad_kernels.launch import on_mosaic_gpu
from jaxtsad_kernels.padding import LANES, pad_to, round_up, zeros_laid_out_as
from jaxtsad_kernels.target import Target

_MOST_DEPTH = 64  # A query is in its thread's registers.
_MOST_KEYS = 2**24  # The loop carries an index as a float, since a select here drops an integer's sign.


def _kernel(problem: Array, tile: Array, columns: Any, keys: Any, *refs: Any) -> None:
    *exclusion, distance_out, index_out = refs
    lanes = pl.ds(tile * LANES, LANES)
    own = [columns[problem, d, lanes] for d in range(keys.shape[2])]
    bounds = [ref[problem, lanes] for ref in exclusion[:2]]
    zero = zeros_laid_out_as(own[0])

    def step(key: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        differences = [part - keys[problem, key, d] for d, part in enumerate(own)]
        distance = sum((each * each for each in differences), zero)
        nearer = distance < found[0]
        if bounds:
            place = exclusion[2][problem, key]
            nearer &= (bounds[0] >= place) | (bounds[1] <= place)
        return jnp.where(nearer, distance, found[0]), jnp.where(nearer, key.astype(zero.dtype), found[1])

    least, index = lax.fori_loop(jnp.int32(0), jnp.int32(keys.shape[1]), step, (zero + jnp.inf, zero - 1))
    distance_out[problem, lanes], index_out[problem, lanes] = least, index.astype(jnp.int32)


def forward(queries: Array, keys: Array, *rest: Any) -> list[Array]:
    *exclusion, _, target = rest
    problems, count, _ = queries.shape
    length = round_up(count, LANES)
    results = on_mosaic_gpu(
        _kernel,
        target,
        out_shape=[jax.ShapeDtypeStruct((problems, length), dtype) for dtype in ("float32", "int32")],
        grid=(problems, length // LANES),
    )(
        pad_to(queries.swapaxes(1, 2), length),
        keys,
        *(pad_to(x, length) for x in exclusion[:2]),
        *exclusion[2:],
    )
    return [x[:, :count] for x in results]


def refusal(queries: Array, keys: Array, setting: None, target: Target) -> str | None:
    if keys.shape[1] > _MOST_KEYS or keys.shape[2] > _MOST_DEPTH:
        return f"it takes at most {_MOST_KEYS} keys of depth {_MOST_DEPTH}"
    return None
