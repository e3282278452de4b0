"""The benchmark's parts, and the causes of speed. Nothing here is timed."""

import re
import runpy
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtsad
from benchmarks.speed.race.flops import product_flops, scoring_flops, state_shapes, training_flops
from jaxtsad.api.fitting import prepare
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.registry import get_method
from jaxtsad.runtime.sharding import device_mesh
from jaxtsad.training.step import phase_programs
from tests.methods.tiny import tiny_config
from tests.toy import TOY, fit_toy, waves


def test_flops_are_counted_through_loops():
    def chain(x):
        return jax.lax.scan(lambda x, _: (x @ jnp.ones((4, 4)), None), x, length=7)[0]

    assert product_flops(chain, jnp.ones((3, 4))) == 7 * 2 * 3 * 4 * 4


@pytest.mark.parametrize(
    ("name", "passes", "authors"), [("d3r", 1, 9.4e9), ("imdiffusion", 100, 2.6e9), ("ddmt", 500, 0.36e9)]
)
def test_a_pass_does_less_arithmetic_than_the_authors(name, passes, authors):
    flops = scoring_flops(get_method(name), frozen(jaxtsad.get_config(name, "paper")), 38)
    assert authors / 4 < flops / passes < 0.9 * authors


def test_products_that_a_tile_shares_are_not_counted_for_each_window():
    problem = get_method("ddmt"), frozen(jaxtsad.get_config("ddmt", "paper")), 38
    # A gradient takes at most two more products for each of the forward pass.
    assert training_flops(*problem) == pytest.approx(3 * scoring_flops(*problem) / 500, rel=0.05)


def test_an_update_copies_no_large_weights():
    config, mesh = tiny_config("ddmt", {"model.width": 64, "model.hidden": 1000}), device_mesh()
    prepared = prepare(method := get_method("ddmt"), config, waves(600))
    programs = phase_programs(method, frozen(config), 1, mesh)
    state = jax.eval_shape(programs.start, prepared.params, np.zeros(2, np.uint32))
    program = programs.advance.lower(state, prepared.data).compile().as_text()
    assert "f32[64,1000]" in program and not re.search(r"f32\[64,1000\]\S* copy\(", program)


def test_the_scorers_working_memory_is_a_tile_not_all_windows():
    driver = fit_toy(waves(600), {"train.steps": 0, "window": 64}, TOY)._driver
    values = np.zeros((1, 3), np.float32)
    chunks = driver.chunks(
        [(Rows(values, values == 0, np.zeros((1, 5), np.float32), np.zeros(1, np.int32)), True)]
    )
    compiled = driver.program.lower(
        *({"windows": tree["windows"]} for tree in (driver.stages, driver.start)), chunks
    ).compile()
    all_windows = driver.capacity // 3 * 64 * 3 * 4
    assert compiled.memory_analysis().temp_size_in_bytes < all_windows / 2


def test_the_zeros_around_an_image_are_not_counted():
    def flops(channels):
        config = frozen(
            jaxtsad.get_config("diffusion", "paper", {"model.width": 5, "model.multipliers": (1,)})
        )
        return scoring_flops(get_method("diffusion"), config, channels), state_shapes(
            get_method("diffusion"), config, 1
        )

    one_column, state = flops(1)
    filters = sum(leaf.size for leaf in jax.tree.leaves(state.params) if leaf.shape[:2] == (3, 3))
    # One column needs a third of the taps, and each of two needs two thirds. Full attention is quadratic.
    second_difference = flops(3)[0] - 2 * flops(2)[0] + one_column
    assert second_difference == pytest.approx(50 * 2 * 4 * 4 * 5 * 100**2)
    assert flops(2)[0] - 2 * one_column - second_difference == pytest.approx(
        50 * 2 * filters * 2 / 9 * 298, rel=0.05
    )


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("name", ["frontier", "tables"])
def test_release_1s_commands_keep_their_names(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    with pytest.raises(SystemExit) as ended:
        runpy.run_module(f"benchmarks.{name}", run_name="__main__")
    assert ended.value.code == 0 and "--results" in capsys.readouterr().out
