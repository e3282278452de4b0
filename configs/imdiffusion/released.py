"""ImDiffusion as its authors released it: trained on random masks, and scored by absolute errors."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    return jaxtsad.get_config("imdiffusion", "released")
