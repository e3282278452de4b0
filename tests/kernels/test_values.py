"""One suite for every implementation."""

import functools
import pathlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtsad_kernels import offset_subtraction, topk_attention
from jaxtsad_kernels.cases import nearest_case, offset_case, topk_case, with_gradients
from jaxtsad_kernels.check import TOLERANCES, largest_error

ORACLE = pathlib.Path(__file__).parents[1] / "oracle" / "operators.npz"
OFFSET, TOPK = offset_case(20, 3), topk_case(9, 16, heads=2, depth=4)


@functools.cache
def reference(case_reference, **settings):
    return jax.jit(with_gradients(functools.partial(case_reference, **settings)))


def assert_close(results, expected):
    for result, value in zip(results, expected, strict=True):
        np.testing.assert_allclose(result, value, rtol=1e-5, atol=1e-5)


def assert_agrees_with_ties(case, batch, options, **settings):
    """Small whole numbers tie all the time."""
    ours = jax.jit(with_gradients(functools.partial(case.operator, **options, **settings)))
    for seed, spread in enumerate([0, 1, 1, 2, 2, 5]):
        random, shapes = np.random.default_rng(seed), case.batched_shapes(batch)
        arrays = [random.integers(-spread, spread + 1, shape).astype("float32") for shape in shapes]
        arrays = [random.normal(size=shapes[0]).astype("float32"), *arrays]
        for result, value in zip(ours(*arrays), reference(case.reference, **settings)(*arrays), strict=True):
            np.testing.assert_allclose(result, value, atol=2e-5 * max(np.abs(value).max(), 1))


@pytest.mark.parametrize(
    ("name", "case", "inputs", "settings"),
    [
        ("offset_d30", OFFSET, "a b", {"reach": 30}),
        ("offset_ties_d3", OFFSET, "a b", {"reach": 3}),
        ("topk_self", TOPK, "q k v weights", {}),
        ("topk_memory", TOPK, "q k v weights", {}),
    ],
)
def test_values_and_gradients_match_the_authors(name, case, inputs, settings, options):
    with np.load(ORACLE) as oracle:
        arrays = [oracle[f"{name}/{key}"] for key in ("cotangent", *inputs.split())]
        expected = [oracle[f"{name}/out"], *(oracle[f"{name}/grad_{key}"] for key in inputs.split())]
    operator = functools.partial(case.operator, **settings, **options)
    assert_close(jax.jit(with_gradients(operator))(*arrays), expected)


@pytest.mark.parametrize(
    ("batch", "rows", "channels", "reach"),
    [(3, 67, 55, 5), (2, 7, 3, 30), (1, 1, 1, 2)],
    ids=["several tiles", "reach beyond the window", "one cell"],
)
def test_offset_with_ties_and_odd_sizes(batch, rows, channels, reach, options):
    assert_agrees_with_ties(offset_case(rows, channels), batch, options, reach=reach)


@pytest.mark.parametrize(
    ("sizes", "ratios"),
    [((131, 19, 3, 5), (0.01, 0.5, 1.0)), ((1, 1, 1, 1), (0.67, 0.75, 0.8))],
    ids=["several tiles", "one key"],
)
def test_topk_with_ties_and_odd_sizes(sizes, ratios, options):
    assert_agrees_with_ties(topk_case(*sizes), 2, options, ratios=ratios)


def test_offset_ties_go_to_no_shift_then_later_rows_then_earlier_rows(options):
    b = np.array([[-1, 1, -1], [1, 5, 5], [-1, -1, 5], [-1, 1, 5]], "float32")
    out = offset_subtraction(np.zeros_like(b), b, reach=2, **options)
    np.testing.assert_array_equal(out[1], [-1, 1, 1])


def test_topk_thresholds_are_exact_and_ties_are_all_kept(options):
    """With one-hot values, the output shows the keys that were kept."""
    above = np.nextafter(np.float32(1), np.float32(2))
    scores = np.array(
        [
            [1, above, 1, above],
            [-1, -above, -above, -1],
            [3, 2, 2, 1],
            [0, -0.0, -1, 1],
            [1e-30, 0, 2e-30, 0],
        ],
        "float32",
    )
    identity = np.eye(4, dtype="float32")[:, None]
    out = topk_attention(scores[:, None], identity, identity, ratios=(0.5,), **options)
    kept = [[0, 1, 0, 1], [1, 0, 0, 1], [1, 1, 1, 0], [1, 1, 0, 1], [1, 0, 1, 0]]
    np.testing.assert_array_equal(out[:, 0] > 0, kept)


@pytest.mark.parametrize("case", [OFFSET, TOPK, nearest_case(5, 9, 2)], ids=["offset", "topk", "nearest"])
def test_bfloat16_under_vmap(case, options):
    exact = [case.inputs(4, seed=1)[0], *case.inputs(4)]
    axes = [0 if len(shape) > 1 else None for shape in case.shapes]
    operator = jax.vmap(functools.partial(case.operator, **options), axes)
    results = jax.jit(with_gradients(operator))(*(x.astype(jnp.bfloat16) for x in exact))
    assert all(result.dtype == jnp.bfloat16 for result in results)
    assert largest_error(results, reference(case.reference)(*exact)) < TOLERANCES["bfloat16"]


@pytest.mark.parametrize("case", [OFFSET, TOPK], ids=["offset", "topk"])
def test_forward_mode_directly_and_as_the_transpose_of_reverse_mode(case):
    arrays, tangents = tuple(case.inputs(2)), tuple(case.inputs(2, seed=1))

    def transposed(function):
        output, pull_back = jax.vjp(function, *arrays)
        return jax.linear_transpose(pull_back, output)(tangents)[0]

    operator = jax.vmap(case.operator, [0 if x.ndim > 1 else None for x in arrays])
    results = jax.jit(lambda: [jax.jvp(operator, arrays, tangents)[1], transposed(operator)])()
    assert_close(results, [jax.jit(lambda: jax.jvp(case.reference, arrays, tangents)[1])()] * 2)
