"""DeAnomaly's record: algorithms 1 and 2."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.data.rows import Rows
from jaxtsad.diffusion.samplers import sample
from jaxtsad.diffusion.settings import chain_of, schedule_of
from jaxtsad.layers.hashing import integers, normal
from jaxtsad.methods.deanomaly import presets
from jaxtsad.methods.deanomaly.addiff import ADDiff, sigma_mask
from jaxtsad.methods.deanomaly.decomposition import decompose
from jaxtsad.methods.deanomaly.released_retsdec import ReleasedReTSDec, gumbel_noise
from jaxtsad.methods.deanomaly.retsdec import ReTSDec
from jaxtsad.methods.instance_norm import instance_norm
from jaxtsad.methods.record import Config, Method, Params, Phase, forced_kernels
from jaxtsad.methods.relative_error import RELATIVE_ERROR


def revises(config: Config) -> bool:
    """Whether there is a ReTSDec."""
    return config.model.revise and config.model.decomposition != "none"


def reviser(config: Config) -> Any:
    network = ReleasedReTSDec if config.model.reviser == "released" else ReTSDec
    return network(config.model, jnp.dtype(config.compute.dtype))


def _reviser_inputs(config: Config, structure: jax.Array, key: jax.Array) -> tuple[jax.Array, ...]:
    """The released network draws its graph when scoring too."""
    if config.model.reviser == "released":
        return structure, gumbel_noise(key, structure.shape[1])
    return (structure,)


def denoiser(config: Config, channels: int) -> Any:
    return ADDiff(config.model, channels, jnp.dtype(config.compute.dtype), forced_kernels(config))


def init(config: Config, key: jax.Array, channels: int) -> Params:
    values, keys = jnp.zeros((config.window, channels)), jax.random.split(key)
    params = {
        "addiff": denoiser(config, channels).init(keys[0], values, values, 1, method="predict")["params"]
    }
    if revises(config):
        params["retsdec"] = reviser(config).init(keys[1], *_reviser_inputs(config, values, key))["params"]
    return params


def remainder_of(config: Config, params: Params, values: jax.Array, key: jax.Array) -> jax.Array:
    """A (window, channels) less its revised trend and season."""
    structure = jnp.add(*decompose(config.model, values))
    if revises(config):
        structure = reviser(config).apply(
            {"params": params["retsdec"]}, *_reviser_inputs(config, structure, key)
        )
    return values - structure


def _masked(
    config: Config, remainder: jax.Array, observed: jax.Array, scoring: bool
) -> tuple[jax.Array, jax.Array]:
    """The masked remainder, and the mask. The released mask is the remainder in training, and 1 after."""
    mask = observed & sigma_mask(remainder, config.model.mask_sigmas)
    if config.model.mask == "released":
        mask = jnp.ones_like(remainder) if scoring else mask * remainder
    return mask * remainder, mask


def structure_loss(
    config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None
) -> jax.Array:
    """Equation 13."""
    structure = jnp.add(*decompose(config.model, instance_norm(config, window.values).values))
    inputs = _reviser_inputs(config, structure, key)
    revised = reviser(config).apply({"params": params["retsdec"]}, *inputs, None if epoch is None else key)
    return jnp.mean(window.observed * (revised - structure) ** 2)


def _first_pass_share(config: Config, epoch: jax.Array | None) -> jax.Array | float:
    """Epochs count from 1. Validation weighs the passes alike, as the sampler does."""
    if epoch is None:
        return 0.5
    epoch = jnp.floor(epoch) + 1
    return config.train.gamma**-epoch if config.train.first_pass_decay == "geometric" else 1 / epoch


def diffusion_loss(
    config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None
) -> jax.Array:
    """Equation 18."""
    remainder = remainder_of(config, params, instance_norm(config, window.values).values, key)
    clean, mask = _masked(config, remainder, window.observed, False)
    step, noise = 1 + integers(key, (), config.model.diffusion_steps, salt=1), normal(key, clean.shape)
    noisy = schedule_of(config).add_noise(clean, noise, step)
    first, second = denoiser(config, clean.shape[1]).apply(
        {"params": params["addiff"]}, noisy, mask, step, None if epoch is None else key, method="predict"
    )
    target = noise if config.model.predicts == "noise" else clean
    share = _first_pass_share(config, epoch)
    return jnp.mean(window.observed * (share * (first - target) ** 2 + (1 - share) * (second - target) ** 2))


def phases(config: Config) -> list[Phase]:
    first = int(config.train.structure_share * config.train.steps) if revises(config) else 0
    second = Phase("addiff", diffusion_loss, config.train.steps - first, ("addiff",))
    return [Phase("retsdec", structure_loss, first, ("retsdec",)), second] if revises(config) else [second]


def residuals(config: Config, params: Params, window: Rows, key: jax.Array) -> jax.Array:
    """Algorithm 2. A chain that starts from the window starts from its masked remainder."""
    values, scale = instance_norm(config, window.values)
    remainder, chain = remainder_of(config, params, values, key), chain_of(config)
    clean, mask = _masked(config, remainder, window.observed, True)
    network, variables = denoiser(config, clean.shape[1]), {"params": params["addiff"]}
    of_mask = network.apply(variables, mask, method="encode_mask")

    def denoise(noisy: jax.Array, of_step: jax.Array) -> jax.Array:
        first, second = network.apply(variables, noisy, of_mask, of_step)
        return (first + second) / 2

    of_steps = network.apply(variables, chain.steps, method="encode_steps")
    trace = sample(chain, denoise, clean, key, conditions=of_steps, predicts=config.model.predicts)
    return (scale * (remainder - trace.final))[..., None]


def components(config: Config, params: Params, window: Rows, key: jax.Array) -> dict[str, jax.Array]:
    """Three parts that sum to the window. The trend takes ReTSDec's revision."""
    values, scale = instance_norm(config, window.values)
    seasonal = scale * decompose(config.model, values)[1]
    remainder = scale * remainder_of(config, params, values, key)
    return {"trend": window.values - seasonal - remainder, "seasonal": seasonal, "remainder": remainder}


METHOD = Method(
    name="deanomaly",
    presets={"fast": presets.fast, "paper": presets.paper, "released": presets.released},
    init=init,
    phases=phases,
    residuals=residuals,
    readout=RELATIVE_ERROR,
    rules=presets.RULES,
    earlier_values=presets.EARLIER_VALUES,
    check=presets.check,
    components=components,
)
