"""ADDiff (section IV-D): the denoiser of remainders, and its mask."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.layers.attention import attend
from jaxtsad.layers.convolution import sum_taps, with_neighbours
from jaxtsad.layers.dense import Dense
from jaxtsad.layers.dropout import Dropout
from jaxtsad.layers.embeddings import position_code, step_code
from jaxtsad.layers.normalisation import LayerNorm
from jaxtsad.layers.transformer import FeedForward
from jaxtsad.methods.deanomaly.folded_memory import folded_memory_attention
from jaxtsad.methods.record import Config
from jaxtsad_kernels import topk_attention
from jaxtsad_kernels.platforms import on_cpu


def sigma_mask(remainder: jax.Array, sigmas: float) -> jax.Array:
    """False in the cells of a (rows, channels) window that lie over `sigmas` deviations from their mean."""
    squares = (remainder - remainder.mean(0)) ** 2
    return squares <= sigmas**2 * squares.mean(0)


class ADDiff(nn.Module):
    """Predicts the noise in a (window, channels) remainder, or the clean remainder.

    `encode_steps` and `encode_mask` make what does not depend on the sample, so that a sampler can call
    them outside its loop. A key turns dropout on.
    """

    model: Config
    channels: int
    dtype: Any = jnp.float32
    kernels: str | None = None

    def setup(self) -> None:
        model, dtype, width = self.model, self.dtype, self.model.width
        self.steps = FeedForward(width, width, activation=nn.silu)
        self.embed_mask = Dense(width, model.simplified)
        self.embed, self.embed_focus = (Dense(width, False, dtype) for _ in range(2))
        self.qkv, self.out = Dense(3 * width, dtype=dtype), Dense(width, dtype=dtype)
        self.attention_norm = LayerNorm(dtype)
        self.drop_tokens, self.drop_attended = (Dropout(model.dropout) for _ in range(2))
        if model.simplified:
            self.mlp, self.mlp_norm = FeedForward(model.hidden, width, dtype=dtype), LayerNorm(dtype)
            self.head = Dense(self.channels, dtype=dtype)
        else:
            self.steps_out, self.final_norm = Dense(width), LayerNorm(dtype)
            self.head = Dense(3 * self.channels, False, dtype)
            self.head_bias = self.param("head_bias", nn.initializers.zeros, (self.channels,))
        if model.memory:
            shape = (model.memory_items, model.heads, width // model.heads)
            self.memory = self.param("memory", nn.initializers.normal(0.02), shape)
        if model.topk:
            self.mixing = self.param("mixing", nn.initializers.ones, (1 + model.memory, len(model.ratios)))

    def _cells(self, x: jax.Array) -> jax.Array:
        return x if self.model.simplified else with_neighbours(x)

    def encode_steps(self, steps: jax.Array) -> jax.Array:
        """(...,) -> (..., width)."""
        encoded = self.steps(step_code(steps, self.model.width, self.model.simplified))
        return encoded if self.model.simplified else self.steps_out(nn.silu(encoded))

    def encode_mask(self, mask: jax.Array) -> jax.Array:
        """(window, channels) -> (window, width), with the rows' positions."""
        positions = position_code(len(mask), self.model.width, self.model.simplified)
        return self.embed_mask(self._cells(mask.astype(jnp.float32))) + positions

    def _attend(self, q: jax.Array, k: jax.Array, v: jax.Array, number: int) -> jax.Array:
        if not self.model.topk:
            return attend(q, k, v)
        ratios, weights = self.model.ratios, self.mixing[number]
        return topk_attention(q, k, v, ratios=ratios, weights=weights, implementation=self.kernels)

    def _projected_attention(self, x: jax.Array) -> jax.Array:
        q, k, v = jnp.split(self.qkv(x).reshape(len(x), 3 * self.model.heads, -1), 3, 1)
        if self.model.memory:
            memory = self.memory.astype(self.dtype)
            k, v = memory, self._attend(memory, k, v, 1)
        return self.out(self._attend(q, k, v, 0).reshape(x.shape))

    def _attention(self, x: jax.Array, training: bool) -> jax.Array:
        """Only a CPU folds, and not to train: its gradient is slower, and accelerators have a kernel."""
        model = self.model
        folds = model.memory and model.topk and model.memory_items * model.heads <= model.width
        if training or not (folds and on_cpu()) or self.kernels is not None or self.is_initializing():
            return self._projected_attention(x)
        return folded_memory_attention(dict(self.variables["params"]), x, model.ratios)

    def _memory_block(self, x: jax.Array, of_step: jax.Array, key: jax.Array | None) -> jax.Array:
        """Equation 17: the memory reads the rows, then the rows read the memory."""
        x = self.drop_tokens(x, key) + of_step.astype(self.dtype)
        attended = self._attention(x, key is not None)
        x = self.attention_norm(x + self.drop_attended(attended, key))
        if self.model.simplified:
            return self.head(self.mlp_norm(x + self.mlp(x))).astype(jnp.float32)
        return sum_taps(self.head(self.final_norm(x)), circular=False) + self.head_bias

    def __call__(
        self, noisy: jax.Array, of_mask: jax.Array, of_step: jax.Array, key: jax.Array | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """The outputs of the first pass, and of the second, which is told where the first one strayed."""
        x = self.embed(self._cells(noisy)) + of_mask.astype(self.dtype)
        first = self._memory_block(x, of_step, key)
        if not self.model.focus:
            return first, first
        x += self.embed_focus(self._cells((first - noisy) ** 2))
        return first, self._memory_block(x, of_step, None if key is None else jax.random.fold_in(key, 1))

    def predict(
        self, noisy: jax.Array, mask: jax.Array, step: jax.Array, key: jax.Array | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """Both outputs at one step."""
        return self(noisy, self.encode_mask(mask), self.encode_steps(step), key)
