TINY = {
    "ddmt": {
        "window": 16,
        "model.width": 16,
        "model.hidden": 16,
        "model.heads": 1,
        "model.latent": 2,
        "model.mask_scale": 1,
        "train.steps": 200,
        "train.learning_rate": 0.01,
        "score.stride": 16,
        "score.smoothing": (),
    }
}
