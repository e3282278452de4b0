"""DDMT as published, for MSL. The threshold follows the share of anomalies in the paper's table 1."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    return jaxtsad.get_config("ddmt", "paper", {"threshold.q": 0.105})
