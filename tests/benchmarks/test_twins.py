"""The PyTorch twins compute what our networks do, in every setup. Nothing here is timed."""

import argparse
import functools
import json

import jax
import numpy as np
import pytest

from jaxtsad.config.checking import flatten
from jaxtsad.diffusion import samplers
from jaxtsad.diffusion.settings import schedule_of
from tests.methods.tiny import tiny_config

torch = pytest.importorskip("torch")

from benchmarks.speed import throughput  # noqa: E402
from benchmarks.speed.race import opponents  # noqa: E402
from benchmarks.speed.race.contestants import Contest  # noqa: E402
from benchmarks.speed.race.plans import PLANS  # noqa: E402
from benchmarks.speed.race.tuning import Setup  # noqa: E402
from benchmarks.speed.twins import products, sampling  # noqa: E402


@functools.cache
def tiny_problem(name, released=False):
    folded = {"model.blocks": 2, "model.depth": 16} if name == "d3r" else {}
    # Tiny sizes, with the paper's switches: a twin has no ablations.
    sizes = {key: value for key, value in flatten(tiny_config(name, folded)).items() if type(value) is int}
    return Contest(name, 3, 1, sizes | (PLANS[name].released if released else {})).problem


def seeded(function, problem):
    torch.manual_seed(0)
    return function(*(torch.randn(2, problem.config.window, width) for width in (3, 5)))


def residuals(problem, setup, compiler=lambda function: function):
    with torch.no_grad():
        return seeded(opponents.twin_of(problem, setup).eval().scorer(compiler), problem)


@pytest.mark.parametrize("name", PLANS)
def test_each_twin_agrees_scores_and_trains(name):
    for tuned in (False, True):
        problem = tiny_problem(name, True) if PLANS[name].released and not tuned else tiny_problem(name)
        assert problem.disagreement(tuned) < 1e-4
        setup = Setup(2, tuned)
        twin = opponents.twin_of(problem, setup)
        before = torch.nn.utils.parameters_to_vector(twin.parameters()).detach()
        opponents.training(twin, problem, setup, opponents.Peers())(problem.config.train.batch_size)
        opponents.scoring(twin, problem, setup, opponents.Peers())(2)
        after = torch.nn.utils.parameters_to_vector(twin.parameters())
        assert after.isfinite().all() and not after.equal(before)


@pytest.mark.parametrize("name", PLANS)
def test_tuning_leaves_a_twins_residuals_alone(name):
    untuned, tuned = (residuals(tiny_problem(name), Setup(2, tuned)) for tuned in (False, True))
    torch.testing.assert_close(tuned, untuned[:, -tuned.shape[1] :], atol=1e-3, rtol=1e-3)


def test_deanomalys_twin_as_released_has_no_memory():
    def names(released):
        return dict(
            opponents.twin_of(tiny_problem("deanomaly", released), Setup(2)).named_parameters()
        ).keys()

    assert names(False) - names(True) == {"network.memory"}


def test_channels_last_changes_only_the_layout():
    problem, setups = (
        tiny_problem("diffusion"),
        [Setup(2, True, channels_last=last) for last in (False, True)],
    )
    twins = [opponents.twin_of(problem, setup) for setup in setups]
    images = [twin.network.layers["embed"](torch.ones(2, 1, 8, 3)) for twin in twins]
    assert [image.is_contiguous(memory_format=torch.channels_last) for image in images] == [False, True]
    torch.testing.assert_close(*(seeded(twin.loss, problem) for twin in twins), atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(*(residuals(problem, setup) for setup in setups), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("kind", ["ddim", "dpm_solver"])
def test_the_twins_sampler_takes_our_steps(kind, monkeypatch):
    chain = samplers.make_chain(schedule_of(tiny_problem("ddmt").config), kind, 8, 4)
    window = np.random.default_rng(0).standard_normal((2, 4, 3), np.float32)
    monkeypatch.setattr(samplers, "normal", lambda key, shape, salt: np.ones(shape, np.float32))
    monkeypatch.setattr(torch, "randn", torch.ones)

    def denoise(x, step):
        return x * step / 40

    ours = samplers.sample(chain, denoise, window, jax.random.key(0), keep=[1])
    sample = sampling.sampler(chain, denoise, lambda function: function, "noise", keep=[1])
    theirs = sample(torch.from_numpy(window), chain.steps.tolist())
    np.testing.assert_allclose([theirs.final, *theirs.samples], [ours.final, *ours.samples], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scoring_graphs"),
    [("d3r", 1), ("ddmt", 2), ("deanomaly", 2), ("imdiffusion", 1), ("diffusion_ae", 2)],
)
def test_the_compiler_gets_the_whole_loss_and_one_pass_of_the_sampler(name, scoring_graphs):
    problem, setup, graphs = tiny_problem(name), Setup(2, True), []

    def note(graph, inputs):
        graphs.append(graph)
        return graph

    torch.compiler.reset()
    compiler = functools.partial(torch.compile, backend=note, fullgraph=True, dynamic=False)
    torch.testing.assert_close(residuals(problem, setup, compiler), residuals(problem, setup))
    assert len(graphs) == scoring_graphs
    loss = opponents.twin_of(problem, setup).loss
    torch.testing.assert_close(seeded(compiler(loss), problem), seeded(loss, problem))
    assert len(graphs) == scoring_graphs + 1


def test_both_libraries_give_a_twin_the_same_products_and_gradients():
    inputs, found = [torch.randn(shape, requires_grad=True) for shape in ((2, 5, 3), (4, 3), (4,))], []
    for one_dnn in (torch.backends.mkldnn.is_available(), False):
        products.use_one_dnn(one_dnn)
        output = products.affine(*inputs)
        found.append([output, *torch.autograd.grad(output.square().sum(), inputs)])
    torch.testing.assert_close(*found, atol=1e-4, rtol=1e-4)


def test_resuming_keeps_finished_races_and_refuses_another_machines(tmp_path):
    options = argparse.Namespace(set=[], resume=True, out=tmp_path / "record.json")
    eager, compiled = ({"tried": [{"compiled": compiled}]} for compiled in (False, True))
    results = throughput.starting_results(options) | {"methods": {"ddmt": {"scoring": compiled}}}
    options.out.write_text(json.dumps(results))
    assert throughput.starting_results(options) == results
    assert [throughput.is_done(race, True) for race in (None, eager, compiled)] == [False, False, True]
    assert throughput.is_done(eager, False)
    options.out.write_text(json.dumps(results | {"machine": results["machine"] | {"cores": 999}}))
    with pytest.raises(SystemExit, match="another machine"):
        throughput.starting_results(options)
