"""The series of the papers' tables: public sets, changed as a paper changes them, and generated ones."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.folders import read_file, series_files
from jaxtsad.data.generator import generate, inject
from jaxtsad.data.series import Series
from jaxtsad.io.datasets import Case, load_dataset, series_names

GENERATED = "generated"
FOUR_KINDS = "four kinds"
_GENERATED_ROWS = (20_000, 10_000, 20_000)  # Training, validation and test, as in `neurips-ts`.
_TEST_SHARE = 0.05


def _varying_channels(case: Case, share: float, seed: int) -> Case:
    """D3R keeps the channels that are not constant in training."""
    kept = np.flatnonzero(np.ptp(case.train.values, axis=0) > 0)

    def narrowed(series: Series) -> Series:
        columns = tuple(series.columns[channel] for channel in kept)
        return dataclasses.replace(series, values=series.values[:, kept], columns=columns)

    return Case(case.name, narrowed(case.train), narrowed(case.test))


def _random_cells(case: Case, share: float, seed: int) -> Case:
    """DeAnomaly replaces a share of the training cells by random numbers: here, in their channel's range."""
    values, random = case.train.values, np.random.default_rng(seed)
    drawn = random.uniform(np.nanmin(values, 0), np.nanmax(values, 0), values.shape)
    noisy = np.where(random.random(values.shape) < share, drawn, values)
    return dataclasses.replace(case, train=dataclasses.replace(case.train, values=noisy))


def _joined(cases: list[Case]) -> Case:
    def end_to_end(parts: list[Series]) -> Series:
        labels = None if parts[0].labels is None else np.concatenate([part.labels for part in parts])
        return Series(np.concatenate([part.values for part in parts]), parts[0].columns, labels=labels)

    return Case("", end_to_end([case.train for case in cases]), end_to_end([case.test for case in cases]))


def _generated(kind: str, training_share: float, seed: int) -> Case:
    """Five channels. One holds anomalies of `kind`, or four hold a kind each. The test rows are fixed.

    As in `neurips-ts`, the values come scaled: normal ones lie well within 0 and 1, where a sigmoid reaches.
    """
    kinds = ("global", "contextual", "seasonal", "shapelet") if kind == FOUR_KINDS else (kind,)
    clean = generate(sum(_GENERATED_ROWS), 50, 5, anomaly_share=0).train
    scaled = 0.25 + 0.5 * (clean.values - clean.values.min(0)) / np.ptp(clean.values, axis=0)
    parts = np.split(scaled, np.cumsum(_GENERATED_ROWS)[:-1])

    def spoiled(values: np.ndarray, share: float, random: np.random.Generator) -> Series:
        changed = values.copy()
        for channel, own in enumerate(kinds):
            changed[:, [channel]] = inject(values[:, [channel]], share / len(kinds), random, [own])[0]
        return Series(changed, clean.columns, labels=(changed != values).any(1))

    train, validation = (
        spoiled(part, training_share, np.random.default_rng([seed, len(part)])) for part in parts[:2]
    )
    test = spoiled(parts[2], _TEST_SHARE, np.random.default_rng(0))
    return Case(kind, dataclasses.replace(train, labels=None), test, validation)


CHANGES: dict[str, Callable[[Case, float, int], Case]] = {
    "varying channels": _varying_channels,
    "random cells": _random_cells,
}


class Data(NamedTuple):
    """Some series, and what is done to them.

    Attributes:
        dataset: a named set, which may also be a folder of the suite; or `GENERATED`.
        series: of the set, or the generated kinds. By default, all that are there.
        change: one of `CHANGES`, or "joined" for the series end to end.
        share: of the training cells or rows that are spoiled.
    """

    dataset: str
    series: tuple[str, ...] = ()
    change: str = ""
    share: float = 0.0

    def names(self, folder: Path | None) -> list[str]:
        """None if the set is not in the folder."""
        if self.dataset == GENERATED:
            return list(self.series)
        there = series_names(self.dataset, folder) or series_files(f"suite/{self.dataset}", folder)
        names = [name for name in there if name in self.series or not self.series]
        return ["+".join(names)] if names and self.change == "joined" else names

    def read(self, name: str, folder: Path | None, seed: int) -> Case:
        if self.dataset == GENERATED:
            return _generated(name, self.share, seed)
        if series_names(self.dataset, folder):
            cases = list(load_dataset(self.dataset, folder, name.split("+")))
        else:
            cases = [
                read_file(series_files(f"suite/{self.dataset}", folder)[each]) for each in name.split("+")
            ]
        case = _joined(cases) if self.change == "joined" else cases[0]
        case = Case(name, case.train, case.test, case.validation)
        return CHANGES[self.change](case, self.share, seed) if self.change in CHANGES else case
