TINY = {
    "d3r": {
        "window": 16,
        "model.width": 16,
        "model.hidden": 16,
        "model.heads": 1,
        "model.depth": 8,
        "model.reach": 2,
        "model.period": 200,
        "model.disturbance": 1.0,
        "train.steps": 200,
        "train.learning_rate": 0.01,
        "train.noise_step": 100,
        "score.noise_step": 100,
        "score.stride": 8,
    }
}
