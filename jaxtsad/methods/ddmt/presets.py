"""DDMT's settings."""

from ml_collections import ConfigDict

from jaxtsad.config.defaults import usual_scoring, usual_training
from jaxtsad.config.rules import DROPOUT_RATE, OPEN_FRACTION, at_least, between, check_heads, one_of
from jaxtsad.diffusion.samplers import PREDICTIONS
from jaxtsad.diffusion.settings import SAMPLING_RULES, check_sampling
from jaxtsad.methods.record import Config


def paper(config: ConfigDict) -> None:
    """Section 4.1.2. The transformer's steps are about 10 epochs of an SMD machine."""
    config.window = 100
    config.data.update(stand_ins=False, totals=False)
    config.model.update(
        simplified=False,
        instance_norm=False,
        width=512,
        hidden=512,
        heads=8,
        dropout=0.0,
        latent=8,
        mask="adaptive",
        mask_scale=5,
        mask_share=0.05,
        correlation=0.7,
        diffusion=True,
        schedule="linear",
        diffusion_steps=500,
        beta_start=1e-4,
        beta_end=0.02,
        predicts="noise",
    )
    config.train.update(
        steps=1000,
        batch_size=256,
        microbatch=16,
        optimizer="sgd",
        learning_rate=1e-4,
        schedule="constant",
        clip_norm=0.0,
        validate_every=80,
        patience=3,
        steps_per_dispatch=2,
        autoencoder_share=0.2,
    )
    config.score.update(
        stride=100,
        batch_size=8,
        calibration_rows=5000,
        sampler="ddpm",
        sampler_steps=0,
        start="noise",
        noise_step=500,
        relative=False,
    )
    config.threshold.update(kind="quantile", q=0.01)


def released(config: ConfigDict) -> None:
    """The authors' program. Its scale of 5 hides 4 rows each way."""
    paper(config)
    config.model.update(mask="band", mask_scale=4, beta_end=0.05, dropout=0.1)
    config.train.steps = 800


def fast(config: ConfigDict) -> None:
    paper(config)
    usual_training(config)
    usual_scoring(config)
    config.window = 50
    config.model.update(simplified=True, instance_norm=True, width=64, hidden=64, heads=2)
    config.model.update(schedule="quadratic", beta_end=0.04, predicts="clean")
    config.train.update(steps=750, batch_size=8, learning_rate=3e-3, validate_every=250)
    config.score.update(
        stride=50, batch_size=16, sampler="ddim", sampler_steps=2, start="window", noise_step=150
    )
    config.threshold.q = 0.005


EARLIER_VALUES = {
    "model.simplified": True,
    "model.dropout": 0.0,
    "model.instance_norm": False,
    "score.relative": False,
}

RULES = {
    **SAMPLING_RULES,
    "model.dropout": DROPOUT_RATE,
    "model.mask": one_of("adaptive", "band", "none"),
    "model.mask_scale": at_least(0),
    "model.mask_share": OPEN_FRACTION,
    "model.correlation": between(-1, 1),
    "model.predicts": one_of(*PREDICTIONS),
    "train.autoencoder_share": OPEN_FRACTION,
}


def check(config: Config) -> None:
    check_sampling(config)
    check_heads(config.model)
