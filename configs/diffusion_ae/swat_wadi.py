"""DiffusionAE with the four levels that the paper uses for SWaT and WADI."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    settings = {
        "model.multipliers": (1, 2, 4, 8),
        "data.clip": 1.0,
    }
    return jaxtsad.get_config("diffusion_ae", "paper", settings)
