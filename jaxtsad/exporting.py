"""The score function as StableHLO, to be called without this package."""

import os
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxtsad.atomic import replacing
from jaxtsad.detector import Detector
from jaxtsad.errors import unknown
from jaxtsad.methods.configs import with_overrides

PLATFORMS = ("cpu", "cuda", "rocm", "tpu")


def export(detector: Detector, path: str | os.PathLike[str], platforms: Sequence[str] | None = None) -> None:
    """Writes `detector.score_windows`, weights and scaler included, for `jax.export.deserialize`.

    The function takes raw float32 (batch, window, channels) windows, for any batch size, and a
    `jax.random.key`, and returns (batch, window) scores.

    Args:
        platforms: those that it must run on; by default, this machine's.
    """
    platforms = list(dict.fromkeys([platforms] if isinstance(platforms, str) else platforms or ()))
    for platform in platforms:
        if platform not in PLATFORMS:
            raise unknown("platform", platform, PLATFORMS)
    model = detector.model
    # Pallas kernels become custom calls that are tied to a JAX version and to fixed shapes.
    portable = Detector(
        model._replace(config=with_overrides(model.config, {"compute.kernels": "xla"}, model.method))
    )
    shape = (*jax.export.symbolic_shape("batch"), detector.window, len(detector.columns))
    exported = jax.export.export(jax.jit(portable.score_windows), platforms=platforms or None)(
        jax.ShapeDtypeStruct(shape, jnp.float32), jax.eval_shape(jax.random.key, 0)
    )
    with replacing(path) as partial:
        partial.write_bytes(exported.serialize())
