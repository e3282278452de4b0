# Conditional imputation of a short window is what a network learns in 200 steps.
TINY = {
    "imdiffusion": {
        "window": 6,
        "model.width": 16,
        "model.hidden": 16,
        "model.spatial": False,
        "model.embedding": 16,
        "model.bands": 6,
        "model.conditional": True,
        "train.steps": 200,
        "train.batch_size": 32,
        "score.stride": 6,
        "score.smoothing": (),
        "score.start": "noise",
        "score.sampler_steps": 1,
    }
}
