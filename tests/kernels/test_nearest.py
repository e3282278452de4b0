"""The nearest windows: one suite for every implementation."""

import functools

import jax
import numpy as np
import pytest

from jaxtsad_kernels import nearest_windows
from jaxtsad_kernels.nearest import reference

ONES = np.ones((5, 2), "float32")


def whole_numbers(seed, *shapes):
    """Their distances are exact, and tie all the time."""
    random = np.random.default_rng(seed)
    return [random.integers(-2, 3, shape).astype("float32") for shape in shapes]


@pytest.mark.parametrize(
    ("problems", "count", "length", "depth"), [(2, 131, 43, 3), (1, 2, 5, 1)], ids=["several tiles", "few"]
)
def test_ties_padding_and_a_traced_radius(problems, count, length, depth, options):
    queries, keys = whole_numbers(0, (problems, count, depth), (problems, length, depth))
    valid, asked, kept = np.arange(length) % 7 != 3, np.arange(count) - 40, 2 * np.arange(length) - 40
    padded = np.where(valid[:, None], keys, np.nan)
    search = functools.partial(nearest_windows, query_positions=asked, key_positions=kept, **options)
    for radius in (0, 1, 9, 60):
        allowed = valid & (abs(asked[:, None] - kept) >= radius)
        expected = reference.nearest_windows(queries, keys, allowed)
        np.testing.assert_array_equal(search(queries, padded, valid=valid, radius=radius), expected)


def test_a_small_distance_survives_large_values_and_a_hopeless_query_gets_no_key(options):
    keys = np.float32([[1000, 1000], [1000, 1000.5], [1000, 1000.25], [np.nan, 0]])
    queries = np.float32([[1000, 1000.25 + 2**-10], [np.nan, 0], [1e30, 0], [np.inf, 0]])
    distance, index = nearest_windows(queries, keys, **options)
    np.testing.assert_array_equal(distance, [2**-20, np.inf, np.inf, np.inf])
    np.testing.assert_array_equal(index, [2, -1, -1, -1])


@pytest.mark.parametrize(
    ("problems", "count", "length", "depth"), [(5, 1024, 20, 3), (2, 3, 20, 70)], ids=["in turn", "deep"]
)
def test_xla_beyond_the_cache(problems, count, length, depth):
    queries, keys = whole_numbers(1, (problems, count, depth), (length, depth))
    expected = jax.jit(reference.nearest_windows)(queries, keys)
    np.testing.assert_array_equal(nearest_windows(queries, keys), expected)


def test_derivatives_in_both_modes_under_vmap_are_zero_where_there_is_no_key():
    queries, keys, *tangents = whole_numbers(2, (2, 5, 3), (7, 3), (2, 5, 3), (7, 3))
    valid = np.array([[True] * 7, [False] * 7])

    @functools.partial(jax.jit, static_argnums=0)
    def derivatives(search):
        def distances(queries, keys):
            return jax.vmap(lambda own, allowed: search(own, keys, allowed)[0])(queries, valid)

        gradients = jax.vjp(distances, queries, keys)[1](queries[..., 0])
        return jax.jvp(distances, (queries, keys), tuple(tangents))[1], *gradients

    ours = derivatives(lambda queries, keys, valid: nearest_windows(queries, keys, valid=valid))
    for result, expected in zip(ours, derivatives(reference.nearest_windows), strict=True):
        np.testing.assert_allclose(result, expected, atol=1e-5)
    assert ours[0][0].any() and not ours[0][1].any()


def test_the_cpu_never_holds_all_distances():
    shapes = [jax.ShapeDtypeStruct((2, 4096, 4), "float32")] * 2
    memory = jax.jit(nearest_windows).lower(*shapes).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 4 * 4096 * 4096 / 50


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        (ONES[:, :1], {}, "queries, depth"),
        (ONES[:0], {}, "at least one key"),
        (ONES, {"valid": [True]}, "valid must"),
        (ONES, {"radius": 2}, "needs both"),
        (ONES, {"query_positions": ONES[:, 0], "key_positions": np.arange(5)}, "must be integers"),
    ],
)
def test_bad_arguments_are_named(keys, settings, message):
    with pytest.raises(ValueError, match=message):
        nearest_windows(ONES, keys, **settings)
