"""The step ensemble (section 4.5), as a continuous score.

Each voter is a step of the chain, with a threshold on a row's error. At least k voters
flag a row exactly when its k-th largest ratio of error to threshold exceeds 1. That ratio is the score.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.diffusion.samplers import Chain
from jaxtsad.methods.record import Config, Params, Readout
from jaxtsad.methods.relative_error import usual_errors

_LEAST_ERROR = 1e-12


def voting_passes(chain: Chain, vote_steps: tuple[int, ...]) -> list[int]:
    """The last pass, then the first that reaches each of `vote_steps`, latest first and each once."""
    reached = np.append(chain.steps[1:], 0)
    return sorted({int(np.argmax(reached <= step)) for step in (0, *vote_steps)}, reverse=True)


def _cell_errors(kind: str, residuals: Any) -> Any:
    """(rows, channels, voters) errors whose mean over the channels is the row's."""
    if kind == "squared":
        return residuals**2
    sizes = abs(residuals)
    if kind == "absolute":
        return sizes
    return sizes / (sizes.mean(1, keepdims=True) + _LEAST_ERROR) * sizes.max(1, keepdims=True)


def _relative(calibration: Params, residuals: Any) -> Any:
    """With `score.relative`, the residuals in units of their channel's usual one."""
    return residuals / calibration["usual"][:, None] ** 0.5 if "usual" in calibration else residuals


def voter_errors(
    config: Config, residuals: np.ndarray, calibration: Params | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each voter's (rows, voters) errors, and its mean squared error, whichever error it judges by."""
    residuals = _relative(calibration or {}, residuals.astype(np.float64))
    errors = _cell_errors(config.score.error, residuals).mean(1)
    return errors + _LEAST_ERROR, np.mean(residuals**2, (0, 1)) + _LEAST_ERROR


def voter_thresholds(errors: np.ndarray, squared: np.ndarray, share: float) -> np.ndarray:
    """Equation 12: the last step flags `share` of the rows, and a step of larger error fewer."""
    shares = np.minimum(share * squared[0] / squared, 1)
    return np.array([np.quantile(own, 1 - flagged) for own, flagged in zip(errors.T, shares, strict=True)])


def calibrate(config: Config, residuals: np.ndarray, rows: Rows) -> tuple[Params, Params]:
    """Each voter's threshold and the votes needed, from held-out rows."""
    usual = usual_errors(config, residuals[..., :1], rows)
    errors, squared = voter_errors(config, residuals, usual)
    thresholds, voters = voter_thresholds(errors, squared, config.score.flag_share), len(squared)
    counts = (errors > thresholds).sum(1)
    # Unless it is given: the fewest votes that flag no more rows than the last step does alone.
    flagged = np.sum(errors[:, 0] > thresholds[0])
    votes = config.score.votes or next(k for k in range(1, voters + 1) if np.sum(counts >= k) <= flagged)
    return usual | {"thresholds": thresholds.astype(np.float32), "votes": np.int32(min(votes, voters))}, {}


def vote(
    config: Config, calibration: Params, state: Params, residuals: jax.Array, rows: Rows, count: jax.Array
) -> tuple[Params, jax.Array]:
    """The deciding voter's errors over its threshold."""
    ratios = _cell_errors(config.score.error, _relative(calibration, residuals)) / calibration["thresholds"]
    deciding = jnp.argsort(-ratios.mean(1), axis=-1)[:, calibration["votes"] - 1]
    return state, jnp.take_along_axis(ratios, deciding[:, None, None], axis=-1)[..., 0]


VOTING = Readout(calibrate, vote)
