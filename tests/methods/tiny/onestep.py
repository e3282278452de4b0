TINY = {
    "onestep": {
        "window": 8,
        "model.width": 16,
        "model.blocks": 1,
        "train.steps": 200,
        "train.learning_rate": 0.01,
        "score.stride": 4,
        "score.noise_steps": (1000, 300),
        "score.smoothing": (1, 3, 9),
    }
}
