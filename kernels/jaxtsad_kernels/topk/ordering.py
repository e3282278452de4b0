"""Exact order statistics without a sort, on floats read as integers of the same order."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.padding import zeros_laid_out_as


def _flip_negatives(bits: jax.Array) -> jax.Array:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _to_ordered(x: jax.Array) -> jax.Array:
    return _flip_negatives(lax.bitcast_convert_type(x, jnp.dtype(f"i{x.dtype.itemsize}")))


def _from_ordered(bits: jax.Array) -> jax.Array:
    return lax.bitcast_convert_type(_flip_negatives(bits), jnp.dtype(f"f{bits.dtype.itemsize}"))


def _in_order(first: jax.Array, second: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jnp.minimum(first, second), jnp.maximum(first, second)


def _merged(held: jax.Array, group: tuple[jax.Array, ...]) -> jax.Array:
    """`held` starts with four floors, which stay."""
    taken = (jnp.maximum(held[3 - place : -1 - place], value) for place, value in enumerate(group))
    return jnp.concatenate([held[:4], functools.reduce(jnp.minimum, taken, held[4:])])


def largest_by_insertion(values: jax.Array, counts: Sequence[int]) -> list[jax.Array]:
    """The `count`-th largest along the first axis of (keys, lanes), for each count, in one pass.

    Each lane holds its smallest values in order. Integers are used since a CPU takes their minimum in one
    instruction, with no care for NaN.
    """
    ordered = unfused(_to_ordered, values)
    limits = jnp.iinfo(ordered.dtype)

    # Rising groups of keys are merged in, which moves what is held a quarter as often.
    a, b, c, d = jnp.pad(ordered, ((0, -len(values) % 4), (0, 0)), constant_values=limits.max).reshape(
        4, -1, values.shape[1]
    )
    (a, b), (c, d) = _in_order(a, b), _in_order(c, d)
    (a, c), (b, d) = _in_order(a, c), _in_order(b, d)

    start = jnp.pad(
        jnp.full_like(ordered[min(counts) - 1 :], limits.max), ((4, 0), (0, 0)), constant_values=limits.min
    )
    groups = (a, *_in_order(b, c), d)

    # Unrolled, steps write to each other's arrays, where a plain loop would copy what is held each time.
    held = lax.scan(lambda *both: (unfused(_merged, *both), None), start, groups, unroll=5)[0][4:]
    return [_from_ordered(held[len(values) - count]) for count in counts]


def largest_by_bisection(
    tally: Callable[[list[jax.Array]], list[jax.Array]], counts: Sequence[int], like: jax.Array
) -> list[jax.Array]:
    """The `count`-th largest float32, for each count, fixed one bit at a time from the highest.

    Args:
        tally: for each of some levels, how many values reach it.
        like: a float32 tile of the levels' shape.
    """
    distinct = sorted(set(counts))

    def step(number: jax.Array, found: list[jax.Array]) -> list[jax.Array]:
        trials = [bits ^ (jnp.int32(1) << (31 - number)) for bits in found]
        tallies = tally([_from_ordered(trial) for trial in trials])
        cases = zip(tallies, distinct, trials, found, strict=True)
        return [jnp.where(reached >= count, trial, bits) for reached, count, trial, bits in cases]

    lowest = lax.bitcast_convert_type(zeros_laid_out_as(like), jnp.int32) ^ jnp.iinfo(jnp.int32).min
    found = lax.fori_loop(np.int32(0), np.int32(32), step, [lowest] * len(distinct))
    return [_from_ordered(found[distinct.index(count)]) for count in counts]
