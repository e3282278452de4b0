"""The score as StableHLO, to be called without this package."""

import json
import os
import zipfile
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad.api.detector import Detector
from jaxtsad.errors import InputError, unknown
from jaxtsad.methods.configs import with_overrides
from jaxtsad.storage.atomic import replacing

PLATFORMS = ("cpu", "cuda", "rocm", "tpu")


def export_scorer(
    detector: Detector,
    path: str | os.PathLike[str],
    platforms: Sequence[str] | None = None,
    step_rows: int = 64,
) -> None:
    """Writes `detector.scorer` as a zip of `score`, `init` and `step`, each for `jax.export.deserialize`.

    They hold all that was learned, use the XLA kernels, and take float32. `score(values)` takes any number of
    rows, and `step(state, values, count, last)` takes `step_rows`. Both give a dict of the `Scores`.

    `about.json` beside them has the columns and the time axis. If its `clock` is `dated`, both take a
    (rows, 2) int32 clock after the values. For a time `t` in nanoseconds since 1970, that holds
    `round((t - origin) / interval)`, and `t` in whole minutes: on the local clock if `local`, else in UTC.

    Args:
        detector: a fitted one.
        path: the zip to write.
        platforms: some of "cpu", "cuda", "rocm" and "tpu"; by default, this machine's. Only "cpu" has run.
        step_rows: the most rows that one call of `step` takes.

    Examples:
        >>> from jaxtsad.api.integrations.stablehlo import export_scorer
        >>> export_scorer(detector, "scorer.zip", step_rows=32)
    """
    if step_rows < 1:
        raise InputError(f"a step needs at least 1 row, not {step_rows}")
    platforms, scorer, clock = _checked(platforms), _portable(detector).scorer, detector.model.encoder.clock

    def inputs(rows: Any) -> list[jax.ShapeDtypeStruct]:
        values = jax.ShapeDtypeStruct((rows, len(detector.columns)), jnp.float32)
        return [values, jax.ShapeDtypeStruct((rows, 2), jnp.int32)] if clock.dated else [values]

    def score(*rows: jax.Array) -> dict[str, jax.Array]:
        return scorer(*rows)._asdict()

    def step(state: Any, *arguments: jax.Array) -> tuple[Any, dict[str, jax.Array]]:
        *rows, count, last = arguments
        state, scores = scorer.step(state, *rows, count=count, last=last)
        return state, scores._asdict()

    scalars = [jax.ShapeDtypeStruct((), dtype) for dtype in (jnp.int32, bool)]
    functions = {
        "score": _serialized(score, platforms, *inputs(*jax.export.symbolic_shape("rows"))),
        "init": _serialized(scorer.init, platforms),
        "step": _serialized(step, platforms, jax.eval_shape(scorer.init), *inputs(step_rows), *scalars),
    }
    about = {"columns": detector.columns, "step_rows": step_rows, "clock": clock._asdict()}
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr("about.json", json.dumps(about, indent=1))
        for name, function in functions.items():
            archive.writestr(name, function)


def export(detector: Detector, path: str | os.PathLike[str], platforms: Sequence[str] | None = None) -> None:
    """Writes `detector.score_windows`, weights and scaler included, for `jax.export.deserialize`.

    The function takes raw float32 (batch, window, channels) windows, for any batch size, and a
    `jax.random.key`, and returns (batch, window) scores.

    Args:
        platforms: those that it must run on; by default, this machine's.

    Examples:
        >>> from jaxtsad.api.integrations.stablehlo import export
        >>> export(detector, "score.stablehlo")
    """
    shape = (*jax.export.symbolic_shape("batch"), detector.window, len(detector.columns))
    arguments = jax.ShapeDtypeStruct(shape, jnp.float32), jax.eval_shape(jax.random.key, 0)
    function = _serialized(_portable(detector).score_windows, _checked(platforms), *arguments)
    with replacing(path) as partial:
        partial.write_bytes(function)


def _checked(platforms: Sequence[str] | None) -> list[str] | None:
    platforms = list(dict.fromkeys([platforms] if isinstance(platforms, str) else platforms or ()))
    for platform in platforms:
        if platform not in PLATFORMS:
            raise unknown("platform", platform, PLATFORMS)
    return platforms or None


def _portable(detector: Detector) -> Detector:
    """Without Pallas kernels, whose custom calls are tied to a JAX version and to fixed shapes."""
    model = detector.model
    return Detector(
        model._replace(config=with_overrides(model.config, {"compute.kernels": "xla"}, model.method))
    )


def _serialized(function: Any, platforms: Sequence[str] | None, *arguments: Any) -> bytes:
    return bytes(jax.export.export(jax.jit(function), platforms=platforms)(*arguments).serialize())
