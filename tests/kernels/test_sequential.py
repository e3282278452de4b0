"""The operators that run along a series: the block recurrence, the phase-locked loop and the sliding rank."""

import functools

import jax
import numpy as np
import pytest

from jaxtsad_kernels import block_recurrence, phase_locked_loop, sliding_rank
from jaxtsad_kernels.cases import recurrence_case, with_gradients
from jaxtsad_kernels.platforms import tracing_for


def keywords(implementation):
    return {"implementation": implementation, "interpret": implementation != "xla"}


def clipped_mean(constants, state, sum_rows):
    (pull,) = sum_rows(lambda rows: [(rows - state[0]).clip(-1, 1)])
    return [state[0] + constants[0] * pull, state[1] + 1]


@pytest.mark.parametrize("implementation", ["xla", "mosaic_tpu", "triton"])
def test_a_recurrence_goes_on_across_groups_of_blocks_and_tiles_of_columns(implementation):
    random = np.random.default_rng(0)
    blocks, rates = np.float32(2 * random.normal(size=(70, 32, 130))), np.float32(random.random(130) / 50)
    expected = [np.stack([blocks[0, 0], np.zeros(130, np.float32)])]
    for block in blocks[:-1]:
        centre, count = expected[-1]
        expected.append(np.stack([centre + rates * (block - centre).clip(-1, 1).sum(0), count + 1]))
    states = block_recurrence(clipped_mean, blocks, expected[0], rates[None], **keywords(implementation))
    np.testing.assert_allclose(states, expected, atol=1e-5)


def test_one_block_is_never_read():
    np.testing.assert_array_equal(
        block_recurrence(clipped_mean, *map(np.ones, [(1, 4, 3), (2, 3), (1, 3)])), 1
    )


def test_a_recurrence_has_the_gradients_of_its_scan_under_vmap():
    case = recurrence_case(3, 4, 2)
    arrays = [case.inputs(2, seed=1)[0], *case.inputs(2)]
    ours, plain = (jax.jit(with_gradients(form))(*arrays) for form in (case.operator, case.reference))
    np.testing.assert_allclose(ours, plain, atol=1e-5)
    assert ours[1].any()


@pytest.mark.parametrize("implementation", ["xla", "mosaic_tpu"])
@pytest.mark.parametrize(("bins", "days"), [(50, 1), (100, 3)])
def test_the_loop_locks_on_to_a_profile_that_runs_ahead(implementation, bins, days):
    def wave(places):
        return np.sin(2 * np.pi * places[..., None] / bins + np.arange(3))

    places = np.float32(np.arange(20 * 128).reshape(20, 128) * 0.7 % (bins * days))
    values = wave(places + 4.5)
    values[3, :, 1] = np.nan
    profile, steering = np.zeros((384, 3)), np.zeros((128, 3))
    profile[: bins * days], steering[:bins] = wave(np.arange(bins * days)), wave(np.arange(bins) + bins / 4)
    arrays = (
        values,
        places,
        profile,
        steering * bins / 2500,
        np.array([bins * days, bins]),
        np.array([1, 0.25]),
    )
    steps = phase_locked_loop(*arrays, clip=0.4, **keywords(implementation))
    assert steps[0, 0] == 1 and abs(steps[-1, 0] - 4.5) < 0.02
    np.testing.assert_allclose(steps[1:, 0], steps[:-1].sum(1), atol=1e-5)
    np.testing.assert_allclose(steps, phase_locked_loop(*arrays, clip=0.4), atol=1e-4)


@pytest.mark.parametrize("platform", ["cpu", "tpu"])
def test_a_sliding_rank_is_that_of_a_sort(platform, monkeypatch):
    monkeypatch.setattr("jaxtsad_kernels.quantile.xla.is_tiled", lambda target: platform == "cpu")
    values, windows = np.float32(np.random.default_rng(0).integers(-9, 9, 60) / 7), [(14, 9), (8, 3)]
    with tracing_for(platform):
        found = jax.jit(functools.partial(sliding_rank, windows=windows))(values.reshape(-1, 4))
    expected = [
        min(np.sort(values[end - rows : end])[rank] for rows, rank in windows) for end in range(16, 61, 4)
    ]
    np.testing.assert_array_equal(found, [np.nan] * 3 + expected)


def test_shapes_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match="equal columns"):
        block_recurrence(clipped_mean, np.ones((2, 2, 3)), np.ones((2, 4)), np.ones((1, 3)))
    with pytest.raises(ValueError, match="128 rows"):
        phase_locked_loop(*[np.ones((2, 2, 3))] * 6, clip=1)
    with pytest.raises(ValueError, match="each window in the values"):
        sliding_rank(np.ones((2, 2)), [(5, 0)])
