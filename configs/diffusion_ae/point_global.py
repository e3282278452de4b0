"""DiffusionAE as published for `point_global` of `neurips-ts`, which comes scaled: 500 epochs."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    settings = {
        "data.scaling": "none",
        "train.steps": 3125,
        "train.batch_size": 32,
        "train.patience": 0,
        "train.diffusion_weight": 0.1,
        "score.noise_step": 20,
    }
    return jaxtsad.get_config("diffusion_ae", "paper", settings)
