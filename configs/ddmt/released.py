"""DDMT with the fixed band and the schedule of its authors' code."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    return jaxtsad.get_config("ddmt", "paper", {"model.mask": "band", "model.beta_end": 0.05})
