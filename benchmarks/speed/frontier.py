"""Accuracy against speed: times each method, step count and baseline in the accuracy results, and plots both.

python -m benchmarks.speed.frontier [--out benchmarks/results/frontier.json] [--plot docs/frontier.png]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jaxtsad
from benchmarks.accuracy.baselines import BASELINES
from benchmarks.accuracy.records import DEFAULT_VARIANT, mean_figures
from benchmarks.accuracy.tables import RESULTS, SAMPLER_KEYS, Entry, read_entries
from benchmarks.speed import timing
from benchmarks.speed.race.workloads import SMD_CHANNELS, fast_scoring
from jaxtsad.methods.registry import DEFAULT_METHOD

_DATASET = "suite/asd"
_UNTIMED = ("sub_pca", "matrix_profile")  # Their time depends on the period that they find in the rows.


def accuracies(entries: Sequence[Entry]) -> pd.DataFrame:
    """Passes and VUS-PR of each `fast` preset and sampler setting, and of each smoothed baseline."""
    entries = [each for each in entries if each.stock and each.dataset == _DATASET]
    defaults = {entry.method: entry for entry in entries if entry.variant == DEFAULT_VARIANT}
    points = []
    for entry in (each for each in entries if each.method not in _UNTIMED):
        changed, settings = entry.changed_from(defaults[entry.method]), entry.settings
        if entry.variant == "smoothed" if entry.method in BASELINES else changed.keys() <= SAMPLER_KEYS:
            passes = settings.get("score.sampler_steps", 1) or settings["score.noise_step"]
            point = {"method": entry.method, "overrides": changed, "passes": passes}
            points.append(point | {"vus_pr": mean_figures(entry.runs)["vus_pr"]})
    return pd.DataFrame(points)


def with_speeds(points: pd.DataFrame, repeats: int) -> pd.DataFrame:
    """`points` with rows a second, and with that over the rate of the method's longest chain."""
    works = {str(row.Index): fast_scoring(row.method, row.overrides) for row in points.itertuples()}
    for work in works.values():
        work.run()
    taken = timing.interleaved({name: work.run for name, work in works.items()}, repeats)
    points = points.assign(rows_per_second=[work.windows / taken[name] for name, work in works.items()])
    full_chain = points.sort_values("passes").groupby("method")["rows_per_second"].transform("last")
    return points.assign(times_the_full_chain=points["rows_per_second"] / full_chain)


def plot(points: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes, is_baseline = figure.subplots(), points["method"].isin(BASELINES)
    for name, *place in points[is_baseline][["method", "rows_per_second", "vus_pr"]].values:
        axes.scatter(*place, marker="x", color="grey")
        axes.annotate(name, place, (4, -9), textcoords="offset points", color="grey", size=8)
    for method, own in points[~is_baseline].groupby("method", sort=False):
        own = own.sort_values("passes")
        (line,) = axes.plot(own["rows_per_second"], own["vus_pr"], "o-", markerfacecolor="w", label=method)
        colour, default = line.get_color(), own[own["overrides"] == {}]
        star = {"marker": "*", "s": 300} if method == DEFAULT_METHOD else {}
        axes.scatter(default["rows_per_second"], default["vus_pr"], color=colour, zorder=3, **star)
        other = own[own["overrides"].map(lambda changed: "score.sampler" in changed)]
        square = {"s": 50, "marker": "s", "facecolors": "w", "edgecolors": colour, "zorder": 3}
        axes.scatter(other["rows_per_second"], other["vus_pr"], **square)
        for passes, *place in own[["passes", "rows_per_second", "vus_pr"]].values if len(own) > 1 else ():
            axes.annotate(f"{passes:.0f}", place, (2, 4), textcoords="offset points", color=colour, size=8)
    axes.set(xscale="log", xlabel=f"Rows a second, at {SMD_CHANNELS} channels", ylabel="VUS-PR on ASD")
    axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--results", type=Path, default=RESULTS, help="the accuracy benchmark's files")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--out", type=Path, help="a JSON file")
    parser.add_argument("--plot", type=Path, help="an image file")
    options = parser.parse_args(arguments)
    points = accuracies(read_entries(options.results))
    if points.empty:
        parser.error(f"{options.results} needs a method's results on {_DATASET}")
    jaxtsad.use_all_cores()
    points = with_speeds(points, options.repeats)
    timing.save({"machine": timing.machine(), "points": points.to_dict("records")}, options.out)
    if options.plot:
        plot(points).savefig(options.plot, dpi=100)
    print(points.drop(columns="overrides").to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
