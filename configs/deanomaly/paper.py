"""DeAnomaly as published, for PSM, MSL, SMAP and SWaT. Its chain starts from pure noise."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    return jaxtsad.get_config("deanomaly", "paper", {"threshold.kind": "quantile", "threshold.q": 0.01})
