"""Top-k attention in Mosaic GPU: a thread for each query, with its scores in shared memory.

It uses no tensor cores. They round float32 to ten bits, which would change the keys that are kept, and their
instructions differ between Hopper and Blackwell. At the models' depths the bisection is most of the work.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import pallas as pl

from jaxtsad_kernels.launch import on_mosaic_gpu
from jaxtsad_kernels.padding import LANES, pad_to, round_up, zeros_laid_out_as
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.heads import by_head
from jaxtsad_kernels.topk.ordering import largest_by_bisection

_MOST_DEPTH = 64  # A query is in its thread's registers.
_KEY_BYTES = 4 * LANES  # Of shared memory, for a key's row of a table.
_MOST_SPANS = 2  # The backward pass takes the keys in spans, if two whole tables do not fit.


def _add(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def _sums(length: int, terms: Callable[[Array], list[Array]], zeros: list[Array]) -> list[Array]:
    """The sum of each of `terms(index)` over the indices below `length`."""
    return lax.fori_loop(0, length, lambda index, sums: list(map(operator.add, sums, terms(index))), zeros)


def _products(columns: Any, rows: Any, problem: Array, lanes: Any) -> Callable[[Array], Array]:
    """A function from a key to the product of its row with each thread's column."""
    own = [columns[problem, d, lanes] for d in range(rows.shape[2])]
    return lambda key: _add(part * rows[problem, key, d] for d, part in enumerate(own))


def _fill(table: Any, entry: Callable[[Array], Array]) -> None:
    @pl.loop(0, table.shape[0])
    def fill(key: Array) -> None:
        table[key] = entry(key)


def _mix_rows(
    out: Any, factor: Callable[[Array], Array], rows: Any, problem: Array, lanes: Any, zero: Array
) -> None:
    """Each thread's column of `out` becomes the sum over the keys of `factor(key)` times that key's row."""
    _, keys, depth = rows.shape

    def terms(key: Array) -> list[Array]:
        share = factor(key)
        return [share * rows[problem, key, d] for d in range(depth)]

    for d, part in enumerate(_sums(keys, terms, [zero] * depth)):
        out[problem, d, lanes] = part


def _softmaxes(scores: Any, scale: float, counts: Sequence[int]) -> Callable[[Array], list[Array]]:
    """A function from a key to its probability under each ratio."""
    keys = scores.shape[0]
    top = lax.fori_loop(0, keys, lambda key, top: jnp.maximum(top, scores[key]), scores[0])
    zero = zeros_laid_out_as(top)

    def tally(levels: list[Array]) -> list[Array]:
        def reached(key: Array) -> list[Array]:
            score = scores[key]
            return [jnp.where(score >= level, 1.0, zero) for level in levels]

        return _sums(keys, reached, [zero] * len(levels))

    thresholds = largest_by_bisection(tally, counts, top)

    def kept(key: Array) -> list[Array]:
        score = scores[key]
        power = jnp.exp((score - top) * scale)
        return [jnp.where(score < threshold, zero, power) for threshold in thresholds]

    inverses = [1 / total for total in _sums(keys, kept, [zero] * len(counts))]
    return lambda key: list(map(operator.mul, kept(key), inverses))


def _forward_kernel(counts: Sequence[int], problem: Array, tile: Array, *refs: Any) -> None:
    q, k, v, weights, out, scores = refs
    lanes = pl.ds(tile * LANES, LANES)
    _fill(scores, _products(q, k, problem, lanes))
    softmaxes = _softmaxes(scores, k.shape[2] ** -0.5, counts)

    def mixed(key: Array) -> Array:
        return _add(each * weights[problem, index] for index, each in enumerate(softmaxes(key)))

    _mix_rows(out, mixed, v, problem, lanes, zeros_laid_out_as(scores[0]))


