"""Diffusion for the `neurips-ts` sets, which come scaled: 500 epochs.

The paper searches the batch size and the noise level for each set, and does not give its choices. These are
the ones in its authors' README, for `pattern_seasonal`.
"""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    settings = {
        "data.scaling": "none",
        "train.steps": 12_500,
        "train.batch_size": 8,
        "train.patience": 0,
        "score.noise_step": 80,
    }
    return jaxtsad.get_config("diffusion", "paper", settings)
