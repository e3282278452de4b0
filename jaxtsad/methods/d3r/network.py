"""D3R's network: the decomposition, then the reconstruction of a noised window."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.diffusion.schedules import make_schedule
from jaxtsad.layers.attention import ALL
from jaxtsad.layers.dense import Dense
from jaxtsad.layers.embeddings import position_code
from jaxtsad.layers.normalisation import LayerNorm
from jaxtsad.layers.transformer import FeedForward
from jaxtsad.methods.d3r.blocks import Block, DecompositionBlock, SpatialTemporalBlock, TemporalBlock
from jaxtsad.methods.instance_norm import fitted_line
from jaxtsad_kernels import offset_subtraction


class Stack(nn.Module):
    """What the parts of the network share."""

    model: Any
    dtype: Any

    def dropout(self, block: int) -> float:
        return 0.0 if block == self.model.blocks - 1 else self.model.dropout

    def through(
        self, kind: type[Block], name: str, x: jax.Array, key: jax.Array | None, rows: Any = ALL
    ) -> jax.Array:
        for block in range(self.model.blocks):
            layer = kind(self.model, self.dropout(block), self.dtype, name=f"{name}_{block}")
            x = layer(x, key, rows if block == self.model.blocks - 1 else ALL)
        return x

    def embed(self, x: jax.Array, name: str) -> jax.Array:
        return Dense(self.model.width, dtype=self.dtype, name=name)(x)

    def embed_time(self, calendar: jax.Array) -> jax.Array:
        return LayerNorm(self.dtype, name="time_norm")(self.embed(calendar, "time_embedding"))

    def positions(self, rows: int) -> jax.Array:
        code = position_code(rows, self.model.width, self.model.simplified)
        return LayerNorm(self.dtype, name="position_norm")(code)


class Decomposition(Stack):
    """The stable component of a window (section 3.3)."""

    @nn.compact
    def __call__(self, values: jax.Array, calendar: jax.Array, key: jax.Array | None) -> jax.Array:
        data = self.embed(values, "data_embedding") + self.positions(len(values))
        if self.model.data_attention:  # Nothing else reads the encoded data.
            data = self.through(SpatialTemporalBlock, "data", data, key)
        time = self.through(TemporalBlock, "time", self.embed_time(calendar), key)
        stable = jnp.zeros_like(values)
        for block in range(self.model.blocks):
            last, name = block == self.model.blocks - 1, f"decompose_{block}"
            step = DecompositionBlock(
                self.model, self.dropout(block), self.dtype, values.shape[1], last, name=name
            )
            share, data = step(data, time, key)
            stable += share
        return stable


class Backbone(Stack):
    """The clean window, from the noisy one less its trend, and the trend of `rows` or of all (equation 9)."""

    @nn.compact
    def __call__(
        self, detrended: jax.Array, trend: jax.Array, calendar: jax.Array, key: jax.Array | None, rows: Any
    ) -> jax.Array:
        embed = Dense(self.model.width, dtype=self.dtype, name="data_embedding")
        out = Dense(trend.shape[-1], dtype=self.dtype, name="out")
        x = embed(detrended) + self.embed_time(calendar) + self.positions(len(detrended))
        if self.model.simplified:
            return out(self.through(SpatialTemporalBlock, "block", x, key, rows)) + trend
        # The trend leaves and returns as features, so the embedding's bias leaves with it.
        x = self.through(SpatialTemporalBlock, "block", x - embed(jnp.zeros(trend.shape[-1])), key, rows)
        return out(x + embed(trend)).astype(jnp.float32)


class Variational(Stack):
    """The VAE that stands in for diffusion in Table 3: the reconstruction, and its KL term a cell."""

    @nn.compact
    def __call__(self, detrended: jax.Array, noise: jax.Array) -> tuple[jax.Array, jax.Array]:
        model = self.model
        code = FeedForward(model.hidden, 2 * model.latent, dtype=self.dtype, name="encoder")(detrended)
        mean, log_variance = jnp.split(code.astype(jnp.float32), 2, -1)
        log_variance = jnp.clip(log_variance, -10, 10)
        sample = mean + jnp.exp(log_variance / 2) * noise
        divergence = jnp.sum(mean**2 + jnp.exp(log_variance) - log_variance - 1) / detrended.size
        decoder = FeedForward(model.hidden, detrended.shape[1], dtype=self.dtype, name="decoder")
        return decoder(sample), divergence


class D3R(Stack):
    """A window's stable component, trend and reconstruction (of `rows`), and the bottleneck's own loss."""

    kernels: str | None = None

    @nn.compact
    def __call__(
        self,
        values: jax.Array,
        calendar: jax.Array,
        noise: jax.Array,
        step: int,
        key: jax.Array | None = None,
        rows: Any = ALL,
    ) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        model = self.model
        stable = Decomposition(model, self.dtype, name="decomposition")(values, calendar, key)
        drift = values - stable
        if model.reach:
            drift = offset_subtraction(values, stable, reach=model.reach, implementation=self.kernels)
        trend = fitted_line(drift) if model.sloped_trend else jnp.broadcast_to(drift.mean(0), values.shape)
        kept = trend if model.retain_trend else jnp.zeros_like(trend)
        if model.bottleneck == "vae":
            swing, penalty = Variational(model, self.dtype, name="vae")(values - kept, noise)
            return stable, trend, (swing + kept)[rows], penalty
        # Equation 8, less the trend, is the plain forward process of the detrended window.
        schedule = make_schedule(model.schedule, model.diffusion_steps, model.beta_start, model.beta_end)
        noisy = schedule.add_noise(values - kept, noise, step)
        added = kept[rows] if model.sloped_trend else kept[0]
        reconstruction = Backbone(model, self.dtype, name="backbone")(noisy, added, calendar, key, rows)
        return stable, trend, reconstruction, jnp.float32(0)
