"""Operating modes. A *switch* is a channel that rests at a few levels, such as a pump's speed.

The level that a switch is at sets the usual value and the spread of the channels that follow it. A switch
that leaves its lowest level at nearly even intervals is a scheduled job, which can be overdue.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.scoring.band.parts.arrays import core_spread, product, row_before, running_max

SWITCHES, LEVELS = 4, 4  # The most of each.
_NEVER = 2**30
_APART = 4.0  # Two levels lie this many times the sum of their spreads apart.
_MOST_BETWEEN = 0.15  # Rows halfway between two levels, as a share of those at the rarer one.
_EXPLAINED = 0.5  # The share of a channel's variance that a switch must explain.
_LEAST_RUNS = 4  # Of a job.
_MOST_JITTER = 0.25  # The range of a job's intervals, as a share of the usual one.
_LEAST_SHARE = 0.25  # A channel's spread in one mode, as a share of its largest.


class Modes(NamedTuple):
    """Up to `SWITCHES` switches, and what they mean for each channel.

    Attributes:
        reads: (channels, switches) one-hot, which channel each switch is.
        edges: (switches, levels - 1) the values that part its levels.
        ramps: (switches, levels - 1) how near to an edge it counts as moving, if it ever passes slowly.
        interval, overdue: (switches,) a job's usual rows from start to start, and the most that are in time.
        follows: (switches, channels) one-hot, which switch each channel follows, if any.
        levels, spreads: (switches * levels, channels) each follower's usual value and spread.
        lowest, highest: (channels,) of those values.
        settling: (channels,) the rows that it takes to reach its new level.
        stride: (channels,) how far it moves in a row as it sets out.
    """

    reads: Any
    edges: Any
    ramps: Any
    interval: Any
    overdue: Any
    follows: Any
    levels: Any
    spreads: Any
    lowest: Any
    highest: Any
    settling: Any
    stride: Any

    def start(self) -> dict[str, Any]:
        """The state before the first row, which counts as a change of mode."""
        nothing = np.zeros(SWITCHES, np.int32)
        return {"mode": nothing - 1, "moved": nothing, "started": nothing, "values": 0 * self.lowest}

    def at(self, state: dict[str, Any], values: Any, broken: Any) -> tuple[dict[str, Any], Any, Any]:
        """The state after each row, and each cell's usual value and spread. Both are 0 but for followers.

        Args:
            values: (rows, channels) without their cycle.
            broken: (rows,) whether rows are absent before each, in which anything may have happened.
        """
        xp = values.__array_namespace__()
        beyond = product(values, self.reads)[:, :, None] - self.edges
        mode = (beyond > 0).sum(2, dtype=np.int32)
        before, row = row_before(state["mode"], mode), xp.arange(len(values), dtype=np.int32)[:, None]
        moves = (mode != before) | (abs(beyond) < self.ramps).any(2) | broken[:, None]
        starts = ((mode > 0) & (before <= 0)) | broken[:, None]
        earlier = -1 - xp.concat([state["moved"], state["started"]])
        since = xp.minimum(
            row - running_max(xp.where(xp.concat([moves, starts], axis=1), row, earlier)), _NEVER
        )
        moved, started = since[:, :SWITCHES], since[:, SWITCHES:]
        after = {"mode": mode, "moved": moved, "started": started, "values": values}

        due = (started >= self.overdue) & ((started - self.overdue) % self.interval == 0)
        in_mode = (xp.maximum(mode, due)[:, :, None] == np.arange(LEVELS)).reshape(len(values), -1)
        usual, spread = product(in_mode, self.levels), product(in_mode, self.spreads)
        left = xp.maximum(1 - product(moved, self.follows) / xp.maximum(self.settling, 1), 0) * (
            self.settling > 0
        )
        on_its_way = row_before(state["values"], values).clip(self.lowest, self.highest)
        # Nothing is known of where it stood before the first row, or while rows were absent.
        stride = xp.where(broken[:, None], self.highest - self.lowest, self.stride)
        spread = xp.where(left > 0, 1.5 * self.spreads.max(0) + left**2 * stride, spread)
        return after, xp.where(left > 0, on_its_way, usual), spread


class _Switch(NamedTuple):
    channel: int
    values: np.ndarray
    levels: np.ndarray
    sharpness: float

    @property
    def edges(self) -> np.ndarray:
        return (self.levels[1:] + self.levels[:-1]) / 2

    @property
    def ramps(self) -> np.ndarray:
        reach = 0.4 * np.diff(self.levels)
        passing = (np.abs(self.values[:, None] - self.edges) < reach / 2).sum(0)
        return reach * (2 * passing >= np.count_nonzero(np.diff(self.mode)) / len(reach))

    @property
    def mode(self) -> np.ndarray:
        return self.edges.searchsorted(self.values)


def _groups(ordered: np.ndarray) -> tuple[list[np.ndarray], float] | None:
    """Sorted values in the fewest groups that lie well apart, and how well. Each cut is Otsu's."""
    groups = [ordered]
    for _ in range(LEVELS - 1):
        cuts = []
        for group in groups:
            below = np.arange(1, len(group) + 1)
            gains = (
                np.cumsum(group - group.mean()) ** 2
                / (below * np.maximum(len(group) - below, 1))
                * len(group)
            )
            cuts.append((gains.max(), min(int(gains.argmax()) + 1, len(group) - 1)))
        widest = max(range(len(groups)), key=lambda number: cuts[number])
        if cuts[widest][0] < 1e-9:
            return None
        groups[widest : widest + 1] = np.split(groups[widest], [cuts[widest][1]])
        low, middle, high = np.array([group[len(group) * np.array([1, 3, 5]) // 6] for group in groups]).T
        gaps, sizes = np.diff(middle), np.array([len(group) for group in groups])
        sharpness = gaps / ((high - low)[1:] / 2 + (high - low)[:-1] / 2 + 1e-6)
        between = ordered.searchsorted(middle[1:] - gaps / 3) - ordered.searchsorted(middle[:-1] + gaps / 3)
        if (sharpness > _APART).all() and (
            between <= _MOST_BETWEEN * np.minimum(sizes[1:], sizes[:-1])
        ).all():
            return groups, float(sharpness.min())
    return None


def _as_switch(channel: int, values: np.ndarray) -> _Switch | None:
    if (found := _groups(np.sort(values).astype(np.float64))) is None:
        return None
    switch = _Switch(channel, values, np.array([group[len(group) // 2] for group in found[0]]), found[1])
    mode = switch.mode
    visits = np.bincount(mode[np.diff(mode, prepend=-1) != 0], minlength=len(switch.levels))
    lasting = np.bincount(mode, minlength=len(visits)).min() >= 16
    return switch if visits.min() >= 2 and (lasting or _schedule(switch)[1] < _NEVER) else None


def _schedule(switch: _Switch) -> tuple[int, int]:
    """The usual rows from one start to the next, and the most that are still in time."""
    intervals = np.diff(np.flatnonzero(np.diff((switch.mode > 0).astype(int)) > 0))
    if len(intervals) < _LEAST_RUNS - 1:
        return 1, _NEVER
    usual = int(np.median(intervals))
    timely = intervals[np.abs(intervals - usual) <= _MOST_JITTER * usual / 2]
    if len(timely) < 0.85 * len(intervals):
        return 1, _NEVER
    return usual, usual + int(np.ceil(max(4 * timely.std(), 0.05 * usual)))


def _since_change(mode: np.ndarray) -> np.ndarray:
    rows = np.arange(len(mode))
    return rows - np.maximum.accumulate(rows * (np.diff(mode, prepend=-1) != 0))


def _settled(mode: np.ndarray) -> list[np.ndarray]:
    """For each level, the half of its rows that lie longest after a change."""
    since = _since_change(mode)
    return [(mode == level) & (since >= np.median(since[mode == level])) for level in range(mode.max() + 1)]


def _settling(errors: np.ndarray, spread: np.ndarray, since: np.ndarray) -> int:
    """How many rows after a change a follower's errors stay large, with a margin."""
    far = np.bincount(since, np.abs(errors) > 3 * spread) / np.bincount(since)
    rows = int(np.argmax(np.append(far, 0) < 0.25))
    return rows and int(1.5 * rows) + 1


def fit_modes(values: np.ndarray, cycle: np.ndarray, least: np.ndarray) -> tuple[Modes, np.ndarray] | None:
    """The modes of (rows, channels) values, if they have any, and which channels keep their `cycle`.

    Args:
        least: (channels,) the smallest spread that makes sense, for values that are rounded.
    """
    channels, rest = values.shape[1], values - cycle
    cyclic, switches = np.ptp(cycle, axis=0) > 0, []
    for channel in range(channels):
        plain = _as_switch(channel, values[:, channel])
        if plain and cyclic[channel]:
            strays = np.count_nonzero(np.abs(rest[:, channel]) > np.diff(plain.levels).min() / 2)
            if strays <= 0.05 * np.bincount(plain.mode).min():
                continue  # The time alone tells its level.
        if switch := plain or (cyclic[channel] and _as_switch(channel, rest[:, channel])):
            switches.append((switch, plain is None))
    if not switches:
        return None
    switches.sort(key=lambda one: (_schedule(one[0])[1] == _NEVER, -one[0].sharpness))

    reads, follows = np.zeros((channels, SWITCHES)), np.zeros((SWITCHES, channels))
    edges, ramps = np.full((SWITCHES, LEVELS - 1), 1e30), np.zeros((SWITCHES, LEVELS - 1))
    schedules = np.tile([1, _NEVER], (SWITCHES, 1))
    levels, spreads = np.zeros((2, SWITCHES, LEVELS, channels))
    lowest, highest, settling, stride = np.zeros((4, channels))
    keeps, variance, number = np.ones(channels, bool), rest.var(0), 0
    for switch, on_cycle in switches:
        if number == SWITCHES or follows[:, switch.channel].any():
            continue
        mode, count = switch.mode, len(switch.levels)
        settled, since = _settled(mode), _since_change(mode)
        usual = np.array([[np.median(view[rows], 0) for rows in settled] for view in (values, rest)])
        left = np.array([(view - own[mode]).var(0) for view, own in zip((values, rest), usual, strict=True)])
        better = cyclic & (left[1] < left[0])
        better[switch.channel] = on_cycle
        following = (left.min(0) < _EXPLAINED * variance) & ~follows.any(0)
        following[switch.channel] = True
        for channel in np.flatnonzero(following).tolist():
            keeps[channel], own = better[channel], usual[int(better[channel]), :, channel]
            view = (rest if keeps[channel] else values)[:, channel]
            errors = view - own[mode]
            spread = np.array([core_spread(errors[rows]) * (1 + 2 / np.sqrt(rows.sum())) for rows in settled])
            spread = np.maximum(
                spread, max(_LEAST_SHARE * spread.max(), min(least[channel], np.ptp(own) / 50))
            )
            levels[number, :count, channel], spreads[number, :count, channel] = own, spread
            lowest[channel], highest[channel] = own.min(), own.max()
            settling[channel] = max(_settling(errors, spread[mode], since), 2 * int(switch.ramps.any()))
            stride[channel] = np.abs(np.diff(view))[since[1:] <= 1].max(initial=0) / 2
        reads[switch.channel, number], follows[number] = 1, following
        edges[number, : count - 1], ramps[number, : count - 1] = switch.edges, switch.ramps
        schedules[number] = _schedule(switch)
        number += 1
    tables = (
        follows,
        levels.reshape(-1, channels),
        spreads.reshape(-1, channels),
        lowest,
        highest,
        settling,
        stride,
    )
    floats = [table.astype(np.float32) for table in (reads, edges, ramps, *tables)]
    return Modes(*floats[:3], *schedules.T.astype(np.int32), *floats[3:]), keeps
