"""Each paper's loss and whole sampling chain, beside its equations in plain NumPy.

The random draws are given. One pass of a network is taken as it is: other tests compare it with the authors'.
"""

import importlib

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.layers.attention import ALL
from jaxtsad.methods.d3r import method as d3r
from jaxtsad.methods.d3r.network import Backbone, Decomposition
from jaxtsad.methods.ddmt import method as ddmt
from jaxtsad.methods.deanomaly import method as deanomaly
from jaxtsad.methods.diffusion_ae import method as diffusion_ae
from jaxtsad.methods.imdiffusion import method as imdiffusion
from jaxtsad.methods.registry import get_method

ROWS, CHANNELS, STEPS = 12, 3, 6
STEP = 4  # The one that training draws.
_random = np.random.default_rng(0)
X = _random.normal(size=(ROWS, CHANNELS)).astype(np.float32)
CALENDAR = _random.uniform(-0.5, 0.5, (ROWS, 5)).astype(np.float32)
UNIFORM = _random.random(CHANNELS).astype(np.float32)
DRAWS = _random.normal(size=(4, STEPS + 1, ROWS, CHANNELS)).astype(np.float32)
# The noise of training, of a chain's start, of each reverse step, and of the visible cells at each step.
EPSILON, START, FRESH, VISIBLE = DRAWS[0, 0], DRAWS[1, 0], DRAWS[2], DRAWS[3]
KEY = jax.random.key(0)


@pytest.fixture(autouse=True)
def given_draws(monkeypatch):
    """A salt's high bits tell the four kinds of noise apart, and its low ones hold the step."""
    draws = {
        "normal": lambda key, shape, salt=0: jnp.asarray(DRAWS)[salt >> 28, salt % 2**28],
        "uniform": lambda key, shape, salt=0: UNIFORM,
        "integers": lambda key, shape, high, salt=0: jnp.int32(high // 2),
    }
    samplers = importlib.import_module("jaxtsad.diffusion.samplers")
    for module in (samplers, d3r, ddmt, deanomaly, diffusion_ae, imdiffusion):
        for name in draws.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, draws[name])


def tiny(name, model, settings=()):
    """The `paper` preset at a tiny size, and random weights, as some layers start at zero."""
    overrides = {f"model.{key}": value for key, value in model.items()} | {
        "window": ROWS,
        "score.stride": ROWS,
        "model.diffusion_steps": STEPS,
        "model.beta_start": 0.01,
        "model.beta_end": 0.4,
        "score.noise_step": STEP,
    }
    config = frozen(jaxtsad.get_config(name, "paper", overrides | dict(settings)))
    shapes = jax.eval_shape(lambda: get_method(name).init(config, KEY, CHANNELS))
    random = np.random.default_rng(1)
    return config, jax.tree.map(lambda leaf: random.normal(0, 0.4, leaf.shape).astype(np.float32), shapes)


def ours(config, params, *losses, epoch=None, targets=None, method=None):
    """The losses, then the residuals, as one program."""
    residuals = get_method(method or config.method).residuals
    window = Rows(X, np.ones(X.shape, bool), CALENDAR, np.arange(ROWS), targets)

    def program(params, window):
        own = [loss(config, params, window, KEY, epoch) for loss in losses]
        return *own, residuals(config, params, window, KEY)

    return jax.jit(program)(params, window)


