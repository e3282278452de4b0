"""ImDiffusion trained on random masks, as in its authors' code, and scored under gratings."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    return jaxtsad.get_config("imdiffusion", "paper", {"train.mask": "random"})
