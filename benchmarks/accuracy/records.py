"""Accuracy results as JSON: a list of experiments, each with its settings and then one line a run."""

import dataclasses
import json
import pathlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy.protocols import PROTOCOLS, pool_counts
from jaxtsad.errors import InputError
from jaxtsad.storage.atomic import replacing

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
        """Takes over this experiment's runs in `path`. They must have had the same settings."""
        earlier = next(filter(self._is_same_experiment, read_records(path)), None)
        if earlier is None or not earlier.runs:
            return
        measured = {run["variant"]: earlier.variants[run["variant"]] for run in earlier.runs}
        differing = [
            *(
                key
                for key in earlier.settings | self.settings
                if self.settings.get(key) != earlier.settings.get(key)
            ),
            *(f"variant {key}" for key, was in measured.items() if self.variants.get(key, was) != was),
        ]
        if differing:
            raise InputError(
                f"{path} holds runs with another {differing[0]}: delete them, or choose another --out"
            )
        self.variants, self.runs = measured | self.variants, earlier.runs

    def write(self, path: pathlib.Path) -> None:
        """Adds this experiment to `path`, or replaces it there."""
        records = read_records(path) if path.exists() else []
        place = next((at for at, one in enumerate(records) if self._is_same_experiment(one)), len(records))
        records[place : place + 1] = [self]
        with replacing(path) as partial:
            partial.write_text("[" + ", ".join(record._as_text() for record in records) + "]\n")

    def _is_same_experiment(self, other: "Record") -> bool:
        fields = ("method", "dataset", "preset", "changes", "contamination")
        return all(getattr(self, name) == getattr(other, name) for name in fields)

    def _as_text(self) -> str:
        used = {key.partition(".")[0] for run in self.runs for key in run["figures"]}
        header = {key: value for key, value in vars(self).items() if key != "runs"}
        header["protocols"] = {name: each.description for name, each in PROTOCOLS.items() if name in used}
        lines = "".join(f"{json.dumps(key)}: {json.dumps(value)},\n" for key, value in header.items())
        runs = ",\n".join(json.dumps(run, separators=(",", ":")) for run in self.runs)
        return f'{{\n{lines}"runs": [\n{runs}\n]}}'


def mean_figures(runs: pd.DataFrame) -> dict[str, float]:
    """Each figure's mean over seeds, then over series. SKAB's counts are pooled."""
    means = runs.groupby("series").mean().mean().to_dict()
    counts = {key.removeprefix("skab."): means.pop(key) for key in list(means) if key.startswith("skab.")}
    return means | {f"skab.{key}": value for key, value in (pool_counts(counts) if counts else {}).items()}


def _key(run: dict[str, Any]) -> tuple[str, int, str]:
    return run["series"], run["seed"], run["variant"]


def read_records(path: pathlib.Path) -> list[Record]:
    """A file's experiments. A lone one need not be in a list."""
    try:
        saved = json.loads(path.read_text())
        return [
            Record(**{field.name: one[field.name] for field in dataclasses.fields(Record)})
            for one in (saved if isinstance(saved, list) else [saved])
        ]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a result of the accuracy benchmark") from error


def has_protocols(figures: dict[str, float], protocols: Sequence[str]) -> bool:
    """Whether a run is there, with figures from each protocol."""
    return bool(figures) and set(protocols) <= {key.partition(".")[0] for key in figures}