def assert_close(found, *expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(np.squeeze(one), other, rtol=1e-3, atol=2e-4)


def mse(first, second):
    return np.mean((np.asarray(first) - second) ** 2)


class Process:
    """Ho et al. (2020): equation 4 and algorithm 2. Steps count from 1."""

    def __init__(self, betas):
        self.beta = np.append(0, betas)
        self.bar = np.cumprod(1 - self.beta)

    def forward(self, x, noise, t):
        return (np.sqrt(self.bar[t]) * x + np.sqrt(1 - self.bar[t]) * noise).astype(np.float32)

    def reverse(self, x, predicted_noise, t):
        beta, bar = self.beta[t], self.bar[t]
        mean = (x - beta / np.sqrt(1 - bar) * np.asarray(predicted_noise)) / np.sqrt(1 - beta)
        return (mean + np.sqrt(beta * (1 - self.bar[t - 1]) / (1 - bar)) * FRESH[t]).astype(np.float32)

    def chain(self, x, network, first=STEPS):
        for t in range(first, 0, -1):
            x = self.reverse(x, network(x, t), t)
        return x


LINEAR = Process(np.linspace(0.01, 0.4, STEPS))
QUADRATIC = Process(np.linspace(0.01**0.5, 0.4**0.5, STEPS) ** 2)


def test_d3r():
    sizes = {"width": 8, "hidden": 8, "heads": 1, "depth": 4, "blocks": 1, "reach": 2, "period": 5}
    config, params = tiny("d3r", sizes | {"disturbance": 3.0}, {"train.noise_step": 2})
    calendar = d3r.calendar_of(config, Rows(X, None, CALENDAR, None))
    decomposition, backbone = (part(config.model, jnp.float32).apply for part in (Decomposition, Backbone))
    stable_of = jax.jit(lambda x: decomposition({"params": params["decomposition"]}, x, calendar, None))
    denoise = jax.jit(
        lambda x, trend: backbone({"params": params["backbone"]}, x, trend, calendar, None, ALL)
    )

    def passes(x, t):
        stable = np.asarray(stable_of(x))
        near = (np.arange(ROWS) + np.arange(-2, 3)[:, None]).clip(0, ROWS - 1)
        offsets = x - stable[near]
        trend = np.take_along_axis(offsets, abs(offsets).argmin(0)[None], 0)[0].mean(0)
        noisy = LINEAR.forward(x, EPSILON, t) + (1 - LINEAR.bar[t] ** 0.5) * trend  # Equation 8.
        return stable, np.asarray(denoise(np.float32(noisy - trend), trend))

    label = X - np.array([np.median(X[max(row - 2, 0) : row + 3], 0) for row in range(ROWS)])
    disturbed = X + 3 * (2 * UNIFORM - 1)
    stable, reconstruction = passes(disturbed, 2)
    assert_close(
        ours(config, params, d3r.loss, targets=d3r.stable_labels(config, X)),
        mse(stable, label) + mse(reconstruction, disturbed),  # Equation 10.
        X - passes(X, STEP)[1],
    )


def test_imdiffusion():
    sizes = {"width": 4, "hidden": 4, "heads": 1, "blocks": 1, "embedding": 4, "bands": 4}
    config, params = tiny("imdiffusion", sizes, {"score.vote_steps": (0, 3)})

    @jax.jit
    def network(x, t, policy):
        shifts, sides = imdiffusion.condition(config, params, t, CHANNELS)
        return imdiffusion.predict(config, params, x[..., None], shifts[policy], sides)

    grating = np.broadcast_to(np.arange(ROWS)[:, None] // 3 % 2 == 0, X.shape)
    errors = np.zeros((STEPS, *X.shape))
    for policy, hidden in enumerate([grating, ~grating]):  # Algorithm 1.
        x = START
        for t in range(STEPS, 0, -1):
            x = np.where(hidden, x, QUADRATIC.forward(X, VISIBLE[t], t))
            x = QUADRATIC.reverse(x, network(x, t, policy), t)
            errors[t - 1][hidden] = (X - x)[hidden]
    predicted = network(QUADRATIC.forward(X, EPSILON, STEP), STEP, 1)
    assert_close(
        ours(config, params, imdiffusion.loss),
        mse(np.asarray(predicted)[~grating], EPSILON[~grating]),  # Equation 11.
        np.stack([errors[0], errors[3]], -1),
    )


def test_ddmt():
    config, params = tiny("ddmt", {"width": 8, "hidden": 8, "heads": 1, "latent": 1, "mask_share": 0.25})

    @jax.jit
    def network(x, t):
        embedded = ddmt.embed(config, params, t[None], CHANNELS)
        return ddmt.predict(
            config, params, x, embedded, 0, ddmt.attention_mask(config, params, jnp.asarray(X))
        )

    assert_close(
        ours(config, params, ddmt.loss),
        mse(network(LINEAR.forward(X, EPSILON, STEP), STEP), EPSILON),  # Equation 3.
        X - LINEAR.chain(START, network),  # Algorithm 1.
    )


def test_deanomaly():
    sizes = {"width": 4, "heads": 1, "guidance_tokens": 2, "memory_items": 2, "trend_kernels": (3, 5)}
    # With no graph to draw, training's reviser is that of scoring.
    config, params = tiny("deanomaly", sizes | {"period": 4, "mask_sigmas": 1.5, "graph": False})

    averages = [
        pd.DataFrame(np.pad(X, [(rows // 2,) * 2, (0, 0)], "edge")).rolling(rows).mean()[rows - 1 :]
        for rows in (3, 5)
    ]
    trend = np.mean(averages, 0)  # Equation 1.
    season = (X - trend).reshape(-1, 4, CHANNELS).mean(0)  # Equation 2.
    structure = np.float32(trend + np.tile(season - season.mean(0), (ROWS // 4, 1)))
    revised = np.asarray(jax.jit(deanomaly.reviser(config).apply)({"params": params["retsdec"]}, structure))
    remainder = X - revised
    mask = abs(remainder - remainder.mean(0)) <= 1.5 * remainder.std(0)
    assert not mask.all()

    @jax.jit
    def both_passes(x, t):
        denoiser = deanomaly.denoiser(config, CHANNELS)
        return denoiser.apply({"params": params["addiff"]}, x, jnp.asarray(mask), t, method="predict")

    first, second = both_passes(LINEAR.forward(mask * remainder, EPSILON, STEP), STEP)
    share = config.train.gamma**-3  # In the third epoch.
    assert_close(
        ours(config, params, deanomaly.structure_loss, deanomaly.diffusion_loss, epoch=2.5),
        mse(revised, structure),  # Equation 13.
        share * mse(first, EPSILON) + (1 - share) * mse(second, EPSILON),  # Equation 18.
        remainder - LINEAR.chain(START, lambda x, t: np.mean(both_passes(x, t), 0)),  # Algorithm 2.
    )


def test_diffusion_and_diffusion_ae():
    sizes = {"width": 2, "multipliers": (1,), "blocks": 1, "heads": 1, "depth": 2}
    sizes |= {"autoencoder.heads": 1, "autoencoder.depth": 4, "autoencoder.hidden": 4}
    config, params = tiny("diffusion_ae", sizes, {"train.noise_step": STEP, "train.diffusion_weight": 0.3})
    network = jax.jit(lambda x, t: diffusion_ae.predict(config, params, x, t))
    reconstruction = np.asarray(jax.jit(lambda x: diffusion_ae.reconstruct(config, params, x))(X))

    def denoising_loss(x, t=STEP // 2 + 1):
        return mse(network(LINEAR.forward(x, EPSILON, t), t), EPSILON)

    def denoised(x):
        return LINEAR.chain(LINEAR.forward(x, START, STEP), network, STEP)

    assert_close(
        ours(config, params, diffusion_ae.diffusion_loss, method="diffusion"),
        denoising_loss(X),  # Algorithm 1.
        X - denoised(X),  # Algorithm 2.
    )
    assert_close(
        ours(config, params, diffusion_ae.autoencoder_loss, diffusion_ae.joint_loss),
        mse(reconstruction, X),
        mse(reconstruction, X) + 0.3 * denoising_loss(reconstruction),  # Algorithm 3.
        X - denoised(reconstruction),  # Algorithm 4.
    )
