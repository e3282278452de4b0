"""The settings of the autoencoder, of Diffusion, and of the two joined."""

from ml_collections import ConfigDict

from jaxtsad.config.defaults import usual_scoring
from jaxtsad.config.rules import DROPOUT_RATE, at_least, check_at_most, one_of
from jaxtsad.diffusion.settings import SAMPLING_RULES, check_sampling
from jaxtsad.errors import InputError
from jaxtsad.methods.record import Config


def _paper_training(config: ConfigDict) -> None:
    """Section III-F. The steps are 500 epochs of a synthetic set."""
    config.data.update(scaling="minmax", stand_ins=False, totals=False)
    config.model.update(simplified=False, instance_norm=False)
    config.score.relative = False
    config.train.update(
        steps=6250,
        schedule="constant",
        clip_norm=0.0,
        window_stride=100,
        validate_every=250,
        steps_per_dispatch=25,
    )


def _fast_training(config: ConfigDict) -> None:
    usual_scoring(config)
    config.window = 32
    config.model.update(simplified=True, instance_norm=True)
    config.data.update(scaling="standard", stand_ins=True, totals=True)
    config.train.update(
        steps=600,
        batch_size=8,
        learning_rate=5e-3,
        schedule="cosine",
        clip_norm=1.0,
        window_stride=1,
        patience=0,
    )
    config.score.stride = 32


def paper_autoencoder(config: ConfigDict) -> None:
    _paper_training(config)
    config.model.autoencoder = ConfigDict(
        {"heads": 0, "depth": 16, "hidden": 256, "dropout": 0.1, "sigmoid": True}
    )


def paper_diffusion(config: ConfigDict) -> None:
    _paper_training(config)
    config.model.update(
        width=0,
        multipliers=(1, 2, 4),
        blocks=2,
        heads=4,
        depth=32,
        downsampling="patches",
        predicts="noise",
        schedule="linear",
        diffusion_steps=300,
        beta_start=1e-4,
        beta_end=0.02,
    )
    config.train.noise_step = 100
    config.score.update(batch_size=16, sampler="ddpm", sampler_steps=0, start="window", noise_step=50)


def paper_joint(config: ConfigDict) -> None:
    paper_autoencoder(config)
    paper_diffusion(config)
    config.train.update(diffusion_weight=0.1, warmup_share=0.01)


def released_autoencoder(config: ConfigDict) -> None:
    """The command in the authors' README, for 500 epochs of two batches."""
    paper_autoencoder(config)
    config.train.update(steps=1000, batch_size=128, microbatch=16, learning_rate=1e-4, validate_every=50)


def released_diffusion(config: ConfigDict) -> None:
    """The command in the authors' README."""
    paper_diffusion(config)
    config.model.downsampling = "reshape"
    config.train.update(steps=12_500, batch_size=8)
    config.score.noise_step = 80


def released_joint(config: ConfigDict) -> None:
    """The command in the authors' README."""
    paper_joint(config)
    config.model.downsampling = "reshape"


def _shrink_autoencoder(config: ConfigDict) -> None:
    config.model.autoencoder.update(heads=2, hidden=64, sigmoid=False)


def _shrink_unet(config: ConfigDict) -> None:
    config.model.update(width=4, multipliers=(1, 2), blocks=1, heads=1, depth=8, predicts="clean")
    config.score.update(batch_size=8, sampler="ddim", sampler_steps=1)


def fast_autoencoder(config: ConfigDict) -> None:
    paper_autoencoder(config)
    _fast_training(config)
    _shrink_autoencoder(config)


def fast_diffusion(config: ConfigDict) -> None:
    paper_diffusion(config)
    _fast_training(config)
    _shrink_unet(config)
    config.data.clip = 100.0
    config.train.update(batch_size=4, learning_rate=1.5e-2)


def fast_joint(config: ConfigDict) -> None:
    paper_joint(config)
    _fast_training(config)
    _shrink_autoencoder(config)
    _shrink_unet(config)
    config.train.update(steps=800, batch_size=4, warmup_share=0.625, diffusion_weight=1.0)


AUTOENCODER_EARLIER_VALUES = {"model.simplified": True, "model.instance_norm": False}
EARLIER_VALUES = AUTOENCODER_EARLIER_VALUES | {"model.downsampling": "patches"}

RULES = {
    **SAMPLING_RULES,
    "model.width": at_least(0),
    "model.downsampling": one_of("patches", "reshape"),
    "model.predicts": one_of("noise", "clean"),
    "model.autoencoder.heads": at_least(0),
    "model.autoencoder.dropout": DROPOUT_RATE,
    "train.warmup_share": DROPOUT_RATE,
}


def check_autoencoder(config: Config) -> None:
    data = config.data
    if config.model.autoencoder.sigmoid and (data.scaling in ("standard", "robust") or data.scale_factor > 1):
        raise InputError(
            "model.autoencoder.sigmoid keeps the output between 0 and 1: set it to false, or use "
            "data.scaling=minmax with a data.scale_factor of at most 1"
        )


def check_diffusion(config: Config) -> None:
    check_sampling(config)
    model, trained = config.model, config.train.noise_step
    if not model.multipliers:
        raise InputError("model.multipliers must hold at least one level")
    check_at_most(config, "train.noise_step", "model.diffusion_steps")
    if config.score.start == "noise" and trained < model.diffusion_steps:
        raise InputError(
            f"score.start=noise needs a model trained on every step: train.noise_step ({trained}) must "
            f"equal model.diffusion_steps ({model.diffusion_steps})"
        )
    check_at_most(config, "score.noise_step", "train.noise_step")


def check_joint(config: Config) -> None:
    check_autoencoder(config)
    check_diffusion(config)
