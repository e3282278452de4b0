"""D3R's settings."""

from ml_collections import ConfigDict

from jaxtsad.config.defaults import usual_scoring, usual_training
from jaxtsad.config.rules import DROPOUT_RATE, at_least, check_at_most, one_of
from jaxtsad.diffusion.settings import SCHEDULE_RULES
from jaxtsad.errors import InputError
from jaxtsad.methods.record import Config


def paper(config: ConfigDict) -> None:
    """Appendix B.3. The steps are 8 epochs of an SMD machine."""
    config.window = 64
    config.data.update(stand_ins=False, totals=False)
    config.model.update(
        simplified=False,
        width=512,
        hidden=2048,
        heads=8,
        depth=64,
        blocks=2,
        dropout=0.6,
        reach=30,
        disturbance=10.0,
        period=1440,
        trend_filter="median",
        schedule="linear",
        diffusion_steps=1000,
        beta_start=1e-4,
        beta_end=0.02,
        temporal=True,
        spatial=True,
        time_attention=True,
        data_attention=True,
        sloped_trend=False,
        retain_trend=True,
        bottleneck="diffusion",
        latent=16,
    )
    config.train.update(
        steps=18_880,
        batch_size=8,
        learning_rate=1e-4,
        schedule="constant",
        weight_decay=1e-4,
        clip_norm=0.0,
        validate_every=2360,
        validation_windows=128,
        patience=3,
        steps_per_dispatch=5,
        noise_step=500,
        signed_disturbance=True,
    )
    config.score.update(stride=1, batch_size=8, noise_step=500, relative=False, calibration_rows=2000)


def released(config: ConfigDict) -> None:
    """The authors' program. It counts steps from 0, so its step 500 is our 501."""
    paper(config)
    config.train.update(noise_step=501, signed_disturbance=False)
    config.score.noise_step = 501
    config.threshold.update(kind="streaming_spot", source="all")


def fast(config: ConfigDict) -> None:
    paper(config)
    usual_training(config)
    usual_scoring(config)
    config.data.clip = 100.0  # A shift far beyond `model.disturbance` must not pass for drift.
    config.model.update(
        simplified=True, sloped_trend=True, width=32, hidden=64, heads=2, depth=16, blocks=1, dropout=0.1
    )
    config.train.update(steps=400, batch_size=4, learning_rate=3e-3, noise_step=300)
    config.score.update(stride=16, batch_size=16, noise_step=300, calibration_rows=30_000)
    config.threshold.update(source="all", q=0.003)


EARLIER_VALUES = {"model.simplified": True, "model.sloped_trend": False, "train.signed_disturbance": True}

RULES = {
    **SCHEDULE_RULES,
    "model.dropout": DROPOUT_RATE,
    "model.reach": at_least(0),
    "model.trend_filter": one_of("median", "mean"),
    "model.bottleneck": one_of("diffusion", "vae"),
}


def check(config: Config) -> None:
    model = config.model
    for first, second in (("temporal", "spatial"), ("time_attention", "data_attention")):
        if not (model[first] or model[second]):
            raise InputError(f"model.{first} and model.{second} cannot both be false")
    for section in ("train", "score"):
        check_at_most(config, f"{section}.noise_step", "model.diffusion_steps")
