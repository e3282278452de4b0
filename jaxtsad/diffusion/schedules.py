"""Noise schedules, and the forward process that they define."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

SCHEDULES = ("linear", "quadratic", "cosine")


class Schedule(NamedTuple):
    """`alpha_bars[t]` is the share of the signal's variance left after t steps; entry 0 is 1."""

    alpha_bars: np.ndarray

    def scales(self, step: int | jax.Array) -> tuple[jax.Array, jax.Array]:
        """The float32 weights of the signal and of the noise after `step` steps."""
        signal, noise = np.sqrt(self.alpha_bars), np.sqrt(1 - self.alpha_bars)
        return jnp.asarray(signal, jnp.float32)[step], jnp.asarray(noise, jnp.float32)[step]

    def add_noise(self, clean: jax.Array, noise: jax.Array, step: int | jax.Array) -> jax.Array:
        """The forward process in one jump."""
        signal_scale, noise_scale = self.scales(step)
        return signal_scale * clean + noise_scale * noise

    def remove_noise(self, noisy: jax.Array, noise: jax.Array, step: int | jax.Array) -> jax.Array:
        """The clean values that `add_noise` was given."""
        signal_scale, noise_scale = self.scales(step)
        return (noisy - noise_scale * noise) / signal_scale


def make_schedule(kind: str, steps: int, beta_start: float = 1e-4, beta_end: float = 0.02) -> Schedule:
    """A schedule of `steps` steps. The cosine one (Nichol and Dhariwal, 2021) ignores the betas."""
    if kind == "linear":
        betas = np.linspace(beta_start, beta_end, steps)
    elif kind == "quadratic":
        betas = np.linspace(beta_start**0.5, beta_end**0.5, steps) ** 2
    elif kind == "cosine":
        left = np.cos((np.linspace(0, 1, steps + 1) + 0.008) / 1.008 * np.pi / 2) ** 2
        betas = np.minimum(1 - left[1:] / left[:-1], 0.999)
    else:
        raise ValueError(f"unknown schedule {kind!r}: choose from {', '.join(SCHEDULES)}")
    return Schedule(np.concatenate([[1.0], np.cumprod(1 - betas)]))
