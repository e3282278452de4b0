"""`jaxtsad check`."""

import tempfile
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.running import start_jax
from jaxtsad.errors import InputError, logger


def check(
    methods: Annotated[
        list[str] | None, Option("--method", help="Check only this method. May be repeated.")
    ] = None,
    kernels: Annotated[bool, Option(help="Whether to check the kernels.")] = True,
    preset: options.Preset = None,
    settings: options.Settings = None,
) -> None:
    """Check the kernels and the methods on this machine's TPU or GPU against its CPU, and time them.

    It prints two tables and a verdict for one host's devices. The first, which `python -m
    jaxtsad_kernels.check` prints alone, compares the values and gradients of each kernel that the device can
    run with a plain reference, at the models' shapes in float32 and bfloat16, and times it against XLA.

    For the second, each method is fitted for at most eight steps on five generated channels, on the devices
    and on the CPU, with products at full precision. A score's error is the relative difference that 95% of
    the rows keep within. The command has itself only run on a CPU, so its tolerances rest on no accelerator's
    figures.
    """
    start_jax()
    import jax

    from jaxtsad.api.device_check import TOLERANCES
    from jaxtsad.methods.registry import METHODS
    from jaxtsad_kernels import check as kernel_check

    preset, overrides = preset or "fast", options.parse_settings(settings)
    for method in methods or METHODS:
        jaxtsad.get_config(method, preset, overrides)  # Bad settings are refused before any work.
    if jax.process_count() > 1:
        raise InputError(f"check takes the devices of one host, and JAX sees {jax.process_count()} hosts")

    failed = ["kernels"] if kernels and kernel_check.main([]) else []
    errors = [f"{name.capitalize()} (at most {most})" for name, most in TOLERANCES.items()]
    header = ["Method", *errors, "Usual precision", "Rows a second", "On the CPU", "Verdict"]
    print(f"\n| {' | '.join(header)} |\n{'| --- ' * len(header)}|", flush=True)
    for method in methods or METHODS:
        *figures, verdict = _cells(method, preset, overrides)
        figures = figures or [""] * (len(header) - 2)
        print(f"| {' | '.join([method, *figures, verdict])} |", flush=True)
        failed += [method] * (verdict != "ok")

    devices = f"{jax.device_count()} x {jax.devices()[0].device_kind}, JAX {jax.__version__}"
    print(f"\nFailed on {devices}: {', '.join(failed)}" if failed else f"\nPassed on {devices}")
    if jax.default_backend() == "cpu":
        logger.warning("JAX sees no TPU or GPU, so the CPU was compared with itself")
    if failed:
        raise Exit(1)


def _cells(method: str, preset: str, overrides: dict[str, Any]) -> list[str]:
    from jaxtsad.api.device_check import compare, run_on_cpu
    from jaxtsad_kernels.check import as_cell

    with tempfile.TemporaryDirectory() as folder:
        try:
            run_on_cpu(method, preset, overrides, Path(folder))
            finding = compare(method, preset, overrides, Path(folder))
        except Exception as failure:  # One method's failure must not hide the other results.
            return [as_cell(failure)]
    errors = [f"{error:.1e}" for error in (*finding.errors.values(), finding.usual_error)]
    rates = [f"{rate:,.0f}" for rate in (finding.rows_a_second, finding.cpu_rows_a_second)]
    return [*errors, *rates, "ok" if finding.passed else "wrong"]
