TINY = {
    "imdiffusion": {
        "window": 16,
        "model.width": 16,
        "model.hidden": 16,
        "model.embedding": 16,
        "model.bands": 8,
        "train.steps": 200,
        "score.stride": 16,
        "score.smoothing": (),
        "score.vote_steps": (0, 10),
    }
}
