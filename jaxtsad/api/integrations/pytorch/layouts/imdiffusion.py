"""The checkpoints of 17000cyh/IMDiffusion, in the unconditional form that its program trains."""

from typing import Any

import numpy as np

from jaxtsad.api.integrations.pytorch.layouts.layout import Layout, channels_along
from jaxtsad.api.integrations.pytorch.weights import Weights, side_by_side
from jaxtsad.methods.record import Config, Params

_BLOCKS, _CHANNEL_CODE = "diffmodel.residual_layers", "embed_layer.weight"
_POLICY_CODE = "diffmodel.strategy_embedding.weight"


def _sizes(weights: Weights, config: Config) -> dict[str, Any]:
    return {
        "model.width": weights.size("diffmodel.input_projection.weight", 0),
        "model.hidden": weights.size(f"{_BLOCKS}.0.time_layer.layers.0.linear1.weight", 0),
        "model.blocks": weights.count(_BLOCKS),
        "model.embedding": weights.size(_POLICY_CODE, 1),
        "model.channel_embedding": weights.size(_CHANNEL_CODE, 1),
    }


def _conditioning(weights: Weights, model: Config, channels: int) -> Params:
    width, code, blocks = model.width, model.embedding, [f"{_BLOCKS}.{n}" for n in range(model.blocks)]
    params = {
        "step_in": weights.dense("diffmodel.diffusion_embedding.projection1", code, code),
        "step_out": weights.dense("diffmodel.diffusion_embedding.projection2", code, code),
        "step": side_by_side([weights.dense(f"{name}.diffusion_projection", code, width) for name in blocks]),
        "policy": side_by_side(
            [weights.dense(f"{name}.strategy_projection", code, width) for name in blocks]
        ),
        # The release's first policy hides the odd bands, and ours the even ones.
        "policy_code": weights.take(_POLICY_CODE, 2, code)[::-1],
        "channel_code": weights.take(_CHANNEL_CODE, channels, model.channel_embedding),
    }
    for n, name in enumerate(blocks):
        side = weights.dense(f"{name}.cond_projection", code + model.channel_embedding, 2 * width, 1)
        params[f"rows_{n}"] = side | {"kernel": side["kernel"][:code]}
        params[f"channels_{n}"] = {"kernel": side["kernel"][code:]}
    return params


def _block(weights: Weights, model: Config, channels: int, name: str) -> Params:
    width = model.width
    block = {
        "temporal": weights.stock_layer(f"{name}.time_layer.layers.0", width, model.hidden),
        "spatial": weights.stock_layer(f"{name}.feature_layer.layers.0", width, model.hidden),
        "middle": weights.dense(f"{name}.mid_projection", width, 2 * width, 1),
    }
    if channels == 1:
        del block["spatial"]
    outputs = weights.dense(f"{name}.output_projection", width, 2 * width, 1)
    for half, part in enumerate(("residual", "skip")):
        block[part] = {key: np.split(array, 2, -1)[half] for key, array in outputs.items()}
    return block


def _params(weights: Weights, config: Config, channels: int) -> Params:
    model, width = config.model, config.model.width
    denoiser = {
        "input": weights.dense("diffmodel.input_projection", 1, width, 1),
        "head": weights.dense("diffmodel.output_projection1", width, width, 1),
        "output": weights.dense("diffmodel.output_projection2", width, 1, 1),
        **{f"block_{n}": _block(weights, model, channels, f"{_BLOCKS}.{n}") for n in range(model.blocks)},
    }
    return {"conditioning": _conditioning(weights, model, channels), "denoiser": denoiser}


NETWORK = Layout(
    "ImDiffusion's network (best-model.pth)",
    ("diffmodel.",),
    _sizes,
    channels_along(_CHANNEL_CODE, 0),
    _params,
)
