"""ImDiffusion's record: its loss and residuals."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.data.rows import Rows
from jaxtsad.diffusion.samplers import sample
from jaxtsad.diffusion.settings import chain_of, schedule_of
from jaxtsad.layers.attention import ALL
from jaxtsad.layers.hashing import integers, normal
from jaxtsad.methods.imdiffusion import presets
from jaxtsad.methods.imdiffusion.masks import hidden_cells, rows_to_predict
from jaxtsad.methods.imdiffusion.network import Conditioning, ImTransformer, Side
from jaxtsad.methods.imdiffusion.voting import VOTING, voting_passes
from jaxtsad.methods.instance_norm import Normalised, instance_norm
from jaxtsad.methods.record import Config, Method, Params, Phase


def _network(config: Config) -> Any:
    return ImTransformer(config.model, jnp.dtype(config.compute.dtype))


def _normalised(config: Config, values: jax.Array, hidden: jax.Array) -> Normalised:
    """By the visible cells alone, so that it tells nothing of the hidden ones. Reconstruction has none."""
    return instance_norm(config, values, None if config.model.task == "reconstruction" else ~hidden)


def _cells(config: Config, noisy: jax.Array, values: jax.Array, hidden: jax.Array) -> jax.Array:
    """The network's input. Only the conditional form sees clean values, and then also the mask."""
    if not config.model.conditional:
        return noisy[..., None]
    return jnp.stack([jnp.where(hidden, noisy, 0), jnp.where(hidden, 0, values), hidden], -1)


def condition(
    config: Config, params: Params, steps: jax.Array, channels: int
) -> tuple[jax.Array, list[Side]]:
    conditioning: Any = Conditioning(config.model)
    return conditioning.apply({"params": params["conditioning"]}, steps, config.window, channels)


def predict(
    config: Config,
    params: Params,
    cells: jax.Array,
    shifts: jax.Array,
    sides: list[Side],
    key: jax.Array | None = None,
    rows: Any = ALL,
) -> jax.Array:
    return _network(config).apply({"params": params["denoiser"]}, cells, shifts, sides, key, rows)


def init(config: Config, key: jax.Array, channels: int) -> Params:
    first, second = jax.random.split(key)
    values = jnp.zeros((config.window, channels))
    (shifts, sides), conditioning = Conditioning(config.model).init_with_output(first, 1, *values.shape)
    denoiser = _network(config).init(second, _cells(config, values, values, values > 0), shifts[0], sides)
    return {"conditioning": conditioning["params"], "denoiser": denoiser["params"]}


def loss(config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None) -> jax.Array:
    """Equation 11, over the cells that one random policy hides."""
    channels = window.values.shape[1]
    masks = hidden_cells(config, config.train.mask, key, channels, config.train.hidden_share)
    policy = integers(key, (), len(masks), salt=3)
    # A random mask hides its share of the cells under either policy's code.
    is_random = config.model.task == "imputation" and config.train.mask == "random"
    hidden = masks[0 if is_random else policy]
    values = _normalised(config, window.values, hidden).values
    step, noise = 1 + integers(key, (), config.model.diffusion_steps, salt=1), normal(key, values.shape)
    cells = _cells(config, schedule_of(config).add_noise(values, noise, step), values, hidden)
    shifts, sides = condition(config, params, step, channels)
    rows = rows_to_predict(config, config.train.mask, hidden)
    predicted = predict(config, params, cells, shifts[policy], sides, None if epoch is None else key, rows)
    counted = hidden & window.observed
    errors = (predicted - (noise if config.model.predicts == "noise" else values)) ** 2
    return jnp.sum(errors * counted) / jnp.maximum(jnp.sum(counted), 1)


def _chain_input(config: Config, values: jax.Array, hidden: jax.Array) -> jax.Array:
    """The window that the chain noises. A forecast's hidden half repeats the nearest visible row."""
    if config.model.task != "forecasting" or config.score.forecast_start == "window":
        return values
    second_half = (config.window + 1) // 2
    nearest = jnp.where(hidden[0], values[second_half], values[second_half - 1])
    return jnp.where(hidden, nearest, values)


def _visible_range(values: jax.Array, hidden: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each channel's least and greatest visible value; no limits for a channel that is all hidden.

    A small network overestimates large values, and a long chain feeds that back until it runs away.
    """
    of_hidden = jnp.where(hidden.all(0), -jnp.inf, jnp.inf)
    return jnp.where(hidden, of_hidden, values).min(0), jnp.where(hidden, -of_hidden, values).max(0)


def residuals(config: Config, params: Params, window: Rows, key: jax.Array) -> jax.Array:
    """The window less its imputation at each voting step, the last step first (algorithm 1)."""
    channels, chain = window.values.shape[1], chain_of(config)
    shifts, sides = condition(config, params, jnp.asarray(chain.steps), channels)
    masks = hidden_cells(config, config.score.mask, key, channels)
    bounded = 0 < config.score.unbounded_passes < len(chain.steps)

    def impute(inputs: tuple[jax.Array, ...]) -> jax.Array:
        hidden, policy_shifts, policy_key = inputs
        values, scale = _normalised(config, window.values, hidden)
        rows = rows_to_predict(config, config.score.mask, hidden)
        trace = sample(
            chain,
            lambda x, shift: predict(
                config, params, _cells(config, x, values, hidden), shift, sides, None, rows
            ),
            _chain_input(config, values, hidden),
            policy_key,
            conditions=policy_shifts,
            predicts=config.model.predicts,
            known=~hidden,
            bounds=_visible_range(values, hidden) if bounded else None,
            keep=voting_passes(chain, config.score.vote_steps),
        )
        return jnp.where(hidden, scale * (values - trace.samples), 0)

    policies = len(masks)
    errors = jax.lax.map(impute, (masks, shifts.swapaxes(0, 1)[:policies], jax.random.split(key, policies)))
    return jnp.moveaxis(errors.sum(0), 0, -1)


METHOD = Method(
    name="imdiffusion",
    presets={"fast": presets.fast, "paper": presets.paper, "released": presets.released},
    init=init,
    phases=lambda config: [Phase("imdiffusion", loss, config.train.steps)],
    residuals=residuals,
    readout=VOTING,
    rules=presets.RULES,
    earlier_values=presets.EARLIER_VALUES,
    check=presets.check,
)
