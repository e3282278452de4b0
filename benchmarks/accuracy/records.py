"""Accuracy results as JSON: an experiment's settings, then one line a run."""

import dataclasses
import json
import pathlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy.protocols import PROTOCOLS, pool_counts
from jaxtsad.atomic import replacing
from jaxtsad.errors import InputError

DEFAULT_VARIANT = "default"


def plain(value: Any) -> Any:
    """`value` as it reads back from JSON."""
    return json.loads(json.dumps(value))


@dataclasses.dataclass
class Record:
    """One method, with one config, on one data set.

    Attributes:
        settings: the whole config by dotted key.
        changes: the settings that differ from the preset's.
        contamination: the share of training rows that were made anomalous.
        variants: score-time overrides by name.
        runs: "series", "seed", "variant" and "figures". A protocol's figures are named `PROTOCOL.FIGURE`.
    """

    method: str
    dataset: str
    preset: str
    changes: dict[str, Any]
    contamination: float
    settings: dict[str, Any]
    variants: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    runs: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    def figures(self, series: str, seed: int, variant: str) -> dict[str, float]:
        """A run's figures; none if it has not run."""
        key = (series, seed, variant)
        return next((run["figures"] for run in self.runs if _key(run) == key), {})

    def add(self, series: str, seed: int, variant: str, figures: dict[str, float]) -> None:
        rounded = {name: round(float(v), 4) if np.isfinite(v) else None for name, v in figures.items()}
        if earlier := self.figures(series, seed, variant):
            earlier.update(rounded)
        else:
            self.runs.append({"series": series, "seed": seed, "variant": variant, "figures": rounded})

    def table(self, variant: str = DEFAULT_VARIANT) -> pd.DataFrame:
        """A variant's figures, indexed by series and seed."""
        runs = [run for run in self.runs if run["variant"] == variant]
        index = pd.MultiIndex.from_tuples([_key(run)[:2] for run in runs], names=["series", "seed"])
        return pd.DataFrame([run["figures"] for run in runs], index, dtype=float)

    def means(self, variant: str = DEFAULT_VARIANT) -> dict[str, float]:
        return mean_figures(self.table(variant))

    def resume(self, path: pathlib.Path) -> None:
        """Takes over the runs in `path`, if they come from the same experiment."""
        earlier = read_record(path)
        if not earlier.runs:
            return
        measured = {run["variant"]: earlier.variants[run["variant"]] for run in earlier.runs}
        differing = [
            *(
                key
                for key in ("method", "dataset", "contamination")
                if getattr(earlier, key) != getattr(self, key)
            ),
            *(
                key
                for key in earlier.settings | self.settings
                if self.settings.get(key) != earlier.settings.get(key)
            ),
            *(f"variant {key}" for key, was in measured.items() if self.variants.get(key, was) != was),
        ]
        if differing:
            raise InputError(
                f"{path} holds runs with another {differing[0]}: delete it, or choose another --out"
            )
        self.variants, self.runs = measured | self.variants, earlier.runs

    def write(self, path: pathlib.Path) -> None:
        used = {key.partition(".")[0] for run in self.runs for key in run["figures"]}
        header = {key: value for key, value in vars(self).items() if key != "runs"}
        header["protocols"] = {name: each.description for name, each in PROTOCOLS.items() if name in used}
        lines = "".join(f"{json.dumps(key)}: {json.dumps(value)},\n" for key, value in header.items())
        runs = ",\n".join(json.dumps(run, separators=(",", ":")) for run in self.runs)
        with replacing(path) as partial:
            partial.write_text(f'{{\n{lines}"runs": [\n{runs}\n]}}\n')


def mean_figures(runs: pd.DataFrame) -> dict[str, float]:
    """Each figure's mean over seeds, then over series. SKAB's counts are pooled."""
    means = runs.groupby("series").mean().mean().to_dict()
    counts = {key.removeprefix("skab."): means.pop(key) for key in list(means) if key.startswith("skab.")}
    return means | {f"skab.{key}": value for key, value in (pool_counts(counts) if counts else {}).items()}


def _key(run: dict[str, Any]) -> tuple[str, int, str]:
    return run["series"], run["seed"], run["variant"]


def read_record(path: pathlib.Path) -> Record:
    try:
        saved = json.loads(path.read_text())
        return Record(**{field.name: saved[field.name] for field in dataclasses.fields(Record)})
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a result of the accuracy benchmark") from error


def has_protocols(figures: dict[str, float], protocols: Sequence[str]) -> bool:
    """Whether a run is there, with figures from each protocol."""
    return bool(figures) and set(protocols) <= {key.partition(".")[0] for key in figures}
