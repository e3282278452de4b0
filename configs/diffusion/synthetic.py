"""Diffusion as published for the `neurips-ts` sets, which come scaled: 500 epochs."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    settings = {
        "data.scaling": "none",
        "train.patience": 0,
    }
    return jaxtsad.get_config("diffusion", "paper", settings)
