"""The checkpoints of ForestsKing/D3R."""

from typing import Any, NamedTuple

from jaxtsad.api.integrations.pytorch.layouts.layout import Layout, channels_along
from jaxtsad.api.integrations.pytorch.weights import Weights
from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.methods.record import Config, Params

_DECOMPOSITION = "dynamic_decomposition"
_EMBEDDING = "reconstruction.data_embedding.conv.weight"


def _sizes(weights: Weights, config: Config) -> dict[str, Any]:
    block = "reconstruction.decoder_blocks.0"
    queries = f"{block}.feature_block.attention.W_Q.weight"
    return {
        "window": weights.size(queries, 1),
        "model.width": weights.size(_EMBEDDING, 0),
        "model.hidden": weights.size(f"{block}.conv1.weight", 0),
        "model.depth": weights.size(queries, 0, config.model.heads, "heads (model.heads)"),
        "model.blocks": weights.count("reconstruction.decoder_blocks"),
    }


class _Blocks(NamedTuple):
    weights: Weights
    config: Config
    channels: int

    def layer(self, name: str, attention: str, norm: str, token: int) -> Params:
        """Attention among tokens of `token` features, then a feed-forward network."""
        weights, model, attention = self.weights, self.config.model, f"{name}.{attention}"
        width, inner = model.width, model.heads * model.depth
        return {
            "attention": {
                "qkv": weights.joined(attention, ("W_Q", "W_K", "W_V"), token, inner),
                "out": weights.dense(f"{attention}.fc", inner, token),
            },
            "attention_norm": weights.norm(f"{attention}.norm", token),
            "mlp": weights.feed_forward(f"{name}.conv1", f"{name}.conv2", (width, model.hidden, width), 1),
            "mlp_norm": weights.norm(f"{name}.{norm}", width),
        }

    def joint(self, name: str) -> Params:
        weights, width, hidden = self.weights, self.config.model.width, self.config.model.hidden
        return {
            "temporal": self.layer(f"{name}.time_block", "attention", "norm", width),
            "spatial": self.layer(f"{name}.feature_block", "attention", "norm", self.config.window),
            "join_norm": weights.norm(f"{name}.norm1", 2 * width),
            "mlp": weights.feed_forward(f"{name}.conv1", f"{name}.conv2", (2 * width, hidden, width), 1),
            "mlp_norm": weights.norm(f"{name}.norm2", width),
        }

    def decomposition(self, name: str, last: bool) -> Params:
        weights, model, mix = self.weights, self.config.model, f"{name}.mixed_attention"
        width, inner = model.width, model.heads * model.depth
        block = {
            "mix": {
                "time": weights.joined(mix, ("W_Q_time", "W_K_time", "W_V_time"), width, inner),
                "data": weights.joined(mix, ("W_Q_data", "W_K_data"), width, inner),
                "out": weights.dense(f"{mix}.fc", inner, width),
            },
            "mix_norm": weights.norm(f"{mix}.norm", width),
            "layer": self.layer(name, "ordinary_attention", "norm1", width),
            "head": weights.feed_forward(f"{name}.fc1", f"{name}.fc2", (width, model.hidden, self.channels)),
        }
        if last:
            weights.skip(f"{name}.norm2")
            return block
        return block | {"rest_norm": weights.norm(f"{name}.norm2", width)}

    def embeddings(self, data: str, time: str) -> Params:
        weights, width = self.weights, self.config.model.width
        return {
            "data_embedding": weights.dense(f"{data}.data_embedding.conv", self.channels, width, 1),
            "position_norm": weights.norm(f"{data}.position_embedding.norm", width),
            "time_embedding": weights.dense(f"{time}.time_embed.conv", CALENDAR_FEATURES, width, 1),
            "time_norm": weights.norm(f"{time}.time_embed.norm", width),
        }


def _params(weights: Weights, config: Config, channels: int) -> Params:
    blocks, model = _Blocks(weights, config, channels), config.model
    data, time = f"{_DECOMPOSITION}.data_encoder", f"{_DECOMPOSITION}.time_encoder"
    first, second = blocks.embeddings(data, time), blocks.embeddings("reconstruction", "reconstruction")
    for n in range(model.blocks):
        first[f"data_{n}"] = blocks.joint(f"{data}.encoder_blocks.{n}")
        first[f"time_{n}"] = {
            "layer": blocks.layer(f"{time}.encoder_blocks.{n}", "attention", "norm", model.width)
        }
        first[f"decompose_{n}"] = blocks.decomposition(
            f"{_DECOMPOSITION}.decomposition_blocks.{n}", n == model.blocks - 1
        )
        second[f"block_{n}"] = blocks.joint(f"reconstruction.decoder_blocks.{n}")
    second["out"] = weights.dense("reconstruction.fc1", model.width, channels)
    return {"decomposition": first, "backbone": second}


NETWORK = Layout(
    "D3R's network (DATASET_model.pkl)", (_DECOMPOSITION,), _sizes, channels_along(_EMBEDDING, 1), _params
)
