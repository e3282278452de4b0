"""A small DiffusionAE that fits a `neurips-ts` set in seconds, and denoises in one step."""

from ml_collections import ConfigDict

import jaxtsad


def get_config() -> ConfigDict:
    settings = {
        "data.scaling": "none",
        "model.simplified": True,
        "model.width": 8,
        "model.multipliers": (1, 2),
        "model.blocks": 1,
        "model.heads": 1,
        "model.depth": 8,
        "model.predicts": "clean",
        "model.autoencoder.heads": 2,
        "model.autoencoder.hidden": 64,
        "train.steps": 1000,
        "train.batch_size": 4,
        "train.learning_rate": 0.005,
        "train.schedule": "cosine",
        "train.clip_norm": 1.0,
        "train.validate_every": 125,
        "train.patience": 0,
        "train.diffusion_weight": 1.0,
        "train.warmup_share": 0.0,
        "score.sampler_steps": 1,
        "score.noise_step": 10,
        "score.calibration_rows": 2000,
    }
    return jaxtsad.get_config("diffusion_ae", "paper", settings)
