"""D3R as published, for PSM, SMD and SWaT, with the streaming threshold that it uses."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    return jaxtsad.get_config("d3r", "paper", {"threshold.kind": "streaming_spot", "threshold.q": 0.005})
