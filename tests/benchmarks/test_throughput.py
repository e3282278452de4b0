"""The benchmark's parts, and the causes of speed. Nothing here is timed."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtsad
from benchmarks.flops import product_flops
from jaxtsad.config.checking import flatten
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.fitting import prepare
from jaxtsad.methods.registry import get_method
from jaxtsad.scoring.programs import observed_residuals
from jaxtsad.scoring.runner import Windows
from jaxtsad.sharding import device_mesh
from jaxtsad.training.step import phase_programs
from tests.methods.tiny import tiny_config
from tests.toy import TOY, fit_toy, waves


def test_flops_are_counted_through_loops():
    def chain(x):
        return jax.lax.scan(lambda x, _: (x @ jnp.ones((4, 4)), None), x, length=7)[0]

    assert product_flops(chain, jnp.ones((3, 4))) == 7 * 2 * 3 * 4 * 4


def pass_flops(name):
    """The matrix-product FLOPs of one network pass over one window, at paper size."""
    method, config, key = get_method(name), jaxtsad.get_config(name, "paper"), jax.random.key(0)
    params = jax.eval_shape(lambda: method.init(frozen(config), key, 38))
    values = np.zeros((config.window, 38), np.float32)
    window = Rows(values, values == 0, values[:, :5], np.arange(config.window))
    residuals = functools.partial(observed_residuals, method, frozen(config))
    flops = product_flops(residuals, params, window, key, np.arange(config.score.stride))
    return flops / {"d3r": 1, "imdiffusion": 100, "ddmt": 500}[name]


@pytest.mark.parametrize(("name", "authors"), [("d3r", 9.4e9), ("imdiffusion", 2.6e9), ("ddmt", 0.36e9)])
def test_a_pass_does_less_arithmetic_than_the_authors(name, authors):
    assert authors / 4 < pass_flops(name) < 0.9 * authors


def test_an_update_copies_no_large_weights():
    config, mesh = tiny_config("ddmt", {"model.width": 64, "model.hidden": 1000}), device_mesh()
    prepared = prepare(method := get_method("ddmt"), config, waves(600))
    programs = phase_programs(method, frozen(config), 1, mesh)
    state = jax.eval_shape(programs.start, prepared.params, np.zeros(2, np.uint32))
    program = programs.advance.lower(state, prepared.data).compile().as_text()
    assert "f32[64,1000]" in program and not re.search(r"f32\[64,1000\]\S* copy\(", program)


def test_the_scorers_working_memory_is_a_tile_not_all_windows():
    runner = fit_toy(waves(600), {"train.steps": 0, "window": 64}, TOY)._runner
    rows = Rows(
        np.zeros((1, 3), np.float32),
        np.ones((1, 3), bool),
        np.zeros((1, 5), np.float32),
        np.zeros(1, np.int32),
    )
    lanes, _ = runner.lanes(rows, Windows(*np.zeros((3, 1), int)))
    compiled = runner.program.lower(runner.params, lanes, runner.key_data, np.int32(1)).compile()
    all_windows = runner.tiles * runner.tile * 64 * 3 * 4
    assert compiled.memory_analysis().temp_size_in_bytes < all_windows / 2


@pytest.mark.parametrize("name", ["d3r", "imdiffusion", "ddmt", "deanomaly", "diffusion", "diffusion_ae"])
def test_each_twin_agrees_scores_and_trains(name):
    torch = pytest.importorskip("torch")
    from benchmarks.contestants import Contest

    folded = {"model.blocks": 2, "model.depth": 16} if name == "d3r" else {}
    # Tiny sizes, with the paper's switches: a twin has no ablations.
    sizes = {key: value for key, value in flatten(tiny_config(name, folded)).items() if type(value) is int}
    contest = Contest(name, 3, 1, sizes)
    assert contest.disagreement() < 1e-4
    twin = contest.twin(compiled=False)
    before = torch.nn.utils.parameters_to_vector(twin.parameters()).detach()
    contest.twin_scoring(twin, 2).run()
    contest.twin_training(twin).run()
    after = torch.nn.utils.parameters_to_vector(twin.parameters())
    assert after.isfinite().all() and not after.equal(before)
