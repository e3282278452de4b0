"""Giving whole files or entities to hosts, and bringing an entity's rows to its host."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtsad.api.shares.messages import deal
from jaxtsad.data.series import Series
from jaxtsad.io import Entities
from jaxtsad.io.entities import entity_source
from jaxtsad.runtime.hosts import exchange

_ARRAYS = ("values", "times", "labels", "utc_offsets")


def assign(sizes: Mapping[str, int], holders: Mapping[str, int] | None = None) -> dict[str, int]:
    """A host for each name, so that all get about the same total size.

    Args:
        holders: for each name, the host that keeps it if it has room.
    """
    loads, hosts = np.zeros(jax.process_count(), np.int64), {}
    room = -(-sum(sizes.values()) // len(loads))
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        stays = holders is not None and loads[holders[name]] + sizes[name] <= room
        hosts[name] = holders[name] if holders and stays else int(np.argmin(loads))
        loads[hosts[name]] += sizes[name]
    return hosts


def own_entities(table: Entities) -> Entities:
    """This host's entities, of a table that every host holds."""
    hosts = assign({name: len(series) for name, series in table.items()})
    own = [name for name in table if hosts[name] == jax.process_index()]
    return Entities(
        table.column,
        {name: table[name] for name in own},
        {name: table.places[name] for name in own},
        table.source,
    )


def gather_entities(share: Entities) -> Entities:
    """This host's entities, whole, from every host's share of the table. Places count all its rows."""
    held = exchange({name: len(series) for name, series in share.items()})
    counts = {name: [own.get(name, 0) for own in held] for own in held for name in own}
    hosts = assign(
        {name: sum(rows) for name, rows in counts.items()},
        {name: int(np.argmax(rows)) for name, rows in counts.items()},
    )
    first = sum(sum(own.values()) for own in held[: jax.process_index()])
    parcels: list[list[Any]] = [[] for _ in held]
    for name, series in share.items():
        parcels[hosts[name]].append([name, _as_tree(series, first + share.places[name])])
    pieces: dict[str, list[Any]] = {}
    for parcel in deal(parcels):
        for name, piece in parcel:
            pieces.setdefault(name, []).append(piece)
    like = next(iter(share.values()))
    members = {
        name: dataclasses.replace(_joined(own, like), source=entity_source(share.source, share.column, name))
        for name, own in pieces.items()
    }
    places = {name: np.concatenate([piece["places"] for piece in own]) for name, own in pieces.items()}
    return Entities(share.column, members, places, share.source)


def _as_tree(series: Series, places: np.ndarray) -> dict[str, Any]:
    column, written = series.time_column, None
    if column is not None:
        plain = isinstance(column.dtype, np.dtype) and column.dtype != object
        written = column.to_numpy() if plain else column.astype(str).tolist()
    arrays = {name: getattr(series, name) for name in _ARRAYS}
    states = [[name, list(words.items())] for name, words in series.states.items()]
    return arrays | {"written": written, "places": places, "states": states, "backwards": series.newest_first}


def _joined(pieces: Sequence[dict[str, Any]], like: Series) -> Series:
    """The series of consecutive pieces, in the form of another entity's."""
    fields: dict[str, Any] = {
        name: np.concatenate([piece[name] for piece in pieces])
        for name in _ARRAYS
        if getattr(like, name) is not None
    }
    if (column := like.time_column) is not None:
        written = pd.concat([pd.Series(piece["written"]) for piece in pieces], ignore_index=True)
        fields["time_column"] = written.astype(column.dtype).rename(column.name)
    backwards = max(pieces, key=lambda piece: len(piece["places"]))["backwards"]
    if "times" in fields:  # A piece of one row does not show its direction.
        backwards = bool(np.sign(np.diff(fields["times"].view(np.int64))).sum() < 0)
    states: dict[str, dict[str, float]] = {}
    for name, words in (pair for piece in pieces for pair in piece["states"]):
        states.setdefault(name, {}).update(words)
    return dataclasses.replace(like, **fields, newest_first=backwards, states=states)
