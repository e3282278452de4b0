"""A method of a user's own, which compiles in a moment, and data for any method."""

import contextlib
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

import jaxtsad
from jaxtsad.layers.hashing import normal


def _preset(config):
    config.window = 8
    config.model.noise = 0.1
    config.train.update(steps=60, batch_size=6, learning_rate=0.05, validate_every=20, steps_per_dispatch=10)
    config.train.update(checkpoint_every=10, validation_windows=10)
    config.score.update(stride=3, margin=2, batch_size=4)


def _residuals(config, params, window, key):
    noisy = window.values + config.model.noise * normal(key, window.values.shape)
    return (window.values - (params["mix"] * (1 - jnp.eye(config.window))) @ noisy - params["bias"])[
        ..., None
    ]


def _loss(config, params, window, key, epoch):
    return jnp.mean(_residuals(config, params, window, key) ** 2)


TOY = jaxtsad.Method(
    name="toy",
    presets={"fast": _preset},
    init=lambda config, key, channels: {
        "mix": 0.1 * normal(key, (config.window, config.window)),
        "bias": jnp.ones(channels),
    },
    phases=lambda config: [
        jaxtsad.Phase("bias", _loss, config.train.steps // 3, ("bias",)),
        jaxtsad.Phase("all", _loss, config.train.steps - config.train.steps // 3),
    ],
    residuals=_residuals,
)

# Its residuals read the clock, so a row with the wrong time shows.
TIMED = dataclasses.replace(
    TOY,
    residuals=lambda config, params, window, key: (
        TOY.residuals(config, params, window, key)
        + (window.calendar.sum(-1) + window.position % 7 / 7)[:, None, None] / 10
    ),
)


def fit_toy(train, overrides=None, method=TOY, **options):
    return jaxtsad.fit(
        train, method=method, config=jaxtsad.get_config(method, overrides=overrides), **options
    )


def waves(rows, channels=3, seed=0, first=0):
    """Sines with a little noise."""
    time, channel = np.arange(first, first + rows)[:, None], np.arange(channels)
    noise = np.random.default_rng(seed).normal(size=(rows, channels))
    return np.sin(2 * np.pi * time / 20 + channel) * (1 + channel % 3) + 0.03 * noise


def assert_same_tree(first, second, tolerance=0.0):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for left, right in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_allclose(left, right, rtol=tolerance, atol=tolerance)


@contextlib.contextmanager
def compilations():
    """Yields a list that gains an item for each program that JAX lowers."""
    seen = []

    def note(event, seconds, **details):
        if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
