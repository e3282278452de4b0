"""The accuracy of a method or a simple baseline on a named data set or a folder of series, over seeds.

python -m benchmarks.accuracy onestep suite/tsb-u
python -m benchmarks.accuracy d3r smd --series machine-1-6 --seeds 0 1 2 --protocol d3r --out d3r.json
python -m benchmarks.accuracy ar asd --variant smoothed score.smoothing=3,9,31,91
"""

import argparse
import functools
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from ml_collections import ConfigDict

from benchmarks.accuracy.baselines import BASELINES, baseline_config
from benchmarks.accuracy.folders import read_file, series_files
from benchmarks.accuracy.protocols import PROTOCOLS
from benchmarks.accuracy.records import DEFAULT_VARIANT, Record, has_protocols, plain
from benchmarks.accuracy.trials import Trial, contaminate
from jaxtsad.config.checking import flatten
from jaxtsad.config.defaults import SCORE_TIME_SECTIONS
from jaxtsad.errors import InputError, TrainingError, unknown
from jaxtsad.io.datasets import DATASETS, Case, load_dataset, series_names
from jaxtsad.methods.configs import get_config, load_config_file, with_overrides
from jaxtsad.methods.registry import METHODS

_HEADLINES = ("vus_pr", "auc_pr", "affiliation_f1", "false_alarm_rate", "event_recall", "f1k_auc")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("method", choices=[*METHODS, *BASELINES])
    add("dataset", help=f"{', '.join(DATASETS)}; or a folder of TSB-AD's CSV files, or of .npz files")
    add("--data-dir", type=Path, help="the folder of data sets (default: JAXTSAD_DATA, or the cache)")
    add("--series", nargs="+", help="default: all that are there")
    add("--seeds", nargs="+", type=int, default=[0])
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--preset", default="fast")
    source.add_argument("--config", type=Path, help="a Python file with get_config()")
    add("--set", action="extend", nargs="+", default=[], metavar="KEY=VALUE")
    add(
        "--variant",
        action="append",
        nargs="+",
        default=[],
        metavar=("NAME", "KEY=VALUE"),
        help="also score the same weights under these score-time settings",
    )
    add(
        "--protocol",
        action="extend",
        nargs="+",
        default=[],
        choices=PROTOCOLS,
        help="\n".join(f"{name}: {each.description}" for name, each in PROTOCOLS.items()).replace("%", "%%"),
    )
    add("--contamination", type=float, default=0.0, help="the share of training rows to make anomalous")
    add(
        "--cache", type=Path, help="a folder of fitted models to reuse; empty it when a method's code changes"
    )
    add("--out", type=Path, help="a JSON file, to which each result is added; runs already in it are skipped")
    return parser


def _assignments(texts: Sequence[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"a setting is written KEY=VALUE, not {text!r}")
    return dict(text.split("=", 1) for text in texts)


def _changed(method: str, config: ConfigDict, overrides: dict[str, Any]) -> ConfigDict:
    if method in BASELINES:
        return baseline_config(flatten(config) | overrides)
    return with_overrides(config, overrides)


def _plan(options: argparse.Namespace) -> tuple[ConfigDict, Record]:
    """The config and an empty record, with every setting checked before anything is fitted."""
    method = options.method
    if min(options.seeds) < 0:
        raise InputError(f"a seed must be 0 or more, not {min(options.seeds)}")
    if method in BASELINES:
        if options.config:
            raise InputError("a baseline takes --set, and no --config")
        config = preset = baseline_config({})
    else:
        config = load_config_file(options.config) if options.config else get_config(method, options.preset)
        if config.method != method:
            raise InputError(f"{options.config} is a config of {config.method}, not of {method}")
        preset = get_config(method, config.preset)
    config = _changed(method, config, _assignments(options.set))
    settings, defaults = flatten(config), flatten(preset)
    variants: dict[str, dict[str, Any]] = {DEFAULT_VARIANT: {}}
    for name, *texts in options.variant:
        overrides = _assignments(texts)
        if name in variants or not overrides or "=" in name:
            raise InputError(
                f"--variant takes a new name and then settings, not {' '.join([name, *texts])!r}"
            )
        varied = flatten(_changed(method, config, overrides))
        for key in overrides:
            if key.split(".")[0] not in SCORE_TIME_SECTIONS:
                raise InputError(f"{key} is fixed by training: change it with --set, in a run of its own")
        variants[name] = {key: varied[key] for key in overrides}
    changes = {key: value for key, value in settings.items() if value != defaults[key]}
    fields = [config.get("preset", ""), changes, options.contamination, settings, variants]
    dataset = "/".join(Path(options.dataset).parts[-2:])  # A record holds no path of this machine.
    return config, Record(method, dataset, *plain(fields))


def _series(options: argparse.Namespace) -> tuple[list[str], Callable[[str], Case]]:
    """The chosen series' names, and how to read one. It reads nothing yet, but says now what is missing."""
    dataset, folder, chosen = options.dataset, options.data_dir, options.series
    if dataset in DATASETS:
        load_dataset(dataset, folder, chosen)
        return chosen or series_names(dataset, folder), lambda name: next(load_dataset(dataset, folder, name))
    files = series_files(dataset, folder)
    if not files:
        raise unknown("data set or folder of series", dataset, DATASETS)
    for name in chosen or ():
        if name not in files:
            raise unknown(f"series of {dataset}", name, files)
    return chosen or list(files), lambda name: read_file(files[name])


def _headlines(figures: dict[str, float]) -> dict[str, float]:
    return {
        key: value for key, value in figures.items() if key in _HEADLINES or "." in key or "hit_rate" in key
    }


def run(options: argparse.Namespace) -> Record:
    """Runs whatever `options.out` does not hold yet."""
    config, record = _plan(options)
    variants = dict(record.variants)
    if options.out and options.out.exists():
        record.resume(options.out)
    names, read = _series(options)
    if options.out:
        record.write(options.out)
    read = functools.lru_cache(1)(read)
    for seed in options.seeds:
        for name in names:
            wanted = {
                variant: overrides
                for variant, overrides in variants.items()
                if not has_protocols(record.figures(name, seed, variant), options.protocol)
            }
            if not wanted:
                continue
            case = contaminate(read(name), options.contamination, seed)
            trial = Trial(options.method, config, case, seed, options.protocol, options.cache)
            for variant, figures in trial.run(wanted):
                record.add(name, seed, variant, figures)
                if options.out:
                    record.write(options.out)
                shown = " ".join(f"{key}={value:.3f}" for key, value in _headlines(figures).items())
                print(f"{name} seed {seed} {variant}: {shown}", file=sys.stderr)
    return record


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        record = run(options)
    except (InputError, TrainingError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    means = {variant: _headlines(record.means(variant)) for variant in record.variants}
    print(pd.DataFrame(means).to_string(float_format="{:.3f}".format))
    return 0
