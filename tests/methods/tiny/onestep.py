TINY = {
    "onestep": {
        "window": 4,
        "model.width": 16,
        "model.blocks": 1,
        "train.steps": 200,
        "train.learning_rate": 0.01,
        "score.stride": 2,
        "score.noise_steps": (1000, 300),
        "score.smoothing": (1, 3),
        "score.lookahead": 20,
        "score.memory_lengths": (16, 32),
        "score.memory_windows": 16,
        # Otherwise the seasonal profile alone finds every event, trained or not.
        "score.seasonal": False,
        "score.level_weight": 0.0,
        "score.spike_weight": 0.0,
    }
}
