"""`jaxtsad bench`."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from jaxtsad.cli import options
from jaxtsad.cli.running import start_jax, writes_outputs
from jaxtsad.errors import InputError, logger


def bench(
    methods: Annotated[
        list[str] | None, Option("--method", help="Only this method. May be repeated.")
    ] = None,
    preset: options.Preset = None,
    settings: options.Settings = None,
    jobs: Annotated[
        list[str] | None, Option("--job", help="Only train, score or kernels. May be repeated.")
    ] = None,
    channels: Annotated[int, Option(help="The channels of the made-up series.")] = 38,
    batch: Annotated[int | None, Option(help="The windows in a training step, taken in one piece.")] = None,
    rows: Annotated[int | None, Option(help="The rows that each device scores in a call.")] = None,
    devices: Annotated[
        list[str] | None, Option(metavar="1,2,4", help="Device counts, for a scaling table. By default, all.")
    ] = None,
    target: Annotated[
        str | None, Option(help="Only compile, for a device such as v5e:2x4, v6e:4x4, h100 or a100.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(help="With --target, the CPU seconds that each program may take.")
    ] = None,
    top: Annotated[int, Option(min=0, max=50, help="With --target, list so many dearest operations.")] = 0,
    profile: Annotated[
        Path | None, Option(metavar="DIR", help="Write XProf traces here; with --target, compiled programs.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Time training and scoring on this machine's devices, or estimate them for a TPU or GPU.

    A program that fails, as when a batch does not fit, gets its error in the table. The rest still run, and
    the exit code is 1.
    """
    counts, overrides = _counts(devices or []), options.parse_settings(settings)
    if top and not target:
        raise InputError("--top reads a compiler's estimate: give a --target, or use --profile")
    start_jax()
    from jaxtsad.api.bench import running
    from jaxtsad.api.bench.table import as_table

    results = running.bench(
        methods,
        preset=preset or "fast",
        overrides=overrides,
        jobs=jobs or running.JOBS,
        channels=channels,
        batch=batch,
        rows=rows,
        devices=counts,
        target=target,
        time_limit=time_limit,
        profile=profile,
    )
    if writes_outputs() and as_json:
        print(json.dumps([dataclasses.asdict(result) for result in results], indent=2))
    elif writes_outputs() and results:
        print(as_table(results, top))
    if failed := sum(result.error is not None for result in results):
        logger.error("error: %d of %d programs failed", failed, len(results))
        raise Exit(1)


def _counts(lists: list[str]) -> list[int]:
    try:
        return [int(count) for given in lists for count in given.split(",")]
    except ValueError:
        raise InputError(f"--devices takes counts such as 1,2,4, not {','.join(lists)!r}") from None
