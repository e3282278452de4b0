"""Choosing the training windows that the memory keeps, on the host."""

import math
from collections.abc import Sequence

import numpy as np

from jaxtsad.data.rows import Rows, join_rows
from jaxtsad.methods.onestep.memory.features import (
    DEPTH,
    Blocks,
    as_keys,
    coarser,
    describe,
    merged,
    place_axis,
    single_rows,
)
from jaxtsad.methods.record import Config, Params

_LEAST_LENGTHS = 3  # Of training rows. With fewer, some window overlaps all the others.
_CANDIDATES, _LEAST_CANDIDATES = 4, 512  # For each key, and in all.
_CELLS_AT_ONCE = 2**21
_LEAST_SPREAD, _LEAST_VARIANCE = 0.02, 0.05  # Of a statistic, and along an axis of the standardised ones.
_TAIL = 0.9
_LEAST_TAIL = 0.015 * math.sqrt(DEPTH)  # However exactly the training windows repeat.
_KNEE = 0.7  # Tails. A smaller excess hardly counts.
_INNER_WEIGHT = 1.5  # Of a length between the shortest and the longest.
_SHOWN_FROM = 2048
_SHOWN_FIT = 0.875  # The share of a window's cells by which the one to show is chosen.


def _unbroken(pieces: Sequence[Rows]) -> tuple[Rows, np.ndarray]:
    """The pieces as one, and for each row how many lie before it with no break."""
    before = [np.arange(len(piece.values)) for piece in pieces]
    for number in range(1, len(pieces)):
        if pieces[number].position[0] == pieces[number - 1].position[-1] + 1:
            before[number] += before[number - 1][-1] + 1
    return join_rows([piece._replace(targets=None) for piece in pieces]), np.concatenate(before)


def _spread_ends(before: np.ndarray, length: int, count: int) -> np.ndarray:
    """The last rows of up to `count` windows. They are jittered, or a stride could fall in with a period."""
    ends = np.flatnonzero(before >= length)
    if len(ends) <= count:
        return ends
    return ends[((np.arange(count) + np.random.default_rng(0).random(count)) * len(ends) / count).astype(int)]


def _whitening(statistics: np.ndarray) -> Params:
    """The centre of (DEPTH, channels, windows) statistics, and a (DEPTH, DEPTH, channels) matrix."""
    centre, spread = statistics.mean(-1), statistics.std(-1) + _LEAST_SPREAD
    standard = ((statistics - centre[..., None]) / spread[..., None]).transpose(1, 2, 0).astype(np.float64)
    variances, axes = np.linalg.eigh(standard.mT @ standard / standard.shape[1])
    root = axes / np.sqrt(variances[:, None] + _LEAST_VARIANCE) @ axes.mT
    return {"centre": centre, "whitening": (root.T / spread[:, None]).astype(np.float32)}


def _cover(windows: np.ndarray, usable: np.ndarray, count: int) -> np.ndarray:
    """Of (views, channels, windows, DEPTH): `count` indices, each the farthest from those before it."""
    columns = np.ascontiguousarray(windows.mT)
    gaps, chosen = np.broadcast_to(np.where(usable, np.float32(np.inf), -1), windows.shape[:-1]), []
    for _ in range(count):
        chosen.append(gaps.argmax(-1))
        offsets = columns - np.take_along_axis(columns, chosen[-1][..., None, None], -1)
        gaps = np.minimum(gaps, np.einsum("...dw,...dw->...w", offsets, offsets))
    return np.stack(chosen, -1)


