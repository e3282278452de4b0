"""DiffusionAE as published for `pattern_seasonal` of `neurips-ts`, which comes scaled: 500 epochs."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    settings = {
        "data.scaling": "none",
        "train.steps": 6250,
        "train.batch_size": 16,
        "train.patience": 0,
        "train.diffusion_weight": 0.1,
        "score.noise_step": 50,
    }
    return jaxtsad.get_config("diffusion_ae", "paper", settings)
