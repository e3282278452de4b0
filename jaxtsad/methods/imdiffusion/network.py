"""ImTransformer (section 4.4, figure 5)."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.attention import ALL
from jaxtsad.layers.dense import Dense
from jaxtsad.layers.embeddings import position_code, sinusoidal
from jaxtsad.layers.transformer import EncoderLayer, gelu_of
from jaxtsad.methods.record import Config


def step_table(steps: int, width: int) -> np.ndarray:
    """(steps, width): the authors' step codes. Angles reach 490,000, so their roundings are part of it."""
    pairs = (width + 1) // 2
    exponents = 4 * (np.arange(pairs) / max(pairs - 1, 1)).astype(np.float32)
    frequencies = (10 ** exponents.astype(np.float64)).astype(np.float32)
    angles = (np.arange(steps, dtype=np.float32)[:, None] * frequencies).astype(np.float64)
    return np.concatenate([np.sin(angles), np.cos(angles)], -1)[:, :width].astype(np.float32)


class Side(NamedTuple):
    """A block's projected side information, kept as two terms so that no product spans all cells."""

    of_rows: jax.Array
    of_channels: jax.Array


class Conditioning(nn.Module):
    """All that the blocks need and the sample does not change, so that it is made outside the chain."""

    model: Config

    @nn.compact
    def __call__(self, steps: jax.Array, rows: int, channels: int) -> tuple[jax.Array, list[Side]]:
        """Shifts of (*steps.shape, 2 policies, blocks, width), and each block's side information."""
        model, init = self.model, nn.initializers.normal(1.0)
        if model.simplified:
            step = sinusoidal(steps, model.embedding)
        else:
            step = jnp.asarray(step_table(model.diffusion_steps, model.embedding))[steps - 1]
        for name in ("step_in", "step_out"):
            step = nn.silu(Dense(model.embedding, name=name)(step))
        policy = self.param("policy_code", init, (2, model.embedding))
        shifts = Dense(model.blocks * model.width, name="step")(step)[..., None, :]
        shifts += Dense(model.blocks * model.width, name="policy")(policy)
        positions = position_code(rows, model.embedding, model.simplified)
        channel_code = self.param("channel_code", init, (channels, model.channel_embedding))
        sides = [
            Side(
                Dense(2 * model.width, name=f"rows_{block}")(positions),
                Dense(2 * model.width, use_bias=False, name=f"channels_{block}")(channel_code),
            )
            for block in range(model.blocks)
        ]
        return shifts.reshape(*shifts.shape[:-1], model.blocks, model.width), sides


class ResidualBlock(nn.Module):
    """A temporal and a spatial transformer layer, then a gate, over (channels, rows, width).

    It returns only `rows`, and after the temporal layer's keys computes no others.
    """

    model: Config
    dtype: Any

    @nn.compact
    def __call__(
        self, x: jax.Array, shift: jax.Array, side: Side, key: jax.Array | None, rows: Any
    ) -> tuple[jax.Array, jax.Array]:
        model, dtype = self.model, self.dtype

        def encode(sequences: jax.Array, name: str, tokens: Any) -> jax.Array:
            depth, gelu = model.width // model.heads, gelu_of(model.simplified)
            layer = EncoderLayer(model.heads, depth, model.hidden, model.dropout, gelu, dtype, name=name)
            return layer(sequences, key, tokens=tokens)

        y = x + shift.astype(dtype)
        y = encode(y, "temporal", rows) if model.temporal else y[:, rows]
        if model.spatial and (len(y) > 1 or model.simplified):
            y = encode(y.swapaxes(0, 1), "spatial", ALL).swapaxes(0, 1)
        y = Dense(2 * model.width, dtype=dtype, name="middle")(y)
        gate, signal = jnp.split(y + (side.of_rows[rows] + side.of_channels[:, None]).astype(dtype), 2, -1)
        y = nn.sigmoid(gate) * jnp.tanh(signal)
        residual = Dense(model.width, dtype=dtype, name="residual")(y)
        return (x[:, rows] + residual) * 0.5**0.5, Dense(model.width, dtype=dtype, name="skip")(y)


class ImTransformer(nn.Module):
    """(rows, channels, inputs) cells to a (rows, channels) prediction, zero outside `rows`."""

    model: Config
    dtype: Any

    @nn.compact
    def __call__(
        self,
        cells: jax.Array,
        shifts: jax.Array,
        sides: list[Side],
        key: jax.Array | None = None,
        rows: Any = ALL,
    ) -> jax.Array:
        model, dtype = self.model, self.dtype
        x = nn.relu(Dense(model.width, dtype=dtype, name="input")(cells.swapaxes(0, 1)))
        skips = jnp.zeros_like(x)
        for index, side in enumerate(sides):
            kept = rows if index == model.blocks - 1 else ALL
            x, skip = ResidualBlock(model, dtype, name=f"block_{index}")(x, shifts[index], side, key, kept)
            skips = skips[:, kept] + skip
        x = nn.relu(Dense(model.width, dtype=dtype, name="head")(skips * model.blocks**-0.5))
        predicted = Dense(1, dtype=dtype, kernel_init=nn.initializers.zeros, name="output")(x)[..., 0].T
        return jnp.zeros(cells.shape[:2], dtype).at[rows].set(predicted)