def _squared_distances(windows: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return (windows**2).sum(-1)[..., None] + (keys**2).sum(-1)[..., None, :] - 2 * windows @ keys.mT


def _bank(rows: Rows, channels: slice, ends: np.ndarray, length: int, count: int) -> Params:
    """Some channels' keys of one length, and the scale of the training windows' distances from them."""
    index = (ends + np.arange(-length, 1)[:, None]).clip(0)
    values, observed = (
        field[:, channels].T[:, index].swapaxes(0, 1) for field in (rows.values, rows.observed)
    )
    blocks = coarser(single_rows(values[1:], values[:-1], observed[1:]), length // DEPTH)
    *views, trust = describe(merged(Blocks(*map(list, blocks))), blocks.mean, blocks.mean_step)
    bank, usable = _whitening(views[0]), trust > 0
    windows, places = as_keys(bank, *views), rows.position[ends]
    chosen = _cover(windows, usable, count)
    keys, positions = np.take_along_axis(windows, chosen[..., None], 2), places[chosen]

    apart = np.abs(places[:, None] - positions[..., None, :]) >= length
    distances = np.sqrt(np.where(apart, _squared_distances(windows, keys), np.inf).min(-1).clip(0))
    ranked = np.sort(np.where(usable, distances, np.inf))
    known = np.isfinite(ranked).sum(-1, keepdims=True)
    usual, tail = (
        np.where(known > 0, np.take_along_axis(ranked, (share * known).astype(int), -1), 0)[..., 0]
        for share in (0.5, _TAIL)
    )
    gain = (known[..., 0] > 0) / (_KNEE * (tail - usual + _LEAST_TAIL))
    return bank | {"keys": keys, "positions": positions, "usual": usual, "gain": gain.astype(np.float32)}


def _varied(values: np.ndarray) -> np.ndarray:
    """The channels with more than two values. The windows of a switch are all alike, or all new."""
    return ((values > values.min(0)) & (values < values.max(0))).any(0)


def remember(config: Config, pieces: Sequence[Rows]) -> Params:
    """The memory of training rows. Its shapes depend on the config and the channel count alone."""
    if not config.score.memory_lengths:
        return {}
    rows, before = _unbroken(pieces)
    channels, varied = rows.values.shape[1], _varied(rows.values)
    count = max(int(config.score.memory_windows / math.sqrt(channels)) // DEPTH, 1) * DEPTH
    banks, weights = [], []
    for length in (lengths := config.score.memory_lengths):
        ends = _spread_ends(before, length, max(_CANDIDATES * count, _LEAST_CANDIDATES))
        enough = np.count_nonzero(before >= length) >= (_LEAST_LENGTHS - 1) * length
        ends = ends if enough else np.zeros(1, int)
        step = max(_CELLS_AT_ONCE // (len(ends) * max(length, count)), 1)
        parts = [_bank(rows, slice(at, at + step), ends, length, count) for at in range(0, channels, step)]
        bank = {name: np.concatenate([part[name] for part in parts], place_axis(name)) for name in parts[0]}
        bank["gain"] *= varied & enough
        banks.append(bank)
        weights.append(enough * (1 if length in (lengths[0], lengths[-1]) else _INNER_WEIGHT))
    bank = {name: np.stack([own[name] for own in banks], place_axis(name)) for name in banks[0]}
    sizes = {"channels": varied.sum() * any(weights), "weights": np.divide(weights, max(sum(weights), 1))}
    return {"bank": bank} | {name: np.array(size, np.float32) for name, size in sizes.items()}


def _nearest(windows: np.ndarray, weights: np.ndarray, keys: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    distances = weights @ (keys**2).T - 2 * (weights * windows) @ keys.T
    return keys[np.where(allowed, distances, np.inf).argmin(1)]


def expected(config: Config, pieces: Sequence[Rows], rows: Rows) -> np.ndarray:
    """(rows, channels) the nearest training window to each stretch of `rows`; NaN where there is none.

    A second search leaves out the cells that fit worst, or a spike would choose the window that has one.
    """
    training, before = _unbroken(pieces)
    lengths = config.score.memory_lengths
    length = min(lengths[len(lengths) // 2], len(rows.values))
    ends, shown = _spread_ends(before, length, _SHOWN_FROM), np.full(rows.values.shape, np.nan, np.float32)
    if len(ends) < (_LEAST_LENGTHS - 1) * length:
        return shown
    offsets, asked = np.arange(1 - length, 1), np.r_[length - 1 : len(shown) : length, len(shown) - 1]
    for lasts in np.array_split(asked, len(asked) * len(ends) // _CELLS_AT_ONCE + 1):
        allowed = np.abs(rows.position[lasts, None].astype(np.int64) - training.position[ends]) >= length
        for channel in np.flatnonzero(_varied(training.values)):
            keys = training.values[ends[:, None] + offsets, channel]
            cells = (lasts[:, None] + offsets, channel)
            windows, weights = rows.values[cells], rows.observed[cells].astype(np.float32)
            misfit = weights * np.abs(windows - _nearest(windows, weights, keys, allowed))
            weights *= misfit <= np.quantile(misfit, _SHOWN_FIT, axis=1, keepdims=True)
            shown[cells] = _nearest(windows, weights, keys, allowed)
    return shown
