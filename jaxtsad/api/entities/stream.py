"""Scoring the rows of several entities as they arrive."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.api.detector import Detector
from jaxtsad.api.entities.result import EntityResult
from jaxtsad.api.result import Result
from jaxtsad.api.saving.streams import read_stream_state, write_stream_state
from jaxtsad.api.stream import Stream
from jaxtsad.errors import logger
from jaxtsad.io import ReadOptions, read_entities
from jaxtsad.io.names import quoted

_MOST_STRANGERS = 100  # Bounds the warnings, and the memory of them.


class EntityStream:
    """A `Stream` for each entity. Rows of an entity that has no model are skipped, with a warning.

    Attributes:
        header: as `Stream.header`.
    """

    def __init__(
        self, detectors: Mapping[str, Detector], by: str, first_row: int | None, events: bool
    ) -> None:
        self.header: dict[str, Any] = {}
        self._detectors, self._by, self._first = detectors, by, next(iter(detectors.values()))
        self._first_row, self._events = first_row, events
        self._streams: dict[str, Stream] = {}
        self._places: dict[str, np.ndarray] = {}  # Of each entity's waiting rows, among all that arrived.
        self._arrived = 0
        self._strangers: set[str] = set()

    def push(self, rows: Any) -> EntityResult:
        """Takes a DataFrame, or one row as a dict, and returns the rows that are now final."""
        rows = rows.to_dict() if isinstance(rows, pd.Series) else rows
        table = pd.DataFrame([rows]) if isinstance(rows, dict) else rows
        entities = read_entities(table, ReadOptions(by=self._by), self._first.columns, self._first.named)
        results = {}
        for name, series in entities.items():
            if name not in self._detectors:
                self._note_stranger(entities.source, name)
                continue
            stream = self._stream(name)
            results[name] = stream.push(series)
            # Rows that were sent again, and so left out, are the first.
            taken = len(results[name]) + stream.waiting - len(self._places[name])
            places = self._arrived + entities.places[name][len(series) - taken :]
            self._places[name] = np.concatenate([self._places[name], places])
        self._arrived += sum(map(len, entities.values()))
        return self._together(results)

    def flush(self) -> EntityResult:
        """Ends every entity's series, and returns their remaining rows."""
        return self._together({name: stream.flush() for name, stream in self._streams.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all states atomically, in one file."""
        members = [[name, each.snapshot(), self._places[name]] for name, each in self._streams.items()]
        state = {"entities": members, "arrived": self._arrived, "header": self.header}
        write_stream_state(path, [each.model for each in self._detectors.values()], state)

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Goes on from a state that a stream of the same detectors saved."""
        saved = read_stream_state(path, [each.model for each in self._detectors.values()], entities=True)
        self._arrived, self.header = saved["arrived"], saved["header"]
        for name, snapshot, places in saved["entities"]:
            self._stream(name).go_on_from(snapshot | {"updated": saved["updated"]})
            self._places[name] = places

    def _stream(self, name: str) -> Stream:
        if name not in self._streams:
            self._streams[name] = self._detectors[name].stream(first_row=self._first_row, events=self._events)
            self._places[name] = np.zeros(0, np.int64)
        return self._streams[name]

    def _together(self, results: dict[str, Result]) -> EntityResult:
        if not results:  # An empty result gives the arrays and tables their form.
            name = next(iter(self._detectors))
            results = {name: self._stream(name).push([])}
        places = {}
        for name, result in results.items():
            places[name], self._places[name] = np.split(self._places[name], [len(result)])
        return EntityResult(self._by, results, places)

    def _note_stranger(self, source: str, name: str) -> None:
        if name not in self._strangers and len(self._strangers) < _MOST_STRANGERS:
            self._strangers.add(name)
            logger.warning("%s: the model has no %s %s: its rows are skipped", source, self._by, quoted(name))
