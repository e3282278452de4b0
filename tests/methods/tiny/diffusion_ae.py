_TRAINING = {
    "window": 16,
    "score.stride": 16,
    "score.smoothing": (),
    "train.steps": 200,
    "train.learning_rate": 0.01,
}
_UNET = {"model.width": 4, "model.multipliers": (1,), "model.depth": 4, "score.sampler_steps": 2}
_AUTOENCODER = {"model.autoencoder.heads": 1, "model.autoencoder.depth": 8, "model.autoencoder.hidden": 16}

TINY = {
    # Alone, it learns how the channels of a row go together. A line through less than one wave hides that.
    "autoencoder": _TRAINING | _AUTOENCODER | {"model.instance_norm": False},
    "diffusion": _TRAINING | _UNET,
    "diffusion_ae": _TRAINING
    | _UNET
    | _AUTOENCODER
    | {"train.warmup_share": 0.25, "train.diffusion_weight": 1.0},
}
