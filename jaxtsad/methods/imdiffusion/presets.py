"""ImDiffusion's settings."""

from ml_collections import ConfigDict

from jaxtsad.config.defaults import usual_scoring, usual_training
from jaxtsad.config.rules import DROPOUT_RATE, OPEN_FRACTION, at_least, check_at_most, check_heads, one_of
from jaxtsad.diffusion.samplers import PREDICTIONS
from jaxtsad.diffusion.settings import SAMPLING_RULES, check_sampling
from jaxtsad.errors import InputError
from jaxtsad.methods.record import Config


def paper(config: ConfigDict) -> None:
    """The published sizes. The paper states no training length, so early stopping ends it."""
    config.window = 100
    config.data.update(scaling="minmax", scale_factor=20.0, stand_ins=False, totals=False)
    config.model.update(
        simplified=False,
        instance_norm=False,
        width=64,
        hidden=64,
        heads=8,
        blocks=4,
        embedding=128,
        channel_embedding=16,
        dropout=0.1,
        schedule="quadratic",
        diffusion_steps=50,
        beta_start=1e-4,
        beta_end=0.5,
        predicts="noise",
        task="imputation",
        bands=10,
        conditional=False,
        temporal=True,
        spatial=True,
    )
    config.train.update(
        steps=20_000,
        batch_size=12,
        microbatch=1,
        learning_rate=1e-3,
        schedule="constant",
        clip_norm=0.0,
        validate_every=1000,
        steps_per_dispatch=5,
        mask="grating",
        hidden_share=0.7,
    )
    config.score.update(
        stride=100,
        batch_size=1,
        calibration_rows=5000,
        sampler="ddpm",
        sampler_steps=0,
        start="noise",
        noise_step=50,
        mask="grating",
        vote_steps=tuple(range(0, 30, 3)),
        votes=0,
        error="squared",
        relative=False,
        forecast_start="visible",
        unbounded_passes=0,
        flag_share=0.02,
    )
    config.threshold.kind = "fixed"


def released(config: ConfigDict) -> None:
    """The authors' program, with the errors that it uses for MSL, SMAP and SWaT."""
    paper(config)
    config.train.update(mask="random", weight_decay=1e-6)
    config.score.error = "absolute"


def fast(config: ConfigDict) -> None:
    paper(config)
    usual_training(config)
    usual_scoring(config)
    config.window = 40
    config.model.update(
        simplified=True, instance_norm=True, width=16, hidden=16, heads=1, blocks=2, embedding=32, dropout=0.0
    )
    config.model.update(beta_end=0.2, predicts="clean")
    config.train.update(steps=400, batch_size=4, learning_rate=1e-2)
    config.score.update(
        stride=40,
        batch_size=4,
        sampler="ddim",
        sampler_steps=2,
        start="window",
        noise_step=20,
        unbounded_passes=2,
        vote_steps=(0,),  # Half of a two-pass chain is too noisy to vote.
    )


EARLIER_VALUES = {
    "model.simplified": True,
    "model.instance_norm": False,
    "score.relative": False,
    "score.error": "squared",
    "score.forecast_start": "window",
    "score.unbounded_passes": 0,
}

RULES = {
    **SAMPLING_RULES,
    "model.dropout": DROPOUT_RATE,
    "model.predicts": one_of(*PREDICTIONS),
    "model.task": one_of("imputation", "forecasting", "reconstruction"),
    "model.bands": at_least(2),
    "train.mask": one_of("grating", "random"),
    "train.hidden_share": OPEN_FRACTION,
    "score.mask": one_of("grating", "random"),
    "score.vote_steps": at_least(0),
    "score.error": one_of("squared", "absolute", "largest"),
    "score.forecast_start": one_of("visible", "window"),
    "score.unbounded_passes": at_least(0),
    "score.votes": at_least(0),
    "score.flag_share": OPEN_FRACTION,
}


def check(config: Config) -> None:
    check_sampling(config)
    model, half = config.model, config.window // 2
    check_heads(model)
    if model.task == "imputation":
        check_at_most(config, "model.bands", "window")
    if model.task == "forecasting" and config.score.stride + config.score.margin > half:
        raise InputError(
            f"forecasting scores half a window: score.stride plus score.margin must be at most {half}"
        )
