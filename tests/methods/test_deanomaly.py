import pathlib

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.deanomaly import METHOD
from jaxtsad.methods.deanomaly.addiff import ADDiff, sigma_mask
from jaxtsad.methods.deanomaly.decomposition import decompose, moving_average, robust_stl
from jaxtsad.methods.deanomaly.one_shot_stl import one_shot_stl
from jaxtsad.methods.deanomaly.retsdec import GraphAttention, fourier_matrix, pooling_matrix
from tests.methods.tiny import tiny_config

ORACLE = pathlib.Path(__file__).parents[1] / "oracle" / "operators.npz"
KEY = jax.random.key(0)


def shapes(config, channels=3):
    return jax.eval_shape(lambda: METHOD.init(config, KEY, channels))


def random_like(tree):
    random = np.random.default_rng(0)
    return jax.tree.map(lambda leaf: random.normal(0, 0.3, leaf.shape).astype(np.float32), tree)


def window_of(values):
    return Rows(values, np.ones(values.shape, bool), None, None)


def test_the_decomposition_matches_the_authors():
    oracle, model = np.load(ORACLE), jaxtsad.get_config("deanomaly", "paper").model
    trend, seasonal = jax.jit(jax.vmap(lambda x: decompose(model, x)))(oracle["decompose/x"])
    np.testing.assert_allclose(trend, oracle["decompose/trend"], atol=1e-5)
    np.testing.assert_allclose(seasonal, oracle["decompose/seasonal"], atol=1e-5)


def test_the_folded_memory_gives_what_the_projections_do():
    config = frozen(jaxtsad.get_config("deanomaly", "fast"))
    variables, values = {"params": random_like(shapes(config)["addiff"])}, random_like(np.zeros((30, 3)))

    def predict(kernels):
        network = ADDiff(config.model, 3, kernels=kernels)
        return jax.jit(lambda: network.apply(variables, values, values > 0, 7, method="predict"))

    folded, projected = predict(None), predict("xla")
    assert ["topk.weights" in str(each.trace().jaxpr) for each in (folded, projected)] == [True, False]
    np.testing.assert_allclose(folded(), projected(), atol=1e-5)


def test_robust_stl_leaves_a_spike_in_the_remainder_and_a_constant_alone():
    rows = np.arange(70)
    clean = np.stack([0.05 * rows + np.sin(2 * np.pi * rows / 7), np.full(70, 2)], 1).astype(np.float32)
    values = clean.copy()
    values[30, 0] += 20
    robust, plain = jax.jit(lambda x: (sum(robust_stl(x, 21, 7)), sum(moving_average(x, (21,), 7))))(values)
    assert np.abs(robust - clean).max() < 0.1 and np.abs(plain - clean).max() > 1


def seasonal_steps():
    """A season on a level that jumps at row 50, and a constant."""
    rows = np.arange(100)
    trend = np.stack([4.0 * (rows >= 50), np.full(100, 2)], 1).astype(np.float32)
    return trend, trend + np.float32([1, 0]) * np.sin(2 * np.pi * rows / 7, dtype=np.float32)[:, None]


def decomposed(kind, values):
    model = frozen(jaxtsad.get_config("deanomaly", overrides={"model.decomposition": kind})).model
    return jax.jit(lambda values: decompose(model, values))(values)


def test_fast_robust_stl_follows_a_jump_and_leaves_a_spike():
    trend, clean = seasonal_steps()
    values = clean.copy()
    values[20, 0] += 10
    found, plain = (decomposed(kind, values) for kind in ("fast_robust_stl", "moving_average"))
    assert np.abs(found[0] - trend).max() < 1 < 1.5 < np.abs(plain[0] - trend).max()
    assert (values - sum(found))[20, 0] > 8 and np.abs(sum(found) - clean).mean() < 0.1


