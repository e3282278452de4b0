TINY = {
    "deanomaly": {
        "window": 16,
        "model.trend_kernels": (5, 9),
        "model.period": 4,
        "model.width": 16,
        "model.heads": 1,
        "model.hidden": 16,
        "model.guidance_tokens": 4,
        "model.memory_items": 4,
        "train.steps": 200,
        "train.learning_rate": 0.01,
        "score.sampler_steps": 2,
        "score.stride": 16,
        "score.smoothing": (),
    }
}
