"""SPOT: a threshold from a generalised Pareto fit to the highest scores (Siffer et al., KDD 2017)."""

import numpy as np

MIN_PEAKS = 10
MIN_PEAKS_FOR_SHAPE = 20
# Below -1 the likelihood has no maximum. Above 4 a few outliers would silence every alarm.
SHAPE_RANGE = (-1.0, 4.0)
# With no tail to fit, this share of the score keeps rounding errors from being flagged.
ROUNDING = 1e-4

REFIT_ROWS = 256
KEPT_PEAKS = 1024
MAX_ALARM_CREDIT = 32

State = dict[str, np.ndarray]


def initial_threshold(scores: np.ndarray, level: float) -> float:
    """The score above which the tail starts: the `level` quantile, or lower if that leaves too few peaks."""
    count = len(scores)
    rank = min(int(level * count), max(count - 1 - MIN_PEAKS, (count - 1) // 2))
    return float(np.partition(scores, rank)[rank])


def fit_tail(excesses: np.ndarray, censored: np.ndarray) -> tuple[float, float]:
    """The maximum-likelihood shape and scale of positive `excesses`, some known only as lower bounds.

    For a given ratio of shape to scale the best shape has a closed form (Grimshaw, 1993), which leaves a
    search in one dimension. It runs on excesses divided by the largest, so their unit does not matter.
    """
    exact = ~censored
    count, largest = exact.sum(), excesses.max()
    shape, scale = 0.0, float(excesses.sum() / count)
    if count < MIN_PEAKS_FOR_SHAPE:
        return shape, scale
    relative = excesses / largest
    centre, reach = 6.01, 14.0  # Of log(1 + ratio); no grid lands on a ratio of 0.
    for _ in range(4):
        grid = centre + np.linspace(-reach, reach, 15)
        ratios = np.expm1(grid)
        logs = np.log1p(ratios[:, None] * relative)
        shapes = logs.sum(1) / count
        likelihood = -np.log(shapes / ratios) - logs[:, exact].mean(1)
        allowed = (shapes >= SHAPE_RANGE[0]) & (shapes <= SHAPE_RANGE[1])
        best = np.argmax(np.where(allowed, likelihood, -np.inf))
        shape, scale = float(shapes[best]), float(shapes[best] / ratios[best] * largest)
        centre, reach = grid[best], reach / 7
    return shape, scale


def tail_excess(excesses: np.ndarray, censored: np.ndarray, rows: float, q: float) -> float:
    """How far above the initial threshold a share `q` of the rows is expected (equation 1)."""
    shape, scale = fit_tail(excesses, censored)
    rarity = np.log(len(excesses) / (q * rows))
    return float(scale * (np.expm1(shape * rarity) / shape if shape else rarity))


def spot_threshold(scores: np.ndarray, q: float, level: float) -> float:
    """The score that a share `q` of rows like (rows,) `scores` is expected to exceed (algorithm 1)."""
    initial = initial_threshold(scores, level)
    excesses = scores[scores > initial] - initial
    if len(excesses) > q * len(scores):
        return initial + tail_excess(excesses, np.zeros(len(excesses), bool), len(scores), q)
    quantile = float(np.quantile(scores, 1 - q))  # Below the tail the scores themselves are dense enough.
    return quantile + ROUNDING * abs(quantile)


def start_stream(scores: np.ndarray, q: float, level: float) -> State:
    """The state of streaming SPOT after the calibration scores. Its arrays never change size."""
    initial = initial_threshold(scores, level)
    rows = np.flatnonzero(scores > initial)
    peaks = np.column_stack([scores[rows] - initial, np.zeros(len(rows)), rows])
    return {
        "threshold": np.array(spot_threshold(scores, q, level)),
        "initial": np.array(initial),
        # Excess (0 for an empty place), whether it is censored, and the count of rows when it came.
        "peaks": np.concatenate([np.zeros((KEPT_PEAKS, 3)), peaks])[-KEPT_PEAKS:],
        "rows": np.array(float(len(scores))),
        "alarm_credit": np.array(0.0),
        "block": np.zeros(REFIT_ROWS),
        "filled": np.array(0),
    }


def advance_stream(
    state: State, scores: np.ndarray, q: float, drop_alarms: bool = False
) -> tuple[State, np.ndarray]:
    """The next state and each row's threshold (algorithm 2).

    The tail is refitted every `REFIT_ROWS` rows of the stream, wherever the chunks end.

    The paper drops every alarm, as `drop_alarms` does, which cuts off the tail so that the threshold sinks.
    By default as many alarms as normal rows would raise, a share `q`, count as "at least the threshold".
    """
    filled = int(state["filled"])
    waiting = np.concatenate([state["block"][:filled], scores])
    thresholds = np.empty(len(waiting))
    for start in range(0, len(waiting), REFIT_ROWS):
        thresholds[start : start + REFIT_ROWS] = state["threshold"]
        if start + REFIT_ROWS <= len(waiting):
            state = _refit(state, waiting[start : start + REFIT_ROWS], q, drop_alarms)
    left = len(waiting) % REFIT_ROWS
    block = np.zeros(REFIT_ROWS)
    block[:left] = waiting[len(waiting) - left :]
    return {**state, "block": block, "filled": np.array(left)}, thresholds[filled:]


def _refit(state: State, block: np.ndarray, q: float, drop_alarms: bool) -> State:
    threshold, initial = float(state["threshold"]), float(state["initial"])
    if threshold <= initial:
        return state
    quiet = block[block <= threshold]
    credit = min(float(state["alarm_credit"]) + len(quiet) * q / (1 - q), MAX_ALARM_CREDIT)
    alarms = 0 if drop_alarms else min(len(block) - len(quiet), int(credit))
    seen = np.concatenate([quiet[quiet > initial], np.full(alarms, threshold)])
    arrivals = np.column_stack([seen - initial, np.zeros(len(seen)), np.full(len(seen), state["rows"])])
    arrivals[len(seen) - alarms :, 1] = 1
    peaks = np.concatenate([state["peaks"], arrivals])[-KEPT_PEAKS:]
    rows = state["rows"] + len(quiet) + alarms

    kept = peaks[peaks[:, 0] > 0]
    censored = kept[:, 1] > 0
    span = float(rows - peaks[0, 2])
    if (~censored).sum() >= MIN_PEAKS and len(kept) > q * span:
        threshold = initial + tail_excess(kept[:, 0], censored, span, q)
    learned = {"threshold": threshold, "peaks": peaks, "rows": rows, "alarm_credit": credit - alarms}
    return state | {name: np.asarray(value) for name, value in learned.items()}
