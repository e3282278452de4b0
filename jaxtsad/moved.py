"""The import paths of earlier releases, which keep working. Nothing in the project uses them."""

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import pkgutil
import sys
from collections.abc import Mapping
from types import CodeType, ModuleType
from typing import Any


def _same_names(old: str, new: str, names: str) -> dict[str, str]:
    return {old + name: new + name for name in names.split()}


# Old to new, within the package. A folder's modules follow it, and "module:name" is one name of a module.
MOVED = {
    **_same_names("", "api.", "batch detector entities fitting fleet loading"),
    **_same_names("", "api.", "result saving stream"),
    **_same_names("", "runtime.", "compilation forks hosts sharding"),
    **_same_names("", "storage.", "atomic urls"),
    **_same_names("config.editing:", "methods.configs:", "get_config load_config_file with_overrides"),
    **_same_names("data.", "io.", "datasets writing"),
    **_same_names("data.reading.", "io.formats.", "arrays decoding delimited delimiters files frames"),
    **_same_names("data.reading.", "io.formats.", "header influx json_lines parquet prometheus workbooks"),
    **_same_names("data.reading.", "io.infer.", "cells dates labels numbers states"),
    **_same_names("data.reading.", "io.long.", "grid pivoting quality"),
    **_same_names("data.reading.words:", "io.infer.units:", "is_unit split_unit"),
    **_same_names("methods.onestep.", "methods.onestep.forecast.", "filters network"),
    **_same_names("methods.onestep.", "methods.onestep.season.", "periods phase profiles"),
    **_same_names("methods.onestep.memory:", "methods.onestep.memory.search:", "blend nothing reach recall"),
    **_same_names("scoring.", "api.", "result stream"),
    **_same_names("scoring.", "scoring.stages.", "filling readout smoothing windows"),
    **_same_names("scoring.", "scoring.thresholds.", "drifting spot"),
    "arrivals": "api.deduplication",
    "arrivals:Arrivals": "api.deduplication:Deduplicator",
    "data.clock:calendar_features": "training.migrations:calendar_features",
    "data.datasets.case": "data.case",
    "data.measuring": "data.rates",
    "data.notes": "scoring.input_warnings",
    "data.notes:Notes": "scoring.input_warnings:InputWarnings",
    "data.reading": "io",
    "data.reading.keys": "io.infer.key_columns",
    "data.reading.live": "io.line_reader",
    "data.reading.live_cells": "io.line_cells",
    "data.reading.live_cells:LiveCells": "io.line_cells:LineCells",
    "data.reading.long": "io.long.layout",
    "data.reading.mixing": "io.infer.mixed_series",
    "data.reading.parsing": "io.formats.pandas_csv",
    "data.reading.roles": "io.infer.column_roles",
    "data.reading.texts": "io.infer.text_columns",
    "data.reading.times": "io.infer.time_axis",
    "data.reading.words": "io.infer.status_words",
    "detector:load": "api.loading:load",
    "estimator": "api.integrations.estimator",
    "events.episodes": "events.score_events",
    "events.faults": "events.sensor_faults",
    "events.findings": "events.scored_series",
    "events.findings:Findings": "events.scored_series:ScoredSeries",
    "events.judging": "events.significance",
    "exporting": "api.integrations.stablehlo",
    "importing": "api.integrations.pytorch",
    "methods.onestep.drift": "methods.onestep.error_tracking",
    "methods.onestep.remembering": "methods.onestep.memory.bank",
    "methods.onestep.seasons": "methods.onestep.season.fitting",
    "methods.onestep.views": "methods.onestep.memory.features",
    "report.accounts": "report.event_details",
    "report.thinning": "report.downsampling",
    "saving.packing": "storage.packing",
    "saving.records": "api.saving.serialization",
    "scoring.alone": "scoring.single_windows",
    "scoring.alone:score_alone": "scoring.single_windows:score_single_windows",
    "scoring.clock": "data.clock",
    "scoring.clock:Timing": "data.clock:RowClock",
    "scoring.drifting:Drifting": "scoring.thresholds.drifting:DriftingThreshold",
    "scoring.feeding": "scoring.feeder",
    "scoring.lanes": "scoring.halo_exchange",
    "scoring.programs": "scoring.residuals",
    "scoring.readout:Reading": "scoring.stages.readout:ReadoutStage",
    "scoring.recalling": "scoring.stages.memory",
    "scoring.recalling:Recalling": "scoring.stages.memory:MemoryStage",
    "scoring.runs": "events.runs",
    "scoring.sensors": "data.rates",
    "scoring.series": "scoring.whole_series",
    "scoring.series:in_lanes": "scoring.whole_series:score_shards",
    "scoring.series:in_turn": "scoring.whole_series:scan_chunks",
    "scoring.series:lane_count": "scoring.whole_series:shard_count",
    "scoring.thresholds:Steady": "scoring.thresholds:FixedThreshold",
    "scoring.units": "data.scaling",
    "sharding:is_lead_host": "runtime.hosts:is_lead_host",
    "sizing": "methods.batch_sizes",
    "training.bundling": "training.flat_parameters",
    "verdict": "api.device_check",
    "verdict:Finding": "api.device_check:Comparison",
}


class MovedNames(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the old paths of a package, given a table like `MOVED`.

    An old module is a view of the new one, so both give the same functions and classes.
    """

    def __init__(self, package: str, table: Mapping[str, str]) -> None:
        self._table = {f"{package}.{old}": f"{package}.{new}" for old, new in table.items()}
        # The modules that a name or a submodule has left.
        self._left = {old.partition(":")[0] if ":" in old else old.rpartition(".")[0] for old in self._table}

    def install(self) -> "MovedNames":
        sys.meta_path.insert(0, self)
        return self

    def new_module(self, old: str) -> str | None:
        """Where a module is now; None if it has not moved."""
        parent, _, child = old.rpartition(".")
        if old in self._table or not parent:
            return self._table.get(old)
        folder = self.new_module(parent)
        return folder and f"{folder}.{child}"

    def attribute(self, module: str, name: str) -> Any:
        """What `module.name` was in an earlier release."""
        if moved := self._table.get(f"{module}:{name}"):
            return pkgutil.resolve_name(moved)
        if f"{module}.{name}" in self._table:
            return importlib.import_module(f"{module}.{name}")
        if new := self.new_module(module):
            current = importlib.import_module(new)
            if name == "__all__" and not hasattr(current, name):
                renamed = [old.partition(":")[2] for old in self._table if old.startswith(f"{module}:")]
                return [own for own in (*vars(current), *renamed) if not own.startswith("_")]
            return getattr(current, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    def find_spec(
        self, name: str, path: Any = None, target: Any = None
    ) -> importlib.machinery.ModuleSpec | None:
        if new := self.new_module(name):
            spec = importlib.util.find_spec(new)
            return spec and importlib.machinery.ModuleSpec(
                name, self, origin=spec.origin, is_package=spec.submodule_search_locations is not None
            )
        if name in self._left and (spec := importlib.machinery.PathFinder.find_spec(name, path)):
            # It stays, and is loaded as usual, but must still answer to the names that left it.
            spec.loader.create_module = self.create_module  # type: ignore[union-attr, method-assign]
            return spec
        return None

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = lambda name: self.attribute(spec.name, name)
        return module

    def exec_module(self, module: ModuleType) -> None:
        importlib.import_module(str(self.new_module(module.__name__)))

    def get_code(self, name: str) -> CodeType:
        """For `python -m` with an old path."""
        new = str(self.new_module(name))
        return importlib.util.find_spec(new).loader.get_code(new)  # type: ignore[union-attr]
