"""The forms that an accelerator is given compute what the CPU's do. Here both run on the CPU."""

import functools

import chex
import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.api.fitting import prepare
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.registry import get_method
from jaxtsad.scoring.residuals import observed_residuals
from jaxtsad.training.data import window_at
from jaxtsad.training.step import start_phase, train_step
from jaxtsad_kernels.platforms import per_platform, tracing_for
from tests.methods.tiny import tiny_config
from tests.toy import TOY, waves

PAPERS = ("d3r", "imdiffusion", "ddmt", "deanomaly", "diffusion_ae")
KEY = jax.random.key(0)


def shaken(params):
    """No weight is zero or one, so that every path counts."""
    random = np.random.default_rng(0)
    return jax.tree.map(lambda x: x + random.normal(0, 0.1, x.shape).astype(x.dtype), params)


def in_form(platform, function, *arguments):
    with tracing_for(platform):
        return jax.jit(function)(*arguments)


def assert_close(actual, expected):
    largest = max(np.abs(leaf).max() for leaf in jax.tree.leaves(expected))
    chex.assert_trees_all_close(actual, expected, rtol=1e-3, atol=2e-5 * largest)


@pytest.mark.parametrize("platform", ["tpu", pytest.param("cuda", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PAPERS)
def test_a_network_has_the_losses_gradients_and_residuals_of_its_cpu_form(name, platform):
    method, config = get_method(name), tiny_config(name)
    prepared, config = prepare(method, config, waves(600)), frozen(config)

    def outcomes(params, rows):
        windows = jax.vmap(lambda start: window_at(rows, start, config.window))(np.array([3, 77]))
        keys = jax.random.split(KEY)

        def total(params):
            losses = (
                functools.partial(phase.loss, config, params, epoch=0.0) for phase in method.phases(config)
            )
            return sum(jax.vmap(loss)(windows, keys).sum() for loss in losses)

        residuals = jax.vmap(functools.partial(method.residuals, config, params))(windows, keys)
        return *jax.value_and_grad(total)(params), residuals

    arguments = outcomes, shaken(prepared.params), prepared.data.rows
    for actual, expected in zip(in_form(platform, *arguments), in_form("cpu", *arguments), strict=True):
        assert_close(actual, expected)


@pytest.mark.parametrize("healthy", [True, False])
def test_a_train_step_moves_the_weights_as_a_cpus_does(healthy):
    config = frozen(jaxtsad.get_config(TOY))
    prepared, phase = prepare(TOY, jaxtsad.get_config(TOY), waves(600)), TOY.phases(config)[0]
    state = start_phase(config, phase, shaken(prepared.params), KEY)._replace(healthy=np.bool_(healthy))
    arguments = functools.partial(train_step, config, phase), state, prepared.data
    after = in_form("tpu", *arguments)
    chex.assert_trees_all_close(after, in_form("cpu", *arguments), rtol=1e-5, atol=1e-7)
    assert after[0].step == healthy


def test_a_train_step_that_is_lowered_for_an_accelerator_convolves_natively():
    method, config = get_method("diffusion"), tiny_config("diffusion")
    prepared, config = prepare(method, config, waves(600)), frozen(config)
    (phase,) = method.phases(config)
    state = jax.eval_shape(functools.partial(start_phase, config, phase), prepared.params, KEY)
    traced = jax.jit(functools.partial(train_step, config, phase)).trace(state, prepared.data)
    text = traced.lower(lowering_platforms=("tpu",)).as_text()
    assert "stablehlo.convolution" in text and "inlineable" not in text


@pytest.mark.parametrize("name", ["ddmt", "diffusion"])
def test_a_tpu_gets_attention_kernels_unless_an_export_needs_xla(name):
    def exported(kernels, batch):
        method, config = get_method(name), frozen(tiny_config(name, {"compute.kernels": kernels}))
        params = jax.eval_shape(lambda: method.init(config, KEY, 3))
        fields = [((3,), "float32"), ((3,), "bool"), ((5,), "float32"), ((), "int32")]
        windows = Rows(*(jax.ShapeDtypeStruct((batch, config.window, *tail), kind) for tail, kind in fields))
        residuals = jax.vmap(functools.partial(observed_residuals, method, config), (None, 0, None))
        return jax.export.export(jax.jit(per_platform(residuals)), platforms=["tpu"])(params, windows, KEY)

    assert "tpu_custom_call" in exported("auto", 2).mlir_module()
    assert "tpu_custom_call" not in exported("xla", *jax.export.symbolic_shape("batch")).mlir_module()
