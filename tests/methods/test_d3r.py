import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.layers.attention import SelfAttention
from jaxtsad.methods.d3r import METHOD
from jaxtsad.methods.d3r.folded_attention import folded_self_attention
from jaxtsad.methods.d3r.method import loss, stable_labels
from tests.methods.tiny import tiny_config
from tests.toy import assert_same_tree

AUTHORS_PARAMETERS = 52_241_266
KEY = jax.random.key(0)


def shapes(config, channels):
    return jax.eval_shape(lambda: METHOD.init(frozen(config), KEY, channels))


def traced_loss(overrides):
    config = tiny_config("d3r", overrides)
    values = np.zeros((config.window, 3), np.float32)
    window = Rows(values, values == 0, np.zeros((config.window, 5), np.float32), None, values)
    return str(
        jax.make_jaxpr(lambda params: loss(frozen(config), params, window, KEY, 0.0))(shapes(config, 3))
    )


def test_the_paper_preset_has_the_authors_size():
    count = sum(leaf.size for leaf in jax.tree.leaves(shapes(jaxtsad.get_config("d3r", "paper"), 38)))
    assert count == AUTHORS_PARAMETERS - 2 * 512, "all but the last block's norm, which nothing reads"


def test_each_switch_of_table_3_changes_the_computation():
    off = ("temporal", "spatial", "time_attention", "data_attention", "retain_trend")
    switches = [{f"model.{name}": False} for name in off]
    switches += [{"model.reach": 0}, {"model.disturbance": 0}, {"model.bottleneck": "vae"}, {}]
    assert len({traced_loss(switch) for switch in switches}) == len(switches)


@pytest.mark.parametrize("switches", [{"model.blocks": 2}, {"model.bottleneck": "vae"}])
def test_some_rows_residuals_are_those_of_the_whole_window(switches):
    config, rows = frozen(tiny_config("d3r", switches)), np.array([0, 5, 5])
    values = np.random.default_rng(0).standard_normal((config.window, 5), np.float32)
    window = Rows(values, np.ones(values.shape, bool), values, None)

    @jax.jit
    def some_and_all():
        inputs = config, METHOD.init(config, KEY, 5), window, KEY
        return METHOD.residuals_of_rows(*inputs, rows), METHOD.residuals(*inputs)

    some, whole = some_and_all()
    np.testing.assert_allclose(some, whole[rows], atol=1e-5)


def test_a_block_needs_one_kind_of_attention():
    with pytest.raises(jaxtsad.InputError, match="cannot both be false"):
        tiny_config("d3r", {"model.temporal": False, "model.spatial": False})


@pytest.mark.parametrize(
    ("kind", "trend"), [("median", [1, 2, 2, 4, 3]), ("mean", [1, 4, 14 / 3, 16 / 3, 3])]
)
def test_the_stable_label_shrinks_its_window_at_the_ends(kind, trend):
    values = np.array([[0, 2, 10, 2, 4]], np.float32).T
    config = tiny_config("d3r", {"model.period": 3, "model.trend_filter": kind})
    np.testing.assert_allclose(stable_labels(config, values)[:, 0], values[:, 0] - trend, atol=1e-6)


def test_the_noise_step_changes_with_no_retraining_and_components_are_in_raw_units():
    values = 1000 + np.random.default_rng(0).normal(size=(200, 3))
    detector = jaxtsad.fit(values, config=tiny_config("d3r", {"train.steps": 0, "score.relative": False}))
    noisier = detector.with_settings({"score.noise_step": 900})
    assert noisier.threshold != detector.threshold
    result = detector.score(values)
    assert not np.allclose(noisier.score(values).scores, result.scores)
    parts = result.components
    np.testing.assert_allclose(
        ((values - parts["expected"]) / values.std(0)) ** 2, result.channel_scores, atol=1e-3
    )
    assert abs(parts["trend"].mean() - 1000) < 5 and abs(parts["stable"].mean()) < 5


def test_folded_attention_equals_plain_attention_with_its_gradients():
    plain, random = SelfAttention(heads=3, depth=5), np.random.default_rng(0)
    tokens = random.normal(size=(2, 7, 4)).astype(np.float32)
    params = jax.eval_shape(plain.init, KEY, tokens)["params"]
    params = jax.tree.map(lambda leaf: random.normal(0, 0.5, leaf.shape).astype(np.float32), params)

    def with_gradients(attention):
        def total(params, tokens):
            return jax.numpy.sin(jax.vmap(attention, (None, 0))(params, tokens)).sum()

        return jax.jit(jax.value_and_grad(total, (0, 1)))(params, tokens)

    folded = with_gradients(lambda params, x: folded_self_attention(params, x, 3, np.float32))
    assert_same_tree(folded, with_gradients(lambda params, x: plain.apply({"params": params}, x)), 1e-4)
