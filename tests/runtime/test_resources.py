"""Sizes that follow the machine: cores, tiles and the cache of programs."""

import os

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.api.batch import batch_driver
from jaxtsad.api.fitting import prepare
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods import batch_sizes
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.runtime import compilation, sharding
from jaxtsad.runtime.chips import CHIPS, compiling_for
from jaxtsad.training import runs
from tests.methods.tiny import tiny_config
from tests.toy import TOY, assert_same_tree, compilations, fit_toy, waves


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        (
            "3:cpu,cpuacct:/hidden",
            {"cpu,cpuacct/cpu.cfs_quota_us": "4", "cpu,cpuacct/cpu.cfs_period_us": "2"},
            2,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_all_cores_are_used_within_a_containers_quota(monkeypatch, tmp_path, groups, files, cores):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(sharding, "_CGROUPS", tmp_path)
    monkeypatch.setattr(sharding, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    assert sharding.usable_cores() == cores


def test_the_cache_drops_the_programs_that_were_used_longest_ago(monkeypatch, tmp_path):
    folder = tmp_path / "jaxtsad" / "compiled"
    folder.mkdir(parents=True)
    for name, read, written in (("old", 1, 1), ("read lately", 9, 2), ("unused", 3, 3), ("new", 4, 4)):
        with open(folder / name, "wb") as program:
            program.truncate(400 * 2**20)  # Sparse, so it takes no room.
        os.utime(folder / name, (read, written))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with monkeypatch.context() as patched:
        settings = {"jax_compilation_cache_dir": None}
        patched.setattr(type(jax.config), "values", settings)
        patched.setattr(jax.config, "update", settings.__setitem__)
        compilation.enable_cache()
    assert settings["jax_compilation_cache_dir"] == str(folder)
    assert {file.name for file in folder.iterdir()} == {"read lately", "new"}


@pytest.fixture
def memory(monkeypatch):
    """Makes the CPU pass for an accelerator with so many bytes."""
    return lambda size: monkeypatch.setattr(batch_sizes, "accelerator_memory", lambda: size)


def sizes(method, config):
    prepared, config = prepare(method, config, waves(600)), frozen(config)
    return (
        batch_sizes.score_batch_size(method, config, prepared.params, 3),
        batch_sizes.with_microbatch(method, config, prepared.params, prepared.data.rows).train.microbatch,
    )


def test_tiles_follow_an_accelerators_memory_unless_they_were_set(memory):
    config = jaxtsad.get_config(TOY)
    assert sizes(TOY, config) == (4, 0)
    memory(2**20)
    small = np.array(sizes(TOY, config))
    memory(2**22)
    assert small.min() > 4 and sizes(TOY, config) == tuple(4 * small)
    memory(16)
    assert sizes(TOY, config) == (1, 1)
    given = jaxtsad.get_config(TOY, overrides={"score.batch_size": 5, "train.microbatch": 3})
    assert sizes(TOY, given) == (5, 3)


def test_fit_and_score_use_those_tiles_and_give_the_same_results(memory, monkeypatch):
    usual, trainers, trainer = fit_toy(waves(600)), [], runs.Trainer
    expected = usual.score(waves(200)).scores
    monkeypatch.setattr(runs, "Trainer", lambda *given: trainers.append(trainer(*given)) or trainers[-1])
    memory(2**16)
    sized = fit_toy(waves(600))
    tile, microbatch = sizes(TOY, sized.config)
    assert trainers[0].config.train.microbatch == microbatch > 0
    assert sized.scorer.stages["windows"].tile == tile != usual.config.score.batch_size
    assert batch_driver([sized.model] * 2, sharding.device_mesh()).stages["windows"].tile == tile // 2
    assert sized.config.to_dict() == usual.config.to_dict()
    assert_same_tree(sized.params, usual.params, 1e-4)
    np.testing.assert_allclose(sized.score(waves(200)).scores, expected, rtol=1e-3, atol=1e-6)


def test_a_microbatch_is_halved_until_the_compiler_says_that_it_fits():
    def lower(config):
        if config.train.microbatch > 12:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        return jax.jit(jax.numpy.sum).lower(np.zeros((config.train.microbatch, 1024), np.float32))

    config = frozen(jaxtsad.get_config(TOY, overrides={"train.batch_size": 48, "train.microbatch": 64}))
    fitting = [batch_sizes.within_memory(config, 2, size, lower) for size in (2**20, 2**15, 16)]
    assert [each.train.microbatch for each in fitting] == [12, 6, 1]


def test_a_roomy_accelerator_compiles_each_phase_once(memory):
    memory(2**30)
    with compilations() as compiled:
        fit_toy(waves(600))
    assert sum("advance" in str(name) for name in compiled) == len(TOY.phases(jaxtsad.get_config(TOY)))


@pytest.mark.parametrize(
    ("name", "batch"), [("imdiffusion", 12), pytest.param("d3r", 64, marks=pytest.mark.slow)]
)
def test_a_v5e_takes_a_papers_batch_in_one_piece(name, batch):
    method, config = get_method(name), frozen(jaxtsad.get_config(name, "paper"))
    params = jax.eval_shape(lambda: method.init(config, jax.random.key(0), 38))
    cells = np.zeros((1, 38), np.float32)
    rows = Rows(cells, cells == 0, cells[:, :5], np.zeros(1, np.int32), cells)
    with compiling_for(CHIPS["v5e"]):
        assert batch_sizes.with_microbatch(method, config, params, rows).train.microbatch >= batch


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_every_method_is_sized_for_an_accelerator(name, memory):
    memory(2**34)
    config = tiny_config(name)
    preset = jaxtsad.get_config(name)
    config.score.batch_size, config.train.microbatch = preset.score.batch_size, preset.train.microbatch
    tile, microbatch = sizes(get_method(name), config)
    assert tile >= config.score.batch_size and microbatch >= config.train.batch_size


@pytest.mark.parametrize("given", ["--xla_dump_to=x", "--xla_backend_extra_options=a"])
def test_compiling_quickly_keeps_the_users_own_flags(monkeypatch, given):
    monkeypatch.setenv("XLA_FLAGS", given)
    compilation.compile_quickly()
    compilation.compile_quickly()
    flags = os.environ["XLA_FLAGS"].split()
    names = [flag.partition("=")[0] for flag in flags]
    assert flags[0] == given and "--xla_backend_extra_options" in names and len(set(names)) == len(names)
