import flax.linen as nn
import jax
import numpy as np
import pytest

from jaxtsad.layers.dropout import Dropout
from jaxtsad.layers.embeddings import sinusoidal
from jaxtsad.layers.transformer import EncoderLayer

KEY = jax.random.key(0)


class TwoDropouts(nn.Module):
    @nn.compact
    def __call__(self, x, key):
        return Dropout(0.25)(x, key), Dropout(0.25)(x, key)


def test_dropout_keeps_the_mean_and_differs_between_layers():
    first, second = jax.jit(lambda key: TwoDropouts().apply({}, np.ones(50_000), key))(KEY)
    assert np.mean(first) == pytest.approx(1, abs=0.01)
    assert np.mean(first == 0) == pytest.approx(0.25, abs=0.01)
    assert np.mean((first == 0) & (second == 0)) == pytest.approx(0.25**2, abs=0.01)


def test_dropout_is_off_without_a_key():
    np.testing.assert_array_equal(TwoDropouts().apply({}, np.ones(100), None)[0], 1)


def test_sinusoidal_codes_have_sines_then_cosines():
    np.testing.assert_allclose(
        sinusoidal(np.array(2), 4), [*np.sin([2, 0.02]), *np.cos([2, 0.02])], rtol=1e-6
    )
    assert sinusoidal(np.arange(3), 5).shape == (3, 5)


def test_an_encoder_layer_ignores_masked_keys_and_normalises_its_output():
    layer, x = EncoderLayer(heads=2, depth=4, hidden=8), np.random.default_rng(0).normal(size=(6, 8))
    run = jax.jit(lambda x: layer.init_with_output(KEY, x, mask=np.arange(6) > 0)[0])
    output = run(x)
    np.testing.assert_allclose(output.std(-1), 1, atol=1e-3)
    np.testing.assert_allclose(run(x + 5 * np.eye(6, 1))[1:], output[1:], atol=1e-6)
    assert np.abs(run(x + 5 * np.eye(6, 1, -1))[2:] - output[2:]).max() > 0.01
