"""DeAnomaly's settings."""

import math

from ml_collections import ConfigDict

from jaxtsad.config.defaults import usual_scoring, usual_training
from jaxtsad.config.rules import DROPOUT_RATE, OPEN_FRACTION, Rule, above, at_least, check_heads, one_of
from jaxtsad.diffusion.settings import SAMPLING_RULES, check_sampling
from jaxtsad.errors import InputError
from jaxtsad.methods.deanomaly.retsdec import reviser_sizes
from jaxtsad.methods.record import Config


def paper(config: ConfigDict) -> None:
    """Section V-B. The steps are 100 epochs of MSL for each of the two networks."""
    config.data.update(stand_ins=False, totals=False)
    config.model.update(
        simplified=False,
        instance_norm=False,
        decomposition="moving_average",
        trend_kernels=(20, 25, 30),
        period=7,
        width=128,
        heads=4,
        hidden=128,
        dropout=0.0,
        revise=True,
        reviser="paper",
        reviser_width=0,
        reviser_heads=0,
        graph=True,
        temperature=1.0,
        frequency=True,
        guidance=True,
        guidance_tokens=25,
        fusion=True,
        mask="binary",
        mask_sigmas=3.0,
        memory=True,
        memory_items=16,
        topk=True,
        ratios=(0.67, 0.75, 0.8),
        focus=True,
        predicts="noise",
        schedule="linear",
        diffusion_steps=150,
        beta_start=1e-4,
        beta_end=0.05,
    )
    config.train.update(
        steps=72_800,
        structure_share=0.5,
        first_pass_decay="geometric",
        gamma=1.05,
        batch_size=128,
        microbatch=8,
        optimizer="sgd",
        learning_rate=1e-4,
        clip_norm=0.0,
        validate_every=364,
        steps_per_dispatch=4,
    )
    config.score.update(
        batch_size=4, sampler="ddpm", sampler_steps=0, start="noise", noise_step=50, relative=False
    )
    config.threshold.update(kind="quantile", q=0.01)


def released(config: ConfigDict) -> None:
    """The authors' program."""
    paper(config)
    config.model.update(reviser="released", reviser_heads=4, memory=False, mask="released", dropout=0.1)
    config.train.first_pass_decay = "inverse"


def fast(config: ConfigDict) -> None:
    paper(config)
    usual_training(config)
    usual_scoring(config)
    config.model.update(simplified=True, instance_norm=True, width=32, heads=2, hidden=32, predicts="clean")
    config.train.update(steps=400, batch_size=4, learning_rate=1e-2, patience=0)
    config.score.update(batch_size=8, sampler="ddim", sampler_steps=1, start="window")
    config.threshold.q = 0.005


EARLIER_VALUES = {
    "model.simplified": True,
    "model.instance_norm": False,
    "model.dropout": 0.0,
    "model.reviser": "paper",
    "model.reviser_width": 0,
    "model.reviser_heads": 0,
    "model.mask": "binary",
    "train.first_pass_decay": "geometric",
}

RULES = {
    **SAMPLING_RULES,
    "model.decomposition": one_of("moving_average", "stl", "fast_robust_stl", "one_shot_stl", "none"),
    "model.dropout": DROPOUT_RATE,
    "model.reviser": one_of("paper", "released"),
    "model.reviser_width": at_least(0),
    "model.reviser_heads": at_least(0),
    "model.mask": one_of("binary", "released"),
    "model.temperature": above(0),
    "model.mask_sigmas": above(0),
    "model.ratios": Rule(lambda value: 0 < value <= 1, "above 0 and at most 1"),
    "model.predicts": one_of("noise", "clean"),
    "train.structure_share": OPEN_FRACTION,
    "train.first_pass_decay": one_of("geometric", "inverse"),
    "train.gamma": at_least(1),
}


def check(config: Config) -> None:
    check_sampling(config)
    model = config.model
    check_heads(model)
    for name in ("trend_kernels", "ratios"):
        if not model[name]:
            raise InputError(f"model.{name} must hold at least one value")
    if model.decomposition == "fast_robust_stl" and config.window < 2 * model.period:
        raise InputError(f"fast_robust_stl needs a window of at least twice model.period ({model.period})")
    if model.revise and model.decomposition != "none":
        _check_reviser(config)


def _check_reviser(config: Config) -> None:
    model, (width, heads) = config.model, reviser_sizes(config.model)
    if width % heads:
        raise InputError(f"ReTSDec's width ({width}) must be a multiple of model.reviser_heads ({heads})")
    if model.reviser != "released":
        return
    for key, value in (("window", config.window), ("model.guidance_tokens", model.guidance_tokens)):
        if math.isqrt(value) ** 2 != value:
            raise InputError(f"model.reviser=released pools over a grid: {key} ({value}) must be a square")
    for name in ("graph", "frequency", "guidance", "fusion"):
        if not model[name]:
            raise InputError(
                f"model.{name}=false is a switch of the paper's ReTSDec: set model.reviser=paper"
            )