def test_one_shot_stl_reads_no_later_row_and_finds_the_new_level():
    trend, values = seasonal_steps()
    split = jax.jit(lambda rows: one_shot_stl(rows, trend[0], (values - trend)[:7]))
    whole, start = split(values), split(values[:60])
    np.testing.assert_allclose(np.stack(whole)[:, :60], start, atol=1e-5)
    np.testing.assert_allclose(whole[0][:50], trend[:50], atol=1e-4)
    assert np.abs(sum(whole) - values)[85:].max() < 0.2 and np.abs(whole[0] - trend)[85:].max() < 2


@pytest.mark.parametrize("rows", [2, 7, 10])
def test_the_fourier_and_pooling_matrices_suit_any_window(rows):
    fourier, x = fourier_matrix(rows), np.random.default_rng(0).normal(size=rows)
    np.testing.assert_allclose(fourier @ fourier.T, np.eye(rows), atol=1e-6)
    if rows > 2:
        first = np.fft.rfft(x)[1] * (2 / rows) ** 0.5
        np.testing.assert_allclose((fourier @ x)[1:3], [first.real, first.imag], atol=1e-6)
    pooling = pooling_matrix(rows, 5)
    np.testing.assert_allclose(pooling.sum(1), 1, rtol=1e-6)
    assert pooling.any(0).all()


def test_the_mask_hides_what_lies_beyond_three_sigmas_and_nothing_of_a_constant():
    remainder = np.stack([np.resize([1.0, -1.0], 50), np.zeros(50)], 1)
    remainder[[7, 20], 0] = 6, -3
    assert np.argwhere(~sigma_mask(remainder, 3)).tolist() == [[7, 0]]


def test_a_channel_hears_only_its_neighbours_and_the_graph_learns():
    layer, x = (
        GraphAttention(4, 1.0, np.float32),
        np.random.default_rng(0).standard_normal((6, 3), np.float32),
    )
    params = random_like(jax.eval_shape(layer.init, KEY, x, None)["params"])
    params["edges"] = np.array([[-1, 1, -1], [-1, -1, -1], [1, 1, 1]], np.float32)
    jacobian = jax.jit(jax.jacobian(lambda x: layer.apply({"params": params}, x, None)))(x)
    np.testing.assert_array_equal(np.asarray(jacobian).any((0, 2)), [[1, 1, 0], [0, 1, 0], [1, 1, 1]])
    gradient = jax.jit(jax.grad(lambda params: layer.apply({"params": params}, x, KEY).sum()))(params)
    np.testing.assert_array_equal(gradient["edges"] != 0, ~np.eye(3, dtype=bool))


def test_each_switch_of_tables_3_and_4_changes_the_computation():
    def traced(overrides):
        config = frozen(tiny_config("deanomaly", overrides))
        window = window_of(np.zeros((config.window, 3), np.float32))
        params = shapes(config)
        assert [phase.moves[0] for phase in METHOD.phases(config)] == sorted(params, reverse=True)
        return str(jax.make_jaxpr(lambda params: METHOD.residuals(config, params, window, KEY))(params))

    off = ("revise", "graph", "frequency", "guidance", "fusion", "memory", "topk", "focus")
    switches = [{f"model.{name}": False} for name in off] + [{}, {"model.predicts": "noise"}]
    switches += [{"model.decomposition": kind} for kind in ("stl", "fast_robust_stl", "one_shot_stl", "none")]
    switches += [{"score.start": "noise"}]
    assert len({traced(switch) for switch in switches}) == len(switches)


def test_the_components_sum_to_the_window():
    config = frozen(tiny_config("deanomaly"))
    values = np.random.default_rng(0).standard_normal((config.window, 3), np.float32)
    parts = jax.jit(lambda params: METHOD.components(config, params, window_of(values), KEY))(
        random_like(shapes(config))
    )
    assert set(parts) == {"trend", "seasonal", "remainder"}
    np.testing.assert_allclose(sum(parts.values()), values, atol=1e-5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.heads": 3}, "multiple of model.heads"),
        ({"model.ratios": ()}, "model.ratios must hold"),
        ({"model.trend_kernels": ()}, "model.trend_kernels must hold"),
    ],
)
def test_settings_that_cannot_work_are_refused(overrides, message):
    with pytest.raises(jaxtsad.InputError, match=message):
        jaxtsad.get_config("deanomaly", overrides=overrides)
