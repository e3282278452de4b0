"""What a paper's table is made of, and the file that keeps its runs."""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from ml_collections import ConfigDict

from benchmarks.accuracy.baselines import BASELINES, baseline_config
from benchmarks.accuracy.records import plain
from benchmarks.papers.series import Data
from jaxtsad.errors import InputError
from jaxtsad.methods.configs import get_config, load_config_file, with_overrides

_ROOT = Path(__file__).parents[2]
RESULTS = _ROOT / "benchmarks/results"
ADVERSARY = "adversary"  # D3R's: it flags every 40th row, whatever the rows hold.


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A row of a table.

    Attributes:
        method: one of the package's, a baseline, or `ADVERSARY`.
        preset: its name, or a file in `configs/`.
        protocol: one of `PROTOCOLS`, if a figure needs it.
        published: the paper's values, by figure.
        against: in an ablation, the label of the row to compare it with: the model that the paper proposes.
        point: in a plot, the name of the horizontal axis and the place on it. The label names the line.
    """

    label: str
    method: str
    data: Data
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    preset: str = "fast"
    protocol: str = ""
    seeds: Sequence[int] = (0,)
    published: Mapping[str, float] = dataclasses.field(default_factory=dict)
    against: str = ""
    point: tuple[str, float] | None = None

    def but(self, label: str, settings: Mapping[str, Any] | None = None, **fields: Any) -> "Experiment":
        """The same with more settings, or other fields."""
        return dataclasses.replace(
            self, label=label, settings={**self.settings, **(settings or {})}, **fields
        )

    def config(self) -> ConfigDict:
        if self.method in (*BASELINES, ADVERSARY):
            return baseline_config(self.settings)
        if self.preset.endswith(".py"):
            return with_overrides(load_config_file(_ROOT / "configs" / self.preset), self.settings)
        return get_config(self.method, self.preset, self.settings)

    def identity(self) -> dict[str, Any]:
        """Rows that share it share their runs."""
        fields = {"method": self.method, "preset": self.preset, "settings": self.settings}
        return plain(fields | {"protocol": self.protocol, "data": [self.data.dataset, *self.data[2:]]})


def control(row: Experiment, label: str = "Untrained") -> Experiment:
    """The same with the network's first weights, which shows how much of a figure training earns."""
    return row.but(label, {"train.steps": 0}, seeds=(0,), published={}, against=row.label, point=None)


class Table(NamedTuple):
    """What a page shows of some rows.

    Attributes:
        layout: one of `layouts.LAYOUTS`, or "plot".
        figures: those that it shows beside VUS-PR.
        caption: its heading, unless the page gives it a place and a text of its own.
    """

    layout: str
    figures: Sequence[str]
    rows: Sequence[Experiment]
    caption: str = ""


class Runs:
    """A folder's finished runs, a line of JSON each. A stop loses only the fit that is under way."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "papers.jsonl"
        try:
            self.lines = [json.loads(line) for line in self._whole_lines().splitlines()]
        except ValueError as error:
            raise InputError(f"{self.path} does not hold the runs of a paper's tables") from error

    def _whole_lines(self) -> bytes:
        """Without a last one that a stop cut short."""
        text = self.path.read_bytes() if self.path.exists() else b""
        return text[: text.rfind(b"\n") + 1]

    def of(self, row: Experiment) -> pd.DataFrame:
        """The figures, by series and seed."""
        identity, series = row.identity(), row.data.series
        own = [line for line in self.lines if identity.items() <= line.items() and line["seed"] in row.seeds]
        own = [line for line in own if not series or set(line["series"].split("+")) <= set(series)]
        index = pd.MultiIndex.from_tuples(
            [(line["series"], line["seed"]) for line in own], names=["series", "seed"]
        )
        return pd.DataFrame([line["figures"] for line in own], index, dtype=float)

    def finished(self, table: Table) -> list[tuple[Experiment, pd.DataFrame]]:
        """Each row that has run on all the series that it names, with its figures."""
        runs = ((row, self.of(row)) for row in table.rows)
        return [(row, own) for row, own in runs if len(own) >= max(len(row.data.series) * len(row.seeds), 1)]

    def add(self, row: Experiment, series: str, seed: int, figures: Mapping[str, float]) -> None:
        rounded = {name: round(float(value), 4) for name, value in figures.items()}
        self.lines.append(row.identity() | {"series": series, "seed": seed, "figures": rounded})
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab") as file:
            file.truncate(len(self._whole_lines()))
            file.write(json.dumps(self.lines[-1], separators=(",", ":")).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
