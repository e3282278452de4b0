import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtsad.layers.dense import Dense, affine
from jaxtsad.layers.normalisation import LayerNorm

KEY = jax.random.key(0)


def random(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


@pytest.mark.parametrize(
    ("ours", "flaxs"),
    [(Dense(5), nn.Dense(5)), (Dense(5, False), nn.Dense(5, False)), (LayerNorm(), nn.LayerNorm(1e-5))],
)
def test_a_layer_has_the_parameters_values_and_gradients_of_flaxs(ours, flaxs):
    x = random(2, 3, 4)
    chex.assert_trees_all_equal(ours.init(KEY, x), params := flaxs.init(KEY, x))
    params = jax.tree.map(lambda leaf: random(*leaf.shape), params)

    def value_and_gradients(layer):
        return jax.value_and_grad(lambda *inputs: jnp.sin(layer.apply(*inputs)).sum(), (0, 1))(params, x)

    chex.assert_trees_all_close(value_and_gradients(ours), value_and_gradients(flaxs), atol=1e-5)


@pytest.mark.parametrize(
    "axes", [(0, None, None), (1, None, None), (None, 0, None), (None, None, 0), (0, 0, 0)]
)
def test_any_argument_of_affine_can_be_mapped(axes):
    shapes = ((3, 4), (4, 5), (5,))
    arrays = [
        random(*(shape if axis is None else np.insert(shape, axis, 2)))
        for shape, axis in zip(shapes, axes, strict=True)
    ]

    def value_and_gradients(function):
        total = jax.value_and_grad(lambda *all: jnp.sin(jax.vmap(function, axes)(*all)).sum(), (0, 1, 2))
        return jax.jit(total)(*arrays)

    plain = value_and_gradients(lambda x, kernel, bias: x @ kernel + bias)
    chex.assert_trees_all_close(value_and_gradients(affine), plain, atol=1e-5)


def test_the_weights_gradient_under_vmap_takes_one_two_dimensional_product():
    gradient = jax.grad(lambda kernel, x: jax.vmap(affine, (0, None))(x, kernel).sum())
    equations = jax.make_jaxpr(gradient)(random(4, 5), random(2, 3, 4)).eqns
    *_, last = (equation for equation in equations if equation.primitive.name == "dot_general")
    assert sorted(operand.aval.shape for operand in last.invars) == [(6, 4), (6, 5)]


def test_a_wide_kernel_has_the_plain_gradient_in_both_modes():
    arrays = random(5, 256), random(256, 260) / 16, random(260)

    def derivatives(function):
        gradients = jax.grad(lambda *all: jnp.sin(function(*all)).sum(), (0, 1, 2))
        return jax.jit(lambda: (gradients(*arrays), jax.jvp(function, arrays, arrays)))()

    plain = derivatives(lambda x, kernel, bias: x @ kernel + bias)
    chex.assert_trees_all_close(derivatives(affine), plain, atol=1e-4)
