import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtsad.layers.attention import attend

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
