"""The authors' networks at small sizes, with the inputs and outputs that their PyTorch code gave."""

import collections
import functools
import pathlib

import numpy as np

import jaxtsad
from tests.toy import waves

FOLDER = pathlib.Path(__file__).parents[3] / "oracle" / "authors"


@functools.cache
def _arrays(name):
    with np.load(FOLDER / f"{name}.npz") as file:
        return dict(file)


def recorded(name, group="weights"):
    arrays = _arrays(name).items()
    return {key.removeprefix(f"{group}/"): array for key, array in arrays if key.startswith(f"{group}/")}


def denoiser_of_five_channels():
    """A partner for DeAnomaly's other network, which was recorded at another channel count."""
    weights = recorded("deanomaly_denoiser")
    shapes = {
        "embedding.value_embedding.tokenConv.weight": (16, 15, 3),
        "projection.weight": (5, 16, 3),
        "projection.bias": (5,),
    }
    return weights | {key: np.resize(weights[key], shape) for key, shape in shapes.items()}


_QUICK = {"score.batch_size": 1, "score.calibration_rows": 1}
_CHAIN = _QUICK | {"score.sampler_steps": 1}

# By the network that each is for: its method, state dicts, channels and overrides.
CASES = {
    "d3r": ("d3r", [recorded("d3r")], 3, _QUICK | {"model.heads": 2, "model.reach": 3}),
    "imdiffusion": ("imdiffusion", [recorded("imdiffusion")], 3, _CHAIN | {"window": 10, "model.heads": 2}),
    "ddmt": ("ddmt", [recorded("ddmt")], 3, _CHAIN | {"window": 20, "model.heads": 2}),
    "deanomaly_denoiser": (
        "deanomaly",
        [recorded("deanomaly_denoiser")],
        3,
        _CHAIN | {"window": 20, "model.heads": 2, "model.revise": False},
    ),
    "deanomaly_trend_seasonal": (
        "deanomaly",
        [recorded("deanomaly_trend_seasonal"), denoiser_of_five_channels()],
        5,
        _CHAIN | {"model.heads": 2},
    ),
    "diffusion_ae_unet": ("diffusion", [recorded("diffusion_ae_unet")], 5, _CHAIN | {"window": 14}),
    "diffusion_ae_autoencoder": (
        "autoencoder",
        [recorded("diffusion_ae_autoencoder")],
        3,
        _QUICK | {"window": 10},
    ),
}


def training_rows(channels):
    return waves(260, channels)


def import_case(name, weights=None, **overrides):
    method, recorded_weights, channels, settings = CASES[name]
    weights = recorded_weights if weights is None else weights
    return jaxtsad.from_torch(weights, training_rows(channels), method, settings | overrides)


def write(torch, weights, path, **options):
    """DiffusionAE wraps its state dict. Every release has position tables, which are not recorded."""
    content = collections.OrderedDict((key, torch.from_numpy(array)) for key, array in weights.items())
    content["embedding.pe"] = torch.zeros(1, 5, 4)
    if any(key.startswith(("denoise_fn.", "transformer_encoder.")) for key in weights):
        optimizer = torch.optim.Adam([torch.zeros(2, requires_grad=True)]).state_dict()
        content = {
            "epoch": 3,
            "loss": np.float64(0.1),
            "model_state_dict": content,
            "optimizer_state_dict": optimizer,
        }
    torch.save(content, path, **options)
    return path
