import jax
import numpy as np
import pytest

from jaxtsad.api.bench.flops import count_flops
from jaxtsad_kernels import topk_attention

MATRIX = np.ones((4, 4), np.float32)
PRODUCT = 2 * 4**3


def flops(function, *arguments, platform="cpu"):
    return count_flops(jax.make_jaxpr(function)(*arguments).jaxpr, platform)


def test_a_loop_counts_each_trip():
    assert flops(jax.jit(lambda x: jax.lax.fori_loop(0, 7, lambda _, y: y @ x + 1, x)), MATRIX) == 7 * PRODUCT


@pytest.mark.parametrize(("platform", "products"), [("cpu", 2), ("tpu", 1)])
def test_only_the_platforms_own_form_counts(platform, products):
    def forms(x):
        return jax.lax.platform_dependent(x, cpu=lambda x: x @ x @ x, default=lambda x: x @ x)

    assert flops(forms, MATRIX, platform=platform) == products * PRODUCT


def test_a_strided_convolution_costs_as_much_as_each_of_its_gradients():
    def total(image, kernel):
        return jax.lax.conv(image, kernel, (2, 2), "SAME").sum()

    image, kernel = np.ones((1, 3, 8, 8), np.float32), np.ones((5, 3, 3, 3), np.float32)
    forward = 2 * (5 * 4 * 4) * (3 * 3 * 3)
    assert flops(total, image, kernel) == forward
    assert flops(jax.grad(total, (0, 1)), image, kernel) == 3 * forward


def test_an_operator_counts_as_its_xla_form():
    tokens = np.ones((16, 2, 8), np.float32)
    assert flops(topk_attention, tokens, tokens, tokens, platform="tpu") == 2 * (2 * 2 * 16 * 16 * 8)
