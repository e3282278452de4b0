"""The reverse process. Every sampler is a table of weights for one `lax.scan`, and knows no network."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.diffusion.schedules import Schedule
from jaxtsad.layers.hashing import normal

SAMPLERS = ("ddpm", "ddim", "dpm_solver")
PREDICTIONS = ("noise", "clean")

# Far from the small salts that a method uses with the same key.
_START_SALT, _STEP_SALT, _INPAINT_SALT = 1 << 28, 2 << 28, 3 << 28


class Chain(NamedTuple):
    """A way down a schedule, one network pass an entry.

    Attributes:
        steps: (passes,) the falling steps at which the network runs. The last pass leads to step 0.
        weights: (passes, 4) of the sample, the clean estimate, the previous estimate and fresh noise.
        from_noise: whether the chain starts from pure noise instead of the noised window.
    """

    schedule: Schedule
    steps: np.ndarray
    weights: np.ndarray
    from_noise: bool


class Trace(NamedTuple):
    """What a chain made.

    Attributes:
        final: the sample at step 0.
        samples, estimates: (kept, ...) the sample that each kept pass left, and its estimate of the
            clean window.
    """

    final: jax.Array
    samples: jax.Array
    estimates: jax.Array


def make_chain(
    schedule: Schedule, sampler: str, first_step: int, passes: int = 0, from_noise: bool = False
) -> Chain:
    """`passes` evenly spaced steps down from `first_step`; every step if it is 0 or there are fewer.

    "ddpm" is Ho et al. (2020), equation 7; "ddim" is Song et al. (2021), equation 12 without noise;
    "dpm_solver" is DPM-Solver++(2M) of Lu et al. (2022).
    """
    if sampler not in SAMPLERS:
        raise ValueError(f"unknown sampler {sampler!r}: choose from {', '.join(SAMPLERS)}")
    passes = min(passes or first_step, first_step)
    steps = np.arange(passes, -1, -1) * first_step // passes
    now, then = schedule.alpha_bars[steps[:-1]], schedule.alpha_bars[steps[1:]]
    variance = (1 - then) / (1 - now) * (1 - now / then) if sampler == "ddpm" else np.zeros(passes)
    of_sample = np.sqrt(np.maximum(1 - then - variance, 0) / (1 - now))
    of_estimate = np.sqrt(then) - of_sample * np.sqrt(now)
    extrapolation = np.zeros(passes)
    if sampler == "dpm_solver":
        # The first pass has no history and the last an infinite step in log-SNR: both stay first order.
        strides = np.diff(np.log(now / (1 - now)))
        extrapolation[1:-1] = strides[1:] / (2 * strides[:-1])
    weights = [of_sample, of_estimate * (1 + extrapolation), -of_estimate * extrapolation, np.sqrt(variance)]
    return Chain(schedule, steps[:-1].astype(np.int32), np.stack(weights, -1).astype(np.float32), from_noise)


@jax.named_scope("sampler")
def sample(
    chain: Chain,
    denoise: Callable[[jax.Array, Any], jax.Array],
    window: jax.Array,
    key: jax.Array,
    *,
    conditions: Any = None,
    predicts: str = "noise",
    known: jax.Array | None = None,
    bounds: tuple[jax.Array, jax.Array] | None = None,
    keep: Sequence[int] = (),
) -> Trace:
    """Noises `window` to the chain's first step, or takes pure noise of its shape, and denoises it.

    Args:
        denoise: `(sample, condition) -> prediction`, of the sample's shape.
        conditions: a tree of arrays with one entry a pass, such as step embeddings made outside the
            loop. By default `chain.steps`.
        predicts: "noise" or "clean".
        known: for inpainting, true in the cells that hold the forward-noised window at every step.
        bounds: the least and the most that an estimate of the clean window may be.
        keep: the passes to return, counted from 0. The others are never stored.
    """
    schedule, passes = chain.schedule, len(chain.steps)
    slots = np.full(passes, len(keep), np.int32)  # Out of range, so dropped.
    slots[list(keep)] = np.arange(len(keep))

    def one_pass(carry: Any, inputs: Any) -> tuple[Any, None]:
        x, previous, samples, estimates = carry
        step, weights, slot, condition = inputs
        if known is not None:
            x = jnp.where(
                known, schedule.add_noise(window, normal(key, x.shape, _INPAINT_SALT + step), step), x
            )
        with jax.named_scope("denoiser"):
            estimate = denoise(x, condition).astype(jnp.float32)
        if predicts == "noise":
            estimate = schedule.remove_noise(x, estimate, step)
        if bounds is not None:
            estimate = jnp.clip(estimate, *bounds)
        x = weights[0] * x + weights[1] * estimate
        if chain.weights[:, 2].any():
            x += weights[2] * previous
        if chain.weights[:, 3].any():
            x += weights[3] * normal(key, x.shape, _STEP_SALT + step)
        if len(keep):
            samples = samples.at[slot].set(x, mode="drop")
            estimates = estimates.at[slot].set(estimate, mode="drop")
        return (x, estimate, samples, estimates), None

    noise = normal(key, window.shape, _START_SALT)
    start = noise if chain.from_noise else schedule.add_noise(window, noise, int(chain.steps[0]))
    # Under a caller's shard_map, a loop's carry must vary over the same axes as the window.
    start = jnp.where(True, start, window)
    kept = jnp.broadcast_to(start, (len(keep), *start.shape))
    inputs = (chain.steps, chain.weights, slots, chain.steps if conditions is None else conditions)
    (final, _, samples, estimates), _ = jax.lax.scan(one_pass, (start, start, kept, kept), inputs)
    return Trace(final if known is None else jnp.where(known, window, final), samples, estimates)
