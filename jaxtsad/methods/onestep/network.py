"""The denoiser: a causal encoder of the past, run once, and a small head for each noised view."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.methods.record import Config

_INPUT_BOUND = 3.0


def squash(x: jax.Array) -> jax.Array:
    """Near the identity for small values and bounded for large ones, so no input can derail the network."""
    return x * jax.lax.rsqrt(1 + (x / _INPUT_BOUND) ** 2)


class Denoiser(nn.Module):
    """Predicts the clean innovations of a window's last rows in one pass."""

    model: Config
    dtype: Any

    @nn.compact
    def __call__(
        self, past: jax.Array, noised: jax.Array, signal: jax.Array, grating: jax.Array
    ) -> jax.Array:
        """(views, rows, channels) predictions, of use for the channels that a view hides.

        Args:
            past: (earlier rows, features), ending one row before the last row to predict.
            noised: (views, rows, channels) noised innovations, zero where hidden.
            signal: (views, rows, 1) the weight of the clean innovation in `noised`.
            grating: (views, rows, 1) 0 or 1: which half of the channels is hidden.
        """

        def dense(name: str, features: int = self.model.width, **options: Any) -> nn.Dense:
            return nn.Dense(features, dtype=self.dtype, name=name, **options)

        _, rows, channels = noised.shape
        dilations = [3**block for block in range(self.model.blocks)]
        needed = rows + 2 * sum(dilations)
        state = dense("embedding")(jnp.pad(past[-needed:], ((max(needed - len(past), 0), 0), (0, 0))))
        small = nn.initializers.variance_scaling(0.25, "fan_in", "normal")
        for block, gap in enumerate(dilations):
            active = nn.relu(state)
            taps = jnp.concatenate([active[2 * gap :], active[gap:-gap], active[: -2 * gap]], -1)
            state = state[2 * gap :] + dense(f"block_{block}", kernel_init=small)(taps)
        present = dense("present")(jnp.concatenate([signal * noised, signal, signal * grating], -1))
        mixed = state + nn.relu(dense("hidden")(nn.relu(state + present)))
        return dense("output", channels, kernel_init=nn.initializers.zeros)(mixed).astype(jnp.float32)
