"""D3R's record: its labels, loss and residuals."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.data.rows import Rows
from jaxtsad.layers.attention import ALL
from jaxtsad.layers.hashing import normal, uniform
from jaxtsad.methods.d3r import presets
from jaxtsad.methods.d3r.network import D3R
from jaxtsad.methods.record import Config, Method, Params, Phase, forced_kernels
from jaxtsad.methods.relative_error import RELATIVE_ERROR


def network(config: Config) -> Any:
    return D3R(config.model, jnp.dtype(config.compute.dtype), forced_kernels(config))


def _noise(config: Config, key: jax.Array, channels: int) -> jax.Array:
    return normal(key, (config.window, config.model.latent if config.model.bottleneck == "vae" else channels))


def calendar_of(config: Config, window: Rows) -> jax.Array:
    """The authors count days and months from 1, and divide the month by 365, where `Rows` has 11."""
    if config.model.simplified:
        return window.calendar
    return window.calendar * np.array([1, 1, 1, 1, 11 / 365], np.float32) + np.array(
        [0, 0, 0, 1 / 30, 6.5 / 365 - 0.5], np.float32
    )


def init(config: Config, key: jax.Array, channels: int) -> Params:
    values, calendar = jnp.zeros((config.window, channels)), jnp.zeros((config.window, CALENDAR_FEATURES))
    return network(config).init(key, values, calendar, _noise(config, key, channels), 1)["params"]


def stable_labels(config: Config, values: np.ndarray) -> np.ndarray:
    """The series less its centred rolling median or mean over one period (section 3.2)."""
    rolling = pd.DataFrame(values).rolling(config.model.period, center=True, min_periods=1)
    return values - rolling.agg(config.model.trend_filter).to_numpy(np.float32)


def loss(config: Config, params: Params, window: Rows, key: jax.Array, epoch: jax.Array | None) -> jax.Array:
    """The joint loss (equation 10) of a window moved by a random drift."""
    channels = window.values.shape[1]
    draw = uniform(key, (channels,), salt=1)
    disturbed = window.values + config.model.disturbance * (
        2 * draw - 1 if config.train.signed_disturbance else draw
    )
    stable, _, reconstruction, penalty = network(config).apply(
        {"params": params},
        disturbed,
        calendar_of(config, window),
        _noise(config, key, channels),
        config.train.noise_step,
        None if epoch is None else key,
    )
    return (
        jnp.mean(window.observed * ((stable - window.targets) ** 2 + (reconstruction - disturbed) ** 2))
        + penalty
    )


def _decompose(
    config: Config, params: Params, window: Rows, key: jax.Array, rows: Any = ALL
) -> tuple[jax.Array, ...]:
    noise = _noise(config, key, window.values.shape[1])
    return network(config).apply(
        {"params": params},
        window.values,
        calendar_of(config, window),
        noise,
        config.score.noise_step,
        rows=rows,
    )


def residuals(config: Config, params: Params, window: Rows, key: jax.Array, rows: Any = ALL) -> jax.Array:
    return (window.values[rows] - _decompose(config, params, window, key, rows)[2])[..., None]


def components(config: Config, params: Params, window: Rows, key: jax.Array) -> dict[str, jax.Array]:
    stable, trend, *_ = _decompose(config, params, window, key)
    return {"stable": stable, "trend": trend}


METHOD = Method(
    name="d3r",
    presets={"fast": presets.fast, "paper": presets.paper, "released": presets.released},
    init=init,
    phases=lambda config: [Phase("d3r", loss, config.train.steps)],
    residuals=residuals,
    residuals_of_rows=residuals,
    readout=RELATIVE_ERROR,
    rules=presets.RULES,
    earlier_values=presets.EARLIER_VALUES,
    check=presets.check,
    targets=stable_labels,
    components=components,
)
