import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtsad_kernels.cases import with_gradients
from jaxtsad_kernels.pixels import pixel_attention


def sum_of_heads(groups, q, k, v):
    heads = zip(jnp.split(k, groups, -1), jnp.split(v, groups, -1), strict=True)
    return sum(values @ jax.nn.softmax(keys.mT @ q, -2) for keys, values in heads)


@pytest.mark.parametrize("implementation", ["xla", "mosaic_tpu"])
@pytest.mark.parametrize(("keys", "groups"), [(13, 1), (16, 2)])
def test_values_and_gradients_are_those_of_a_sum_of_heads(keys, groups, implementation):
    random = np.random.default_rng(0)
    arrays = [random.standard_normal((3, 5, tokens), np.float32) for tokens in (11, 11, keys, keys)]
    options = {"implementation": implementation, "interpret": implementation != "xla"}
    ours = functools.partial(pixel_attention, groups=groups, **options)
    results = (jax.jit(with_gradients(f))(*arrays) for f in (ours, functools.partial(sum_of_heads, groups)))
    for result, value in zip(*results, strict=True):
        np.testing.assert_allclose(result, value, atol=2e-5)


def test_groups_must_divide_the_keys():
    with pytest.raises(ValueError, match="must divide the 7 keys"):
        pixel_attention(np.ones((2, 3)), np.ones((2, 7)), np.ones((2, 7)), groups=2)
