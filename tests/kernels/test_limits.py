"""No kernel asks a card for more than it has."""

import math
from unittest import mock

import jax
import jax.numpy as jnp
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxtsad_kernels import dispatch, launch, target
from jaxtsad_kernels.cases import nearest_case, offset_case, topk_case
from jaxtsad_kernels.dispatch import Call, choose, load
from tests.kernels.test_lowering import kernels_in, lower

# Compute capability and bytes of shared memory a block, apart from the table under test.
CARDS = {"A100": (8.0, 166_912), "H100": (9.0, 232_448), "B200": (10.0, 232_448), "12.0": (12.0, 101_376)}
GRID = (2**31 - 1, 65_535, 65_535)
CUDA = target.Target("cuda", partitioned=False, interpret=False)

pytestmark = pytest.mark.filterwarnings("ignore:The Pallas Triton backend is deprecated")


def on(card):
    return mock.patch.object(target, "_compute_capability", lambda: CARDS[card][0])


def launches(operator, setting, shapes):
    """The kernel that `auto` takes, and the grid and bytes of scratch of each launch, gradients included."""
    call, asked = Call(f"jaxtsad_kernels.{operator}", setting, (), None, False), []
    arrays = [jax.ShapeDtypeStruct(shape, "float32") for shape in shapes]

    def record(kernel, *, grid, out_shape, scratch_shapes=(), **layout):
        asked.append((grid, sum(4 * math.prod(table.shape) for table in scratch_shapes)))
        return lambda *inputs: jax.tree.map(lambda out: jnp.zeros(out.shape, out.dtype), out_shape)

    name = choose(call, CUDA, arrays)
    if name != "xla":
        module, statics = load(call, name), (setting, CUDA._replace(interpret=True))
        with mock.patch.object(launch, "_pallas_call", record):
            jax.eval_shape(lambda *arrays: module.forward(*arrays, *statics), *arrays)
            if operator != "nearest":
                jax.eval_shape(lambda *arrays: module.backward(*arrays, arrays[0], *statics), *arrays)
        assert asked
    return name, asked


def assert_within_limits(operator, setting, shapes):
    for card, (_, shared_bytes) in CARDS.items():
        with on(card):
            name, asked = launches(operator, setting, shapes)
        for grid, scratch in asked:
            assert scratch <= shared_bytes, card
            if name == "triton" and grid[1] > GRID[1]:  # Pallas folds it, as a test below shows.
                grid = (math.prod(grid),)
            assert all(0 < size <= most for size, most in zip(grid, GRID, strict=False)), card


def sizes(most):
    return st.integers(1, 300) | st.integers(1, most)


few = settings(max_examples=12, deadline=None, derandomize=True, database=None)


@few
@given(sizes(1000), sizes(2**20), sizes(100), st.integers(0, 200))
@example(1, 2**20, 1, 30)
def test_offset_subtraction(batch, rows, channels, reach):
    assert_within_limits("offset", reach, [(batch, rows, channels)] * 2)


@few
@given(sizes(1000), sizes(2**24), sizes(400), st.integers(1, 4), st.integers(1, 70))
@example(128, 100, 100, 4, 32)
@example(1, 2**24, 132, 1, 64)
@example(1, 1, 133, 1, 1)
@example(1, 1, 302, 1, 1)
@example(1, 1, 303, 1, 1)
def test_topk_attention(batch, queries, keys, heads, depth):
    shapes = topk_case(queries, keys, heads, depth).batched_shapes(batch)[:3]
    assert_within_limits("topk", (1, keys), [*shapes, (batch, 2)])


@few
@given(sizes(1000), sizes(2**24), sizes(2**16), st.integers(1, 70))
@example(1, 2**24, 1, 1)
def test_nearest_windows(batch, queries, keys, depth):
    assert_within_limits("nearest", None, nearest_case(queries, keys, depth).batched_shapes(batch))


@pytest.mark.parametrize(("card", "keys"), [("12.0", 100), ("12.0", 132), ("H100", 302)])
def test_mosaic_gpus_own_count_of_shared_memory_agrees(card, keys):
    from jax.experimental.mosaic.gpu.core import artificial_shared_memory_limit

    with on(card), artificial_shared_memory_limit(CARDS[card][1]):
        assert kernels_in(lower(topk_case(5, keys, heads=1, depth=4), "cuda")) == {"mosaic_gpu": 2}


def test_triton_folds_a_long_grid_into_its_first_axis():
    text = lower(offset_case(8 * 70_000, 1), "cuda", implementation="triton")
    assert "grid_x = 70000 : i32, grid_y = 1 : i32" in text


def test_a_shape_that_fits_no_kernel_takes_xla_with_one_note(caplog):
    dispatch._note_once.cache_clear()
    with on("12.0"):
        for queries in (4, 5):
            assert not kernels_in(lower(topk_case(queries, 140, heads=1, depth=4), "cuda"))
    (note,) = [record.message for record in caplog.records if record.name == "jaxtsad_kernels"]
    assert "runs in XLA" in note and "at most 132 keys" in note
