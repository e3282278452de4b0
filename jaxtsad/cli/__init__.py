"""The command line, a thin shell over the Python interface.

Commands import what they need when they run, so that help and usage errors do not wait for JAX.
"""

import atexit
import gc

import typer

from jaxtsad.cli import (
    benchmarking,
    checking,
    datasets,
    demo,
    evaluating,
    exporting,
    fitting,
    importing,
    scoring,
    streaming,
)
from jaxtsad.cli.running import Version, command, on_pods

_OBJECTS_BETWEEN_COLLECTIONS = 500_000

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


@app.callback()
def _about(version: Version = False) -> None:
    """Find anomalies in multivariate time series with diffusion models. Start with `jaxtsad demo`."""


for function in (
    demo.demo,
    on_pods(fitting.fit),
    on_pods(fitting.update),
    on_pods(scoring.score),
    on_pods(scoring.detect),
    evaluating.evaluate,
    streaming.stream,
    exporting.export,
    importing.from_torch,
    datasets.datasets,
    checking.check,
    on_pods(benchmarking.bench),
):
    app.command()(command(function))


def main() -> None:
    # Imports and tracing make millions of objects that stay alive, and searching them is slow.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    app(prog_name="jaxtsad")
