"""The checkpoints of yangchaocheng/DDMT. DeAnomaly's release has many of the same keys."""

from typing import Any

import numpy as np

from jaxtsad.api.integrations.pytorch.layouts.layout import Layout, channels_along
from jaxtsad.api.integrations.pytorch.weights import Weights
from jaxtsad.methods.record import Config, Params

LAYER = "encoder.attn_layers.0"
INPUT, OUTPUT = "embedding.value_embedding.tokenConv.weight", "projection.weight"


def projections(weights: Weights, name: str, width: int) -> Params:
    """An attention layer's `qkv` and `out`."""
    qkv = weights.joined(name, ("query_projection", "key_projection", "value_projection"), width, width)
    return {"qkv": qkv, "out": weights.dense(f"{name}.out_projection", width, width)}


def input_kernel(weight: np.ndarray) -> np.ndarray:
    """A (width, channels, 3) filter, for `layers.convolution.with_neighbours`."""
    return weight.T.reshape(-1, len(weight))


def output_kernel(weights: Weights, width: int, channels: int) -> np.ndarray:
    """The output filter, for `layers.convolution.sum_taps`."""
    return weights.take(OUTPUT, channels, width, 3).transpose(1, 2, 0).reshape(width, -1)


def _sizes(weights: Weights, config: Config) -> dict[str, Any]:
    return {"model.width": weights.size(INPUT, 0), "model.hidden": weights.size(f"{LAYER}.conv1.weight", 0)}


def _params(weights: Weights, config: Config, channels: int) -> Params:
    width, hidden = config.model.width, config.model.hidden
    attention = projections(weights, f"{LAYER}.attention", width)
    weights.skip("cond_conv", f"{LAYER}.attention.norm")
    embedding = {
        "step_in": weights.dense("fc_t1", max(width // 2, 1), width),
        "step_hidden": weights.dense("fc_t2", width, width),
        "step_out": weights.dense("fc_t3", width, width),
        "convolution": input_kernel(weights.take(INPUT, width, channels, 3)),
        "qkv_kernel": attention["qkv"]["kernel"],
        "qkv_bias": attention["qkv"]["bias"],
    }
    transformer = {
        "out": attention["out"],
        "attention_norm": weights.norm(f"{LAYER}.norm1", width),
        "mlp": weights.feed_forward(f"{LAYER}.conv1", f"{LAYER}.conv2", (width, hidden, width), 1),
        "mlp_norm": weights.norm(f"{LAYER}.norm2", width),
        "final_norm": weights.norm("encoder.norm", width),
        "output": {"kernel": output_kernel(weights, width, channels)},
        "output_bias": weights.take("projection.bias", channels),
    }
    return {"embedding": embedding, "transformer": transformer}


NETWORK = Layout(
    "DDMT's network (DATASET_checkpoint.pth)",
    (f"{LAYER}.conv", "cond_conv."),
    _sizes,
    channels_along(OUTPUT, 0),
    _params,
)
