"""The two checkpoints of fbrad/DiffusionAE."""

from typing import Any

from jaxtsad.api.integrations.pytorch.layouts.layout import Layout, channels_along
from jaxtsad.api.integrations.pytorch.weights import Weights, side_by_side
from jaxtsad.methods.diffusion_ae.unet import level_widths, step_code_width
from jaxtsad.methods.record import Config, Params

_ENCODER, _DECODER = "transformer_encoder.layers.0", "transformer_decoder.layers.0"
_EMBEDDING, _FIRST_FILTER = "linear_layer.weight", "denoise_fn.init_conv.weight"


def _autoencoder_sizes(weights: Weights, config: Config) -> dict[str, Any]:
    heads = config.model.autoencoder.heads or weights.size(_EMBEDDING, 1)
    return {
        "model.autoencoder.depth": weights.size(_EMBEDDING, 0, heads, "heads (model.autoencoder.heads)"),
        "model.autoencoder.hidden": weights.size(f"{_ENCODER}.linear1.weight", 0),
    }


def _autoencoder_params(weights: Weights, config: Config, channels: int) -> Params:
    sizes = config.model.autoencoder
    width = (sizes.heads or channels) * sizes.depth
    recall = weights.stock_attention(f"{_DECODER}.multihead_attn", width)
    autoencoder = {
        "embed": weights.dense("linear_layer", channels, width),
        "encoder": weights.stock_layer(_ENCODER, width, sizes.hidden),
        **weights.stock_layer(_DECODER, width, sizes.hidden, last_norm="norm3"),
        "summary_value": {key: array[..., -width:] for key, array in recall["qkv"].items()},
        "summary_out": recall["out"],
        "summary_norm": weights.norm(f"{_DECODER}.norm2", width),
        "out": weights.dense("output_layer", width, channels),
    }
    return {"autoencoder": autoencoder}


def _unet_sizes(weights: Weights, config: Config) -> dict[str, Any]:
    base, levels = weights.size(_FIRST_FILTER, 0), weights.count("denoise_fn.downs")
    ups = [f"denoise_fn.ups.{n}.0.block1.proj.weight" for n in reversed(range(levels))]
    queries = "denoise_fn.mid_attn.fn.fn.to_qkv.weight"
    return {
        "model.multipliers": tuple(weights.size(key, 0, base, "base widths") for key in ups),
        "model.depth": weights.size(queries, 0, 3 * config.model.heads, "parts (3 x model.heads)"),
    }


def _unet_channels(weights: Weights, config: Config, channels: int) -> tuple[str, int]:
    """Only the base width shows how many channels a U-Net had."""
    base = weights.size(_FIRST_FILTER, 0)
    fits = config.model.width or level_widths(config.model, channels)[0] == base
    return _FIRST_FILTER, channels if fits else base


class _UNet:
    """Gathers the layers under our names. ResNet blocks must be added in the order in which they run."""

    def __init__(self, weights: Weights, model: Config, base: int) -> None:
        self.weights, self.model, self.base = weights, model, base
        self.layers: Params = {}
        self.modulations: list[Params] = []

    def filter(self, name: str, inputs: int, outputs: int) -> Params:
        kernel = self.weights.take(f"{name}.weight", outputs, inputs, 3, 3).transpose(2, 3, 1, 0)
        return {"kernel": kernel, "bias": self.weights.take(f"{name}.bias", outputs)}

    def add_block(self, name: str, inputs: int, outputs: int) -> None:
        weights = self.weights
        self.layers[f"block_{len(self.modulations)}"] = {
            "first": self.filter(f"{name}.block1.proj", inputs, outputs),
            "first_norm": weights.norm(f"{name}.block1.norm", outputs),
            "second": self.filter(f"{name}.block2.proj", outputs, outputs),
            "second_norm": weights.norm(f"{name}.block2.norm", outputs),
            **({"skip": weights.dense(f"{name}.res_conv", inputs, outputs, 2)} if inputs != outputs else {}),
        }
        self.modulations.append(weights.dense(f"{name}.mlp.1", 4 * self.base, 2 * outputs))

    def add_attention(self, ours: str, name: str, features: int, linear: bool = True) -> None:
        weights, heads, depth, inner = self.weights, self.model.heads, self.model.depth, f"{name}.fn.fn"
        out = weights.dense(f"{inner}.to_out.0" if linear else f"{inner}.to_out", heads * depth, features, 2)
        qkv = weights.take(f"{inner}.to_qkv.weight", 3 * heads * depth, features, 1, 1)
        self.layers[f"{ours}_attention"] = {
            "norm": weights.norm(f"{name}.fn.norm", features),
            "qkv": qkv.reshape(3, heads, depth, features),
            "out": out["kernel"].reshape(heads, depth, features),
            "bias": out["bias"],
            **({"out_norm": weights.norm(f"{inner}.to_out.1", features)} if linear else {}),
        }


def _unet_params(weights: Weights, config: Config, channels: int) -> Params:
    widths = level_widths(config.model, channels)
    base, deepest, last = widths[0], widths[-1], len(widths) - 2
    unet = _UNet(weights, config.model, base)
    unet.layers["embed"] = weights.dense("denoise_fn.init_conv", 1, base, 2)
    for level in range(last + 1):
        name, narrow, wide = f"denoise_fn.downs.{level}", widths[level], widths[level + 1]
        for number in range(2):
            unet.add_block(f"{name}.{number}", narrow, narrow)
        unet.add_attention(f"down_{level}", f"{name}.2", narrow)
        unet.layers[f"down_{level}"] = (
            weights.dense(f"{name}.3.conv", 4 * narrow, wide, 2)
            if level < last
            else unet.filter(f"{name}.3", narrow, wide)
        )
    for number in (1, 2):
        unet.add_block(f"denoise_fn.mid_block{number}", deepest, deepest)
    unet.add_attention("middle", "denoise_fn.mid_attn", deepest, linear=False)
    for level in range(last, -1, -1):
        name, narrow, wide = f"denoise_fn.ups.{last - level}", widths[level], widths[level + 1]
        for number in range(2):
            unet.add_block(f"{name}.{number}", wide + narrow, wide)
        unet.add_attention(f"up_{level}", f"{name}.2", wide)
        unet.layers[f"up_{level}"] = unet.filter(f"{name}.3.1" if level else f"{name}.3", wide, narrow)
    unet.add_block("denoise_fn.final_res_block", 2 * base, base)
    unet.layers["out"] = weights.dense("denoise_fn.final_conv", base, 1, 2)
    steps = {
        "first": weights.dense("denoise_fn.time_mlp.1", step_code_width(base), 4 * base),
        "second": weights.dense("denoise_fn.time_mlp.3", 4 * base, 4 * base),
        "out": side_by_side(unet.modulations),
    }
    return {"steps": steps, "unet": unet.layers}


AUTOENCODER = Layout(
    "DiffusionAE's autoencoder (model.ckpt)",
    ("transformer_encoder.", "transformer_decoder."),
    _autoencoder_sizes,
    channels_along(_EMBEDDING, 1),
    _autoencoder_params,
)
UNET = Layout(
    "DiffusionAE's U-Net (diffusion.ckpt)", ("denoise_fn.",), _unet_sizes, _unet_channels, _unet_params
)