def _backward_kernel(counts: Sequence[int], queries: int, problem: Array, tile: Array, *refs: Any) -> None:
    q, k, v, weights, cotangent, q_rows, cotangent_rows = refs[:7]
    grad_q, grad_k, grad_v, grad_weights, table, mixed = refs[7:]
    (_, keys, depth), lanes = k.shape, pl.ds(tile * LANES, LANES)
    _fill(table, _products(q, k, problem, lanes))
    softmaxes, zero = _softmaxes(table, depth**-0.5, counts), zeros_laid_out_as(table[0])
    grad_mixed = _products(cotangent, v, problem, lanes)

    def weighed_by_gradient(key: Array) -> list[Array]:
        grad = grad_mixed(key)
        return [each * grad for each in softmaxes(key)]

    means = _sums(keys, weighed_by_gradient, [zero] * len(counts))
    for index, mean in enumerate(means):
        grad_weights[problem, index, lanes] = mean

    def replace_score_by_gradient(first: int, key: Array) -> None:
        weighted = [each * weights[problem, index] for index, each in enumerate(softmaxes(key))]
        grad = grad_mixed(key)
        mixed[key - first] = _add(weighted)
        table[key] = _add(w * (grad - mean) for w, mean in zip(weighted, means, strict=True)) * depth**-0.5

    # Sums over the queries would cross threads, so here the threads take a place along the depth instead.
    def sum_over_queries(first: int, key: Array) -> None:
        def terms(query: Array) -> list[Array]:
            row = tile * LANES + query
            return [
                q_rows[problem, row] * table[key, query],
                cotangent_rows[problem, row] * mixed[key - first, query],
            ]

        grad_k[problem, tile, key], grad_v[problem, tile, key] = _sums(min(queries, LANES), terms, [zero] * 2)

    for first in range(0, keys, mixed.shape[0]):
        for work in (replace_score_by_gradient, sum_over_queries):
            pl.loop(first, min(first + mixed.shape[0], keys))(functools.partial(work, first))
    _mix_rows(grad_q, lambda key: table[key], k, problem, lanes, zero)


def _columns(x: Array) -> Array:
    return pad_to(x.swapaxes(1, 2), round_up(x.shape[1], LANES))


def _floats(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.float32)


@by_head
def forward(q: Array, k: Array, v: Array, weights: Array, counts: Sequence[int], target: Target) -> Array:
    q, k, v = (x.astype(jnp.float32) for x in (q, k, v))
    columns = _columns(q)
    [out] = on_mosaic_gpu(
        functools.partial(_forward_kernel, counts),
        target,
        out_shape=[_floats(*columns.shape)],
        grid=(len(q), columns.shape[2] // LANES),
        scratch=[(k.shape[1], LANES)],
    )(columns, k, v, weights)
    return out.swapaxes(1, 2)[:, : q.shape[1]]


@by_head
def backward(
    q: Array, k: Array, v: Array, weights: Array, cotangent: Array, counts: Sequence[int], target: Target
) -> Sequence[Array]:
    q, k, v, cotangent = (x.astype(jnp.float32) for x in (q, k, v, cotangent))
    (problems, queries, depth), keys = q.shape, k.shape[1]
    length = round_up(queries, LANES)
    share = _floats(problems, length // LANES, keys, LANES)
    grad_q, *shares, grad_weights = on_mosaic_gpu(
        functools.partial(_backward_kernel, counts, queries),
        target,
        out_shape=[_floats(problems, depth, length), share, share, _floats(*weights.shape, length)],
        grid=(problems, length // LANES),
        scratch=[(keys, LANES), (min(keys, target.shared_bytes // _KEY_BYTES - keys), LANES)],
    )(_columns(q), k, v, weights, _columns(cotangent), *(pad_to(x, length, LANES) for x in (q, cotangent)))
    grad_k, grad_v = (share.sum(1)[..., :depth] for share in shares)
    return grad_q.swapaxes(1, 2)[:, :queries], grad_k, grad_v, grad_weights.sum(2)


def refusal(q: Array, k: Array, counts: Sequence[int], target: Target) -> str | None:
    most_keys = target.shared_bytes // _KEY_BYTES * _MOST_SPANS // (_MOST_SPANS + 1)
    if k.shape[1] > most_keys or k.shape[3] > _MOST_DEPTH:
        return f"it takes at most {most_keys} keys of depth {_MOST_DEPTH} on this card"
    return None
