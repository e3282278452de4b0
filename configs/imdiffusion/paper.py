"""ImDiffusion as published, for SMD, PSM, SWaT, SMAP, MSL and GCP."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    return jaxtsad.get_config("imdiffusion", "paper")
