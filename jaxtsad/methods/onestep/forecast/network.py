"""The denoiser: a causal encoder of the past, run once, and a small head for each noised view."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.dense import Dense, affine
from jaxtsad.methods.record import Config

_INPUT_BOUND = 3.0


def squash(x: jax.Array) -> jax.Array:
    """Near the identity for small values and bounded for large ones, so no input can derail the network."""
    return x * jax.lax.rsqrt(1 + (x / _INPUT_BOUND) ** 2)


class JoinedDense(nn.Module):
    """A dense layer on arrays side by side. Joining them first takes longer than the products on CPU."""

    features: int
    dtype: Any
    kernel_init: Any = nn.initializers.lecun_normal()

    @nn.compact
    def __call__(self, parts: Sequence[jax.Array]) -> jax.Array:
        edges = np.cumsum([part.shape[-1] for part in parts])
        kernel = self.param("kernel", self.kernel_init, (int(edges[-1]), self.features)).astype(self.dtype)
        total = self.param("bias", nn.initializers.zeros, (self.features,)).astype(self.dtype)
        for part, rows in zip(parts, jnp.split(kernel, edges[:-1]), strict=True):
            part = part.astype(self.dtype)
            total = total + (part * rows[0] if len(rows) == 1 else affine(part, rows))
        return total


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
            signal: (views, rows, 1) the schedule's weight of the clean innovation.
            grating: (views, rows, 1) 0 or 1: which half of the channels is hidden.
        """

        def dense(name: str, features: int = self.model.width, **options: Any) -> Dense:
            return Dense(features, dtype=self.dtype, name=name, **options)

        width, (_, rows, channels) = self.model.width, noised.shape
        dilations = [3**block for block in range(self.model.blocks)]
        needed = rows + 2 * sum(dilations)
        state = dense("embedding")(jnp.pad(past[-needed:], ((max(needed - len(past), 0), 0), (0, 0))))
        small = nn.initializers.variance_scaling(0.25, "fan_in", "normal")
        for block, gap in enumerate(dilations):
            active = nn.relu(state)
            taps = [active[2 * gap :], active[gap:-gap], active[: -2 * gap]]
            state = state[2 * gap :] + JoinedDense(width, self.dtype, small, name=f"block_{block}")(taps)
        present = JoinedDense(width, self.dtype, name="present")([noised, signal, signal * grating])
        mixed = state + nn.relu(dense("hidden")(nn.relu(state + present)))
        return dense("output", channels, kernel_init=nn.initializers.zeros)(mixed).astype(jnp.float32)
