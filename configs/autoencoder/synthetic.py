"""The autoencoder at its published size for `neurips-ts`, for 16 epochs: later ones copy the anomalies."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    settings = {
        "data.scaling": "none",
        "train.steps": 200,
        "train.validate_every": 20,
        "train.patience": 0,
        "score.calibration_rows": 2000,
    }
    return jaxtsad.get_config("autoencoder", "paper", settings)
