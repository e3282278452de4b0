import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtsad_kernels import shallow_attention
from jaxtsad_kernels.cases import with_gradients
from jaxtsad_kernels.cpu import power_of_two


def arrays(batch, queries, keys, depth):
    """A cotangent, q, k and v, with two heads."""
    random = np.random.default_rng(0)
    return [random.standard_normal((batch, n, 2, depth), np.float32) for n in (queries, queries, keys, keys)]


def ours(q, k, v, tokens_last=False):
    if not tokens_last:
        return shallow_attention(q, k, v, scale=0.4)
    columns = (jnp.moveaxis(x, -3, -1) for x in (q, k, v))
    return jnp.moveaxis(shallow_attention(*columns, scale=0.4, tokens_last=True), -1, -3)


theirs = functools.partial(jax.nn.dot_product_attention, scale=0.4)


@pytest.mark.parametrize(
    ("sizes", "tokens_last"),
    [((6, 150, 130, 3), False), ((5, 200, 230, 2), True), ((2, 3, 1, 1), False), ((2, 5, 7, 30), True)],
    ids=["several tiles", "one a tile", "one key", "too deep to unroll"],
)
def test_values_and_gradients_are_those_of_jaxs_attention(sizes, tokens_last):
    functions = functools.partial(ours, tokens_last=tokens_last), theirs
    for result, value in zip(*(jax.jit(with_gradients(f))(*arrays(*sizes)) for f in functions), strict=True):
        np.testing.assert_allclose(result, value, atol=2e-5)


def test_it_has_a_forward_derivative_under_vmap():
    inputs = arrays(3, 4, 5, 2)[1:]
    results = [jax.jit(lambda f=f: jax.jvp(f, inputs, inputs))() for f in (jax.vmap(ours), theirs)]
    np.testing.assert_allclose(*results, atol=1e-5)


def test_huge_scores_choose_one_key_and_bfloat16_keeps_its_type():
    _, q, k, v = (x.astype(jnp.bfloat16) for x in arrays(2, 4, 5, 2))
    output = ours(q * 2**40, k, v)
    chosen = np.einsum("bqhd,bkhd->bqhk", np.float32(q), np.float32(k)).argmax(-1)
    assert output.dtype == jnp.bfloat16
    np.testing.assert_array_equal(output, np.take_along_axis(v, chosen[..., None], 1))


def test_the_quick_power_of_two_is_close_and_keeps_nan():
    x = np.linspace(-100, 0, 200_001, dtype=np.float32)
    np.testing.assert_allclose(jax.jit(power_of_two)(x), 2 ** x.astype(np.float64), rtol=3e-7)
    np.testing.assert_array_equal(jax.jit(power_of_two)(np.float32([-np.inf, -101, np.nan])), [0, 0, np.nan])


@pytest.mark.parametrize(
    ("keys", "scale", "cause"),
    [((5, 2, 4), 1, "same heads and depth"), ((0, 2, 3), 1, "one key"), ((5, 2, 3), 0, "scale")],
)
def test_bad_arguments_are_named(keys, scale, cause):
    with pytest.raises(ValueError, match=cause):
        shallow_attention(np.ones((4, 2, 3)), np.ones(keys), np.ones(keys), scale=scale)
