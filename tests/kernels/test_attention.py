import functools

import jax
import numpy as np
import pytest

from jaxtsad_kernels.attention import fused_attention
from jaxtsad_kernels.cases import with_gradients

# Problems, queries, keys, heads and depth.
SIZES = {
    "heads side by side": (3, 13, 11, 4, 8),
    "a last group that is not full": (2, 5, 9, 5, 32),
    "a depth that divides nothing": (2, 8, 16, 3, 5),
    "several tiles of queries": (3, 300, 505, 1, 16),
}


@pytest.mark.parametrize("implementation", ["xla", "mosaic_tpu"])
@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
def test_values_and_gradients_are_those_of_jaxs_attention(sizes, implementation):
    (problems, queries, keys, *of_heads), random = sizes, np.random.default_rng(0)
    arrays = [
        random.standard_normal((problems, n, *of_heads), np.float32) for n in (queries, queries, keys, keys)
    ]
    visible = random.random((problems, keys)) < 0.7 if keys % 2 else None
    options = {"implementation": implementation, "interpret": implementation != "xla"}
    ours = functools.partial(fused_attention, visible=visible, scale=0.4, **options)
    mask = None if visible is None else visible[:, None, None]
    theirs = functools.partial(jax.nn.dot_product_attention, mask=mask, scale=0.4)
    for result, value in zip(*(jax.jit(with_gradients(f))(*arrays) for f in (ours, theirs)), strict=True):
        np.testing.assert_allclose(result, value, atol=3e-5)


def test_keys_and_values_of_different_shapes_are_refused():
    with pytest.raises(ValueError, match="must have the shape"):
        fused_attention(np.ones((3, 2, 4)), np.ones((5, 2, 4)), np.ones((5, 2, 8)))
