"""From the authors' weights and training rows to a detector."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from jaxtsad.api.detector import Detector, calibrated_detector
from jaxtsad.api.fitting import prepare, resolve_settings
from jaxtsad.api.integrations.pytorch.checkpoints import infer_method, match, open_checkpoints
from jaxtsad.api.integrations.pytorch.layouts import LAYOUTS
from jaxtsad.api.integrations.pytorch.layouts.deanomaly import REVISER
from jaxtsad.api.integrations.pytorch.layouts.layout import Layout
from jaxtsad.api.integrations.pytorch.weights import Weights
from jaxtsad.config.checking import flatten
from jaxtsad.config.editing import frozen, override
from jaxtsad.errors import InputError, logger, unknown
from jaxtsad.methods.configs import get_config
from jaxtsad.methods.deanomaly.method import revises
from jaxtsad.methods.record import Method, Params
from jaxtsad.runtime.hosts import together


@together()
def from_torch(
    weights: Any,
    train: Any,
    method: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
) -> Detector:
    """The detector of a checkpoint that a paper's released program wrote, under the `released` preset.

    Args:
        weights: a file from `torch.save`, or a dict of arrays by the checkpoint's keys. For `diffusion_ae`
            and `deanomaly`, a list of both, in any order. Nothing in a file is run.
        train: the rows that the network was trained on, as for `fit`. They set the scaler and the threshold.
        method: by default, the one that has these networks.
        overrides: settings by dotted key. Sizes come from the weights, which do not show the number of
            heads, nor always the window.
        seed: of the noise in scoring.

    Raises:
        InputError: for a checkpoint that is damaged or another network's, with the key at fault.

    Examples:
        >>> jaxtsad.from_torch("ddmt_checkpoint.pth", "train.csv").config.preset
        'released'
    """
    if method is not None and (not isinstance(method, str) or method not in LAYOUTS):
        raise unknown("method with released checkpoints", str(method), LAYOUTS)
    checkpoints, overrides = open_checkpoints(weights), flatten(overrides or {})
    method = method or infer_method(checkpoints)
    asked = get_config(method, "released")
    override(asked, overrides)
    wanted = tuple(layout for layout in LAYOUTS[method] if layout is not REVISER or revises(asked))
    networks = match(checkpoints, wanted, method)
    record, config, seed = resolve_settings(method, _sized(asked, networks, overrides), seed)
    prepared = prepare(dataclasses.replace(record, init=lambda *_: {}, targets=None), config, train, seed)
    params = _converted(record, config, networks, len(prepared.encoder.columns))
    if config.data.scaling == "minmax" and "data.scaling" not in overrides:
        logger.warning(
            "each channel is scaled to its range in the training rows. The released program reads files "
            "that are already scaled: if these are the very rows that it read, set data.scaling=none"
        )
    return calibrated_detector(record, config, seed, prepared.encoder, params, prepared.reference)


def _sized(asked: ConfigDict, networks: dict[Layout, Weights], overrides: dict[str, Any]) -> ConfigDict:
    """The preset with the weights' sizes, then the overrides. Its stride follows the window."""
    sizes: dict[str, Any] = {}
    for layout, weights in networks.items():
        sizes |= layout.sizes(weights, asked)
    preset = get_config(asked.method, "released")
    if preset.score.stride == preset.window:
        window = asked.window if "window" in overrides else sizes.get("window", preset.window)
        sizes["score.stride"] = max(window - asked.score.margin, 1)
    try:
        return get_config(asked.method, "released", sizes | overrides)
    except InputError as error:
        keys = ", ".join(key for weights in networks.values() for key in weights.measured)
        raise InputError(f"{error}. The network's sizes were read from {keys}") from error


def _converted(method: Method, config: ConfigDict, networks: dict[Layout, Weights], channels: int) -> Params:
    params: Params = {}
    for layout, weights in networks.items():
        key, trained_on = layout.channels(weights, config, channels)
        if trained_on != channels:
            raise weights.error(key, f"is for {trained_on} channels, and the training input has {channels}")
        params |= layout.params(weights, config, channels)
        weights.check_all_taken()
    needed = jax.eval_shape(lambda: method.init(frozen(config), jax.random.key(0), channels))
    given, wanted = ({(key, leaf.shape) for key, leaf in flatten(tree).items()} for tree in (params, needed))
    if given != wanted:
        raise InputError(
            f"the overrides make a network that differs from the released one in {min(given ^ wanted)[0]}: "
            "leave out the model.* keys that change its layers"
        )
    return jax.tree.map(np.ascontiguousarray, params)
