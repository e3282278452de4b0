"""The two checkpoints of bbuu000/DeAnomaly."""

from typing import Any

import numpy as np

from jaxtsad.api.integrations.pytorch.layouts import ddmt
from jaxtsad.api.integrations.pytorch.layouts.layout import Layout, channels_along
from jaxtsad.api.integrations.pytorch.weights import Weights
from jaxtsad.methods.deanomaly.retsdec import reviser_sizes
from jaxtsad.methods.record import Config, Params

_MIXING = f"{ddmt.LAYER}.attention.inner_attention.attn_weights"
_GRAPH, _FUSION, _EMBEDDING = f"{ddmt.LAYER}.feature_gat", "encoder.fusinTB", f"{ddmt.LAYER}.linear1.weight"


def _denoiser_params(weights: Weights, config: Config, channels: int) -> Params:
    width = config.model.width
    noisy, mask, focus = np.split(weights.take(ddmt.INPUT, width, 3 * channels, 3), 3, 1)
    weights.skip(f"{ddmt.LAYER}.attention.norm")
    addiff = {
        "steps": weights.feed_forward("fc_t1", "fc_t2", (width, width, width)),
        "steps_out": weights.dense("fc_t3", width, width),
        "embed": {"kernel": ddmt.input_kernel(noisy)},
        "embed_mask": {"kernel": ddmt.input_kernel(mask)},
        "embed_focus": {"kernel": ddmt.input_kernel(focus)},
        **ddmt.projections(weights, f"{ddmt.LAYER}.attention", width),
        "mixing": weights.take(_MIXING, len(config.model.ratios))[None],
        "attention_norm": weights.norm(f"{ddmt.LAYER}.norm1", width),
        "final_norm": weights.norm("encoder.norm", width),
        "head": {"kernel": ddmt.output_kernel(weights, width, channels)},
        "head_bias": weights.take("projection.bias", channels),
    }
    return {"addiff": addiff}


def _reviser_sizes(weights: Weights, config: Config) -> dict[str, Any]:
    window = weights.size(f"{ddmt.LAYER}.linear2.weight", 0)
    return {"window": window, "model.reviser_width": weights.size(_EMBEDDING, 0)}


def _graph(weights: Weights, rows: int, width: int, channels: int) -> Params:
    pairs = weights.dense(f"{_GRAPH}.lin", 2 * rows, 2 * width)
    return {
        "target": pairs | {"kernel": pairs["kernel"][:rows]},
        "source": {"kernel": pairs["kernel"][rows:]},
        "score": {"kernel": weights.take(f"{_GRAPH}.a", 2 * width, 1)},
        "edges": weights.take(f"{_GRAPH}.bias", channels, channels),
    }


def _fusion(weights: Weights, width: int) -> Params:
    return {
        "time_norm": weights.norm(f"{_FUSION}.layerNorm1", width),
        "frequency_norm": weights.norm(f"{_FUSION}.layerNorm2", width),
        "time": weights.joined(_FUSION, ("queries1", "values1"), width, width),
        "frequency": weights.joined(_FUSION, ("keys2", "values2"), width, width),
        "time_out": weights.dense(f"{_FUSION}.projection1", width, width),
        "frequency_out": weights.dense(f"{_FUSION}.projection2", width, width),
        "mlp_norm": weights.norm(f"{_FUSION}.ffb.0", 2 * width),
        "mlp": weights.feed_forward(
            f"{_FUSION}.ffb.1.0", f"{_FUSION}.ffb.1.3", (2 * width, 4 * width, 2 * width)
        ),
        "norm": weights.norm(f"{_FUSION}.layerNorm3", 2 * width),
    }


def _reviser_params(weights: Weights, config: Config, channels: int) -> Params:
    rows, width = config.window, reviser_sizes(config.model)[0]
    weights.skip("encoder.norm2")  # `encoder.norm1`, saved twice.
    retsdec = {
        "graph": _graph(weights, rows, width, channels),
        "embed": weights.dense(f"{ddmt.LAYER}.linear1", channels, width),
        "spectrum": weights.dense(f"{ddmt.LAYER}.linear2", 2 * rows, rows),
        "time": ddmt.projections(weights, f"{ddmt.LAYER}.temporal_attention", width),
        "frequency": ddmt.projections(weights, f"{ddmt.LAYER}.frequency_attention", width),
        "time_norm": weights.norm(f"{ddmt.LAYER}.norm1", width),
        "frequency_norm": weights.norm(f"{ddmt.LAYER}.norm2", width),
        "shared_norm": weights.norm("encoder.norm1", width),
        "fusion": _fusion(weights, width),
        "out": weights.dense("encoder.projection", 2 * width, channels),
    }
    return {"retsdec": retsdec}


DENOISER = Layout(
    "DeAnomaly's denoiser (DATASET_model_checkpoint.pth)",
    (_MIXING,),
    lambda weights, config: {"model.width": weights.size(ddmt.INPUT, 0)},
    channels_along(ddmt.OUTPUT, 0),
    _denoiser_params,
)
REVISER = Layout(
    "DeAnomaly's trend and seasonal network (DATASET_premodel_checkpoint.pth)",
    (_GRAPH, _FUSION),
    _reviser_sizes,
    channels_along(_EMBEDDING, 1),
    _reviser_params,
)
