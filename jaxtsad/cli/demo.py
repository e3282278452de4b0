"""`jaxtsad demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.evaluating import print_metrics
from jaxtsad.cli.fitting import make_config
from jaxtsad.cli.paths import check_outputs
from jaxtsad.cli.running import is_short, shows_progress, start_jax
from jaxtsad.errors import logger

_METRICS = ("vus_pr", "auc_pr", "auc_roc", "stretches_found", "event_precision", "normal_rows_in_events")
_EVENTS_SHOWN = 8


def demo(
    out: Annotated[Path, Option("--out", "-o", help="The folder for the plot and report.")] = Path("demo"),
    method: options.MethodName = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
) -> None:
    """Find the anomalies in generated, drifting data; save a plot and a report."""
    from jaxtsad.data.generator import generate
    from jaxtsad.events import worst_events
    from jaxtsad.storage.atomic import replacing

    plot, report = out / "demo.png", out / "report.html"
    check_outputs([plot, report])
    config = make_config(method, None, None, settings)
    start_jax(not is_short(config, [], entities=False))
    case = generate(6000, 6000, seed=seed, anomaly_share=0.015, drift=1.0)
    rows, channels = case.train.values.shape
    logger.info(
        "training %s on %s generated rows of %d drifting channels", config.method, f"{rows:,}", channels
    )
    result = jaxtsad.fit(case.train, config=config, seed=seed, progress=shows_progress()).score(case.test)

    events = result.events
    print(f"{len(events)} events in the next {len(result):,} rows:")
    print(worst_events(events, _EVENTS_SHOWN))
    print("\nAgainst the anomalies that were put in:")
    metrics = jaxtsad.metrics.evaluate(case.labels, result.scores, result.flags)
    metrics |= jaxtsad.metrics.evaluate_events(case.labels, events)
    print_metrics({key: metrics[key] for key in _METRICS})

    with replacing(plot) as partial:
        result.plot(case.labels).savefig(partial)
    result.report(report, case.labels)
    print(f"\nPlot:   {plot}\nReport: {report}")
