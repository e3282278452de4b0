import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtsad.layers.attention import SelfAttention, attend

RANDOM = np.random.default_rng(0)
Q, K, V, WEIGHTS = (
    RANDOM.standard_normal(shape, np.float32)
    for shape in [(2, 5, 3, 4), (2, 7, 3, 4), (2, 7, 3, 6), (2, 5, 3, 6)]
)


def textbook(q, k, v, mask):
    weights = jax.nn.softmax(jnp.einsum("bqhd,bkhd->bhqk", q, k) / 2, where=mask)
    return jnp.einsum("bhqk,bkhd->bqhd", weights, v)


def outputs_and_gradients(function, mask, *inputs):
    """The plain call, the call under differentiation, and the gradients."""

    @jax.jit
    def run(*inputs):
        output, pull_back = jax.vjp(lambda *parts: function(*parts, mask), *inputs)
        return function(*inputs, mask), output, *pull_back(WEIGHTS.astype(output.dtype))

    return run(*inputs)


# With keys twice as many as a head is deep, the gradient's products take another form.
MANY_KEYS = [np.concatenate([part, part[:, ::-1] / 2], 1) for part in (K, V)]


@pytest.mark.parametrize(
    ("mask", "k", "v"),
    [(None, K, V), (np.arange(7) % 3 > 0, K, V), (np.tri(5, 7, dtype=bool), K, V), (None, *MANY_KEYS)],
)
def test_values_and_gradients_match_the_textbook_form(mask, k, v):
    ours, wanted = (outputs_and_gradients(function, mask, Q, k, v) for function in (attend, textbook))
    for first, second in zip(ours, wanted, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-5)


def test_huge_logits_stay_finite():
    assert all(np.isfinite(part).all() for part in outputs_and_gradients(attend, None, 1e6 * Q, 1e6 * K, V))


def test_bfloat16_keeps_its_type_and_stays_close():
    ours = outputs_and_gradients(attend, None, *(part.astype(jnp.bfloat16) for part in (Q, K, V)))
    for first, second in zip(ours, outputs_and_gradients(textbook, None, Q, K, V), strict=True):
        assert first.dtype == jnp.bfloat16
        np.testing.assert_allclose(np.float32(first), second, atol=0.06)


@pytest.mark.parametrize("depth", [4, 12])
def test_self_attention_is_its_projections_around_the_textbook_form(depth):
    layer, x = SelfAttention(3, depth), RANDOM.standard_normal((2, 7, 6), np.float32)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), x)["params"]
    params = jax.tree.map(lambda leaf: RANDOM.normal(0, 0.5, leaf.shape).astype(np.float32), shapes)

    def plain(params, x):
        qkv = x @ params["qkv"]["kernel"] + params["qkv"]["bias"]
        mixed = jax.nn.dot_product_attention(*jnp.split(qkv.reshape(2, 7, 9, depth), 3, 2))[:, 2:5]
        return mixed.reshape(2, 3, -1) @ params["out"]["kernel"] + params["out"]["bias"]

    def ours(params, x):
        return layer.apply({"params": params}, x, tokens=slice(2, 5))

    def with_gradients(function):
        return jax.jit(jax.value_and_grad(lambda *both: jnp.sin(function(*both)).sum(), (0, 1)))(params, x)

    chex.assert_trees_all_close(with_gradients(ours), with_gradients(plain), atol=1e-4)
