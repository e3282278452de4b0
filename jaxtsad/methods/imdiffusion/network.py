"""ImTransformer (section 4.4, figure 5)."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.embeddings import sinusoidal
from jaxtsad.layers.transformer import EncoderLayer
from jaxtsad.methods.record import Config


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
        step = sinusoidal(steps, model.embedding)
        for name in ("step_in", "step_out"):
            step = nn.silu(nn.Dense(model.embedding, name=name)(step))
        policy = self.param("policy_code", init, (2, model.embedding))
        shifts = nn.Dense(model.blocks * model.width, name="step")(step)[..., None, :]
        shifts += nn.Dense(model.blocks * model.width, name="policy")(policy)
        positions = sinusoidal(np.arange(rows), model.embedding)
        channel_code = self.param("channel_code", init, (channels, model.channel_embedding))
        sides = [
            Side(
                nn.Dense(2 * model.width, name=f"rows_{block}")(positions),
                nn.Dense(2 * model.width, use_bias=False, name=f"channels_{block}")(channel_code),
            )
            for block in range(model.blocks)
        ]
        return shifts.reshape(*shifts.shape[:-1], model.blocks, model.width), sides


def _in_tiles(layer: nn.Module, sequences: jax.Array, key: jax.Array, cells: int) -> jax.Array:
    """Trains `layer` on about `cells` tokens at a time, and recomputes them for the backward pass.

    On CPU that is faster than storing the attention weights, since a tile's stay in the cache.
    """
    count, length, _ = sequences.shape
    tile = max(size for size in range(1, max(cells // length, 1) + 1) if count % size == 0)
    step = nn.remat(lambda layer, _, inputs: (None, layer(*inputs)), prevent_cse=False)
    tiles = sequences.reshape(-1, tile, *sequences.shape[1:]), jax.random.split(key, count // tile)
    _, outputs = nn.scan(step, variable_broadcast="params")(layer, None, tiles)
    return outputs.reshape(sequences.shape)


class ResidualBlock(nn.Module):
    """A temporal and a spatial transformer layer, then a gate, over (channels, rows, width)."""

    model: Config
    dtype: Any
    tile_cells: int

    @nn.compact
    def __call__(
        self, x: jax.Array, shift: jax.Array, side: Side, key: jax.Array | None
    ) -> tuple[jax.Array, jax.Array]:
        model, dtype = self.model, self.dtype

        def encode(sequences: jax.Array, name: str) -> jax.Array:
            depth = model.width // model.heads
            layer = EncoderLayer(model.heads, depth, model.hidden, model.dropout, dtype=dtype, name=name)
            if key is None or not self.tile_cells:
                return layer(sequences, key)
            return _in_tiles(layer, sequences, key, self.tile_cells)

        y = x + shift.astype(dtype)
        if model.temporal:
            y = encode(y, "temporal")
        if model.spatial:
            y = encode(y.swapaxes(0, 1), "spatial").swapaxes(0, 1)
        y = nn.Dense(2 * model.width, dtype=dtype, name="middle")(y)
        gate, signal = jnp.split(y + (side.of_rows + side.of_channels[:, None]).astype(dtype), 2, -1)
        y = nn.sigmoid(gate) * jnp.tanh(signal)
        residual = nn.Dense(model.width, dtype=dtype, name="residual")(y)
        return (x + residual) * 0.5**0.5, nn.Dense(model.width, dtype=dtype, name="skip")(y)


class ImTransformer(nn.Module):
    """(rows, channels, inputs) cells to a (rows, channels) prediction."""

    model: Config
    dtype: Any
    tile_cells: int

    @nn.compact
    def __call__(
        self, cells: jax.Array, shifts: jax.Array, sides: list[Side], key: jax.Array | None = None
    ) -> jax.Array:
        model, dtype = self.model, self.dtype
        x = nn.relu(nn.Dense(model.width, dtype=dtype, name="input")(cells.swapaxes(0, 1)))
        skips = jnp.zeros_like(x)
        for index, side in enumerate(sides):
            x, skip = ResidualBlock(model, dtype, self.tile_cells, name=f"block_{index}")(
                x, shifts[index], side, key
            )
            skips += skip
        x = nn.relu(nn.Dense(model.width, dtype=dtype, name="head")(skips * model.blocks**-0.5))
        return nn.Dense(1, dtype=dtype, kernel_init=nn.initializers.zeros, name="output")(x)[..., 0].T
