"""The three records: algorithms 1 to 4."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.data.rows import Rows
from jaxtsad.diffusion.samplers import sample
from jaxtsad.diffusion.settings import chain_of, schedule_of
from jaxtsad.layers.hashing import integers, normal
from jaxtsad.methods.diffusion_ae import presets
from jaxtsad.methods.diffusion_ae.autoencoder import Autoencoder
from jaxtsad.methods.diffusion_ae.unet import StepEncoder, UNet, standardised
from jaxtsad.methods.instance_norm import Normalised, instance_norm
from jaxtsad.methods.record import Config, Method, Params, Phase
from jaxtsad.methods.relative_error import RELATIVE_ERROR


def _normalised(config: Config, window: Rows) -> Normalised:
    """A sigmoid can only draw values from 0 to 1, so it gets the window as it is."""
    if "autoencoder" in config.model and config.model.autoencoder.sigmoid:
        return Normalised(window.values)
    return instance_norm(config, window.values)


def reconstruct(config: Config, params: Params, values: jax.Array, key: jax.Array | None = None) -> jax.Array:
    """The autoencoder's (window, channels) output. A key turns dropout on."""
    network: Any = Autoencoder(config.model, jnp.dtype(config.compute.dtype))
    return network.apply({"params": params["autoencoder"]}, values, key)


def _modulation(config: Config, params: Params, steps: jax.Array, channels: int) -> Any:
    return StepEncoder(config.model, channels).apply({"params": params["steps"]}, steps)


def _unet(config: Config) -> Any:
    return UNet(config.model, jnp.dtype(config.compute.dtype))


def predict(config: Config, params: Params, noisy: jax.Array, step: jax.Array) -> jax.Array:
    """One pass of the U-Net over a (window, channels) sample."""
    modulation = _modulation(config, params, step, noisy.shape[1])
    return _unet(config).apply({"params": standardised(params["unet"])}, noisy, modulation)


def _noise_and_denoise(config: Config, params: Params, values: jax.Array, key: jax.Array) -> jax.Array:
    chain, variables = chain_of(config), {"params": standardised(params["unet"])}
    return sample(
        chain,
        lambda noisy, modulation: _unet(config).apply(variables, noisy, modulation),
        values,
        key,
        conditions=_modulation(config, params, jnp.asarray(chain.steps), values.shape[1]),
        predicts=config.model.predicts,
    ).final


def _init_autoencoder(config: Config, key: jax.Array, channels: int) -> Params:
    values = jnp.zeros((config.window, channels))
    return {"autoencoder": Autoencoder(config.model).init(key, values)["params"]}


def _init_diffusion(config: Config, key: jax.Array, channels: int) -> Params:
    steps_key, unet_key = jax.random.split(key)
    modulation, steps = StepEncoder(config.model, channels).init_with_output(steps_key, jnp.int32(1))
    unet = _unet(config).init(unet_key, jnp.zeros((config.window, channels)), modulation)
    return {"steps": steps["params"], "unet": unet["params"]}


def _init_both(config: Config, key: jax.Array, channels: int) -> Params:
    return _init_autoencoder(config, key, channels) | _init_diffusion(config, key, channels)


def _denoising_error(config: Config, params: Params, clean: jax.Array, key: jax.Array) -> jax.Array:
    step, noise = 1 + integers(key, (), config.train.noise_step, salt=1), normal(key, clean.shape)
    prediction = predict(config, params, schedule_of(config).add_noise(clean, noise, step), step)
    return (prediction - (noise if config.model.predicts == "noise" else clean)) ** 2


def autoencoder_loss(
    config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None
) -> jax.Array:
    values = _normalised(config, window).values
    reconstruction = reconstruct(config, params, values, None if epoch is None else key)
    return jnp.mean(window.observed * (reconstruction - values) ** 2)


def diffusion_loss(
    config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None
) -> jax.Array:
    """Algorithm 1."""
    values = _normalised(config, window).values
    return jnp.mean(window.observed * _denoising_error(config, params, values, key))


def joint_loss(
    config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None
) -> jax.Array:
    """Algorithm 3. The diffusion loss reaches the autoencoder too."""
    values = _normalised(config, window).values
    reconstruction = reconstruct(config, params, values, None if epoch is None else key)
    denoising = config.train.diffusion_weight * _denoising_error(config, params, reconstruction, key)
    return jnp.mean(window.observed * ((reconstruction - values) ** 2 + denoising))


def _joint_phases(config: Config) -> list[Phase]:
    warmup = int(config.train.warmup_share * config.train.steps)
    return [
        Phase("autoencoder", autoencoder_loss, warmup, ("autoencoder",)),
        Phase("diffusion_ae", joint_loss, config.train.steps - warmup),
    ]


def _autoencoder_residuals(config: Config, params: Params, window: Rows, key: jax.Array) -> jax.Array:
    values, scale = _normalised(config, window)
    return (scale * (values - reconstruct(config, params, values)))[..., None]


def _diffusion_residuals(config: Config, params: Params, window: Rows, key: jax.Array) -> jax.Array:
    """Algorithm 2."""
    values, scale = _normalised(config, window)
    return (scale * (values - _noise_and_denoise(config, params, values, key)))[..., None]


def _joint_residuals(config: Config, params: Params, window: Rows, key: jax.Array) -> jax.Array:
    """Algorithm 4."""
    values, scale = _normalised(config, window)
    reconstruction = reconstruct(config, params, values)
    return (scale * (values - _noise_and_denoise(config, params, reconstruction, key)))[..., None]


_method = functools.partial(
    Method, readout=RELATIVE_ERROR, rules=presets.RULES, earlier_values=presets.EARLIER_VALUES
)

AUTOENCODER = _method(
    name="autoencoder",
    presets={
        "fast": presets.fast_autoencoder,
        "paper": presets.paper_autoencoder,
        "released": presets.released_autoencoder,
    },
    init=_init_autoencoder,
    phases=lambda config: [Phase("autoencoder", autoencoder_loss, config.train.steps)],
    residuals=_autoencoder_residuals,
    earlier_values=presets.AUTOENCODER_EARLIER_VALUES,
    check=presets.check_autoencoder,
)

DIFFUSION = _method(
    name="diffusion",
    presets={
        "fast": presets.fast_diffusion,
        "paper": presets.paper_diffusion,
        "released": presets.released_diffusion,
    },
    init=_init_diffusion,
    phases=lambda config: [Phase("diffusion", diffusion_loss, config.train.steps)],
    residuals=_diffusion_residuals,
    check=presets.check_diffusion,
)

DIFFUSION_AE = _method(
    name="diffusion_ae",
    presets={"fast": presets.fast_joint, "paper": presets.paper_joint, "released": presets.released_joint},
    init=_init_both,
    phases=_joint_phases,
    residuals=_joint_residuals,
    check=presets.check_joint,
)
