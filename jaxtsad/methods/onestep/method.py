"""The record of `onestep`: its loss and residuals.

Diffusion acts on innovations: what the linear filters leave of each cell, in units of their usual error.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.diffusion.schedules import make_schedule
from jaxtsad.layers.hashing import integers, normal, uniform
from jaxtsad.methods.onestep import presets
from jaxtsad.methods.onestep.forecast.filters import doubt, empty_filters, fit_filters, forecast
from jaxtsad.methods.onestep.forecast.network import Denoiser, squash
from jaxtsad.methods.onestep.memory import bank, search
from jaxtsad.methods.onestep.presets import DIFFUSION_STEPS, context_rows
from jaxtsad.methods.onestep.readout import READOUT
from jaxtsad.methods.record import Config, Memory, Method, Params, Phase

_SCHEDULE = make_schedule("cosine", DIFFUSION_STEPS)


def _network(config: Config) -> Denoiser:
    return Denoiser(config.model, jnp.dtype(config.compute.dtype))


def init(config: Config, key: jax.Array, channels: int) -> Params:
    def draw() -> Params:
        column, past, noised = jnp.zeros((1, 1, 1)), jnp.zeros((1, 2 * channels)), jnp.zeros((1, 1, channels))
        return dict(_network(config).init(key, past, noised, column, column)["params"])

    # An untrained network never runs, and drawing its weights would take a second to compile.
    denoiser = draw() if config.train.steps else jax.tree.map(jnp.zeros_like, jax.eval_shape(draw))
    return {"filters": empty_filters(context_rows(config), channels), "denoiser": denoiser}


def prime(config: Config, params: Params, segments: Sequence[Rows]) -> Params:
    return params | {"filters": fit_filters(segments, context_rows(config))}


def _denoising_errors(
    config: Config,
    params: Params,
    window: Rows,
    steps: jax.Array,
    grating: jax.Array,
    noise: jax.Array | None = None,
    drift: jax.Array | float = 0.0,
) -> tuple[jax.Array, jax.Array]:
    """(views, rows, channels) errors of the predicted innovations, and which of them were hidden.

    `steps` and `grating` broadcast to (views, rows, 1). A grating hides every other channel of a row, so no
    cell is predicted from itself.
    """
    filters, values, context = params["filters"], window.values, context_rows(config)
    innovations = (values[context:] - forecast(filters, values)) / filters["scale"]
    innovations = jnp.where(window.observed[context:], innovations, 0)
    changes = (values[1:-1] - values[:-2]) / filters["scale"]
    past = squash(jnp.concatenate([changes, values[1:-1] + drift], -1))
    hidden = jnp.arange(values.shape[1]) % 2 == grating
    signal, noise_scale = _SCHEDULE.scales(steps)
    # The forward process, times the signal's weight: what pure noise says of the row is then nothing.
    shown = signal * ~hidden
    noised = shown * signal * squash(innovations)
    if noise is not None:
        noised += shown * noise_scale * noise
    predicted = _network(config).apply({"params": params["denoiser"]}, past, noised, signal, grating)
    return innovations - jnp.asarray(predicted), hidden


def loss(config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None) -> jax.Array:
    """The pseudo-Huber error of the hidden cells, which anomalies in training pull on only weakly."""
    observed = window.observed[context_rows(config) :]
    rows, channels = observed.shape
    drift = config.model.disturbance * uniform(key, (1,), salt=1) * normal(key, (channels,), salt=2)
    errors, hidden = _denoising_errors(
        config,
        params,
        window,
        steps=1 + integers(key, (1, rows, 1), DIFFUSION_STEPS, salt=3),
        grating=integers(key, (1, rows, 1), 2, salt=4),
        noise=normal(key, (1, rows, channels), salt=5),
        drift=0.0 if epoch is None else drift,
    )
    return 2 * jnp.mean((hidden & observed) * (jnp.sqrt(1 + errors**2) - 1))


def residuals(config: Config, params: Params, window: Rows, key: jax.Array) -> jax.Array:
    """Two views: the error, averaged over `score.noise_steps`, and the doubt that missing context adds.

    The noise is set to its mean, zero, so `key` goes unused. Only `score_windows` reads the context
    rows, which are forecast to equal the row before.
    """
    filters, context, levels = params["filters"], context_rows(config), len(config.score.noise_steps)
    if config.train.steps:
        steps = jnp.asarray(np.repeat(config.score.noise_steps, 2).reshape(-1, 1, 1))
        grating = jnp.asarray(np.tile([0, 1], levels).reshape(-1, 1, 1))
        errors, hidden = _denoising_errors(config, params, window, steps, grating)
        error = sum(jnp.where(hidden, errors, 0)) * filters["scale"] / levels  # Fuses, unlike a reduction.
    else:  # An untrained network predicts zeros.
        error = window.values[context:] - forecast(filters, window.values)
    changes = jnp.diff(window.values[:context], axis=0, prepend=window.values[:1])
    early = jnp.stack([changes, jnp.broadcast_to(filters["step"], changes.shape)], -1)
    return jnp.concatenate([early, jnp.stack([error, doubt(filters, window)], -1)])


METHOD = Method(
    name="onestep",
    presets={"fast": presets.fast, "paper": presets.paper},
    init=init,
    phases=lambda config: [Phase("onestep", loss, config.train.steps, moves=("denoiser",))],
    residuals=residuals,
    readout=READOUT,
    memory=Memory(
        bank.remember, search.reach, search.recall, search.blend, bank.expected, search.nothing, floor=3.0
    ),
    rules=presets.RULES,
    earlier_values=presets.EARLIER_VALUES,
    check=presets.check,
    prime=prime,
    causal=lambda config: True,
)
