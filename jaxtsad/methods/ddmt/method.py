"""DDMT's record: its two losses and its residuals."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.data.rows import Rows
from jaxtsad.diffusion.samplers import sample
from jaxtsad.diffusion.settings import chain_of, schedule_of
from jaxtsad.layers.hashing import integers, normal
from jaxtsad.methods.ddmt import presets
from jaxtsad.methods.ddmt.masks import band_mask, neighbour_mask
from jaxtsad.methods.ddmt.network import Autoencoder, DiffusionTransformer, Embedded, Embedding
from jaxtsad.methods.instance_norm import instance_norm
from jaxtsad.methods.record import Config, Method, Params, Phase
from jaxtsad.methods.relative_error import RELATIVE_ERROR


def _autoencoder(config: Config) -> Any:
    return Autoencoder(config.model.latent, jnp.dtype(config.compute.dtype))


def _transformer(config: Config) -> Any:
    return DiffusionTransformer(config.model, jnp.dtype(config.compute.dtype))


def _autoencoder_errors(config: Config, params: Params, values: jax.Array) -> jax.Array:
    return (values - _autoencoder(config).apply({"params": params["autoencoder"]}, values)) ** 2


def attention_mask(config: Config, params: Params, values: jax.Array) -> jax.Array | None:
    """The mask of a clean window, which holds for its whole chain."""
    model = config.model
    if model.mask == "none":
        return None
    if model.mask == "band":
        return jnp.asarray(band_mask(config.window, model.mask_scale))
    errors = _autoencoder_errors(config, params, values).mean(-1)
    return neighbour_mask(values, errors, model.mask_share, model.correlation, model.mask_scale)


def embed(config: Config, params: Params, steps: jax.Array, channels: int) -> Embedded:
    embedding: Any = Embedding(config.model)
    return embedding.apply({"params": params["embedding"]}, steps, config.window, channels)


def predict(
    config: Config,
    params: Params,
    x: jax.Array,
    embedding: Embedded,
    index: int | jax.Array,
    mask: jax.Array | None,
    key: jax.Array | None = None,
) -> jax.Array:
    """The transformer's output at the `index`-th of the embedded steps."""
    return _transformer(config).apply({"params": params["transformer"]}, x, embedding, index, mask, key)


def _predict_once(
    config: Config,
    params: Params,
    x: jax.Array,
    step: jax.Array,
    clean: jax.Array,
    key: jax.Array | None = None,
) -> jax.Array:
    embedding = embed(config, params, step[None], x.shape[1])
    return predict(config, params, x, embedding, 0, attention_mask(config, params, clean), key)


def init(config: Config, key: jax.Array, channels: int) -> Params:
    keys, values = jax.random.split(key, 3), jnp.zeros((config.window, channels))
    embedding, variables = Embedding(config.model).init_with_output(keys[0], jnp.ones(1), *values.shape)
    params = {
        "embedding": variables["params"],
        "transformer": _transformer(config).init(keys[1], values, embedding, 0, None)["params"],
    }
    if config.model.mask == "adaptive":
        params["autoencoder"] = _autoencoder(config).init(keys[2], values)["params"]
    return params


def autoencoder_loss(
    config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None
) -> jax.Array:
    values = instance_norm(config, window.values).values
    return jnp.mean(window.observed * _autoencoder_errors(config, params, values))


def loss(config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None) -> jax.Array:
    """Equation 3; without diffusion, the error of a plain reconstruction."""
    values, model = instance_norm(config, window.values).values, config.model
    step, noisy, target = jnp.int32(0), values, values
    if model.diffusion:
        step, noise = 1 + integers(key, (), model.diffusion_steps, salt=1), normal(key, values.shape)
        noisy = schedule_of(config).add_noise(values, noise, step)
        target = noise if model.predicts == "noise" else values
    predicted = _predict_once(config, params, noisy, step, values, None if epoch is None else key)
    return jnp.mean(window.observed * (predicted - target) ** 2)


def phases(config: Config) -> list[Phase]:
    adaptive = config.model.mask == "adaptive"
    first = round(config.train.autoencoder_share * config.train.steps) if adaptive else 0
    transformer = Phase("transformer", loss, config.train.steps - first, ("embedding", "transformer"))
    autoencoder = Phase("autoencoder", autoencoder_loss, first, ("autoencoder",))
    return [autoencoder, transformer] if adaptive else [transformer]


def _reconstruct(config: Config, params: Params, values: jax.Array, key: jax.Array) -> jax.Array:
    """What the chain makes of a window (algorithm 1)."""
    if not config.model.diffusion:
        return _predict_once(config, params, values, jnp.int32(0), values)
    chain, mask = chain_of(config), attention_mask(config, params, values)
    embedding = embed(config, params, jnp.asarray(chain.steps), values.shape[1])
    return sample(
        chain,
        lambda x, index: predict(config, params, x, embedding, index, mask),
        values,
        key,
        conditions=jnp.arange(len(chain.steps)),
        predicts=config.model.predicts,
    ).final


def residuals(config: Config, params: Params, window: Rows, key: jax.Array) -> jax.Array:
    values, scale = instance_norm(config, window.values)
    return (scale * (values - _reconstruct(config, params, values, key)))[..., None]


METHOD = Method(
    name="ddmt",
    presets={"fast": presets.fast, "paper": presets.paper, "released": presets.released},
    init=init,
    phases=phases,
    residuals=residuals,
    readout=RELATIVE_ERROR,
    rules=presets.RULES,
    earlier_values=presets.EARLIER_VALUES,
    check=presets.check,
)
