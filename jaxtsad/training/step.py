"""The pure train and validation steps, and their compiled, sharded programs."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh

from jaxtsad.layers.hashing import integers
from jaxtsad.methods.record import Config, Method, Params, Phase
from jaxtsad.runtime.sharding import AXIS, SPLIT, WHOLE, compiler_options
from jaxtsad.training.data import TrainingData, window_at
from jaxtsad.training.flat_parameters import bundle
from jaxtsad_kernels.platforms import on_cpu, per_platform, without_kernels

_WARMUP_SHARE = 0.05
_FINAL_RATE_SHARE = 0.02
_VALIDATION_TILE = 8


class TrainState(NamedTuple):
    """All that a phase needs to go on.

    Attributes:
        key: raw key data. A step's windows and noise follow from it and `step` alone.
        healthy: false once a loss or gradient was not finite. Nothing moves after that.
        best_params, best_loss: of the best validation so far.
        stale: validations since then.
    """

    params: Params
    optimizer: Any
    key: Any
    step: Any
    healthy: Any
    best_params: Params
    best_loss: Any
    stale: Any


def _optimizer(config: Config, phase: Phase) -> optax.GradientTransformation:
    train, rate = config.train, config.train.learning_rate
    if train.schedule == "cosine":
        warmup = int(_WARMUP_SHARE * phase.steps)
        rate = optax.warmup_cosine_decay_schedule(
            rate / 10, rate, warmup, phase.steps, _FINAL_RATE_SHARE * rate
        )
    # The decay joins the gradient first, as in the papers' PyTorch optimisers.
    decay = optax.add_decayed_weights(train.weight_decay) if train.weight_decay else optax.identity()
    update = optax.sgd(rate, train.momentum) if train.optimizer == "sgd" else optax.adam(rate)
    return optax.chain(decay, update)


def _moving(params: Params, phase: Phase) -> Params:
    return params if phase.moves is None else {name: params[name] for name in phase.moves}


def start_phase(config: Config, phase: Phase, params: Params, key: jax.Array) -> TrainState:
    """The state before a phase's first step."""
    optimizer = _optimizer(config, phase).init(bundle(_moving(params, phase))[0])
    zero, best = jnp.int32(0), jax.tree.map(jnp.copy, _moving(params, phase))
    return TrainState(
        params, optimizer, jax.random.key_data(key), zero, jnp.bool_(True), best, jnp.float32(jnp.inf), zero
    )


def _own_tiles(total: int, tile: int, axis_name: str | None) -> tuple[jax.Array, jax.Array]:
    """This device's (tiles, tile) numbers among `total` windows, and their weights in the mean."""
    devices, device = (jax.lax.axis_size(axis_name), jax.lax.axis_index(axis_name)) if axis_name else (1, 0)
    share = -(-total // devices)
    tile = min(tile or share, share)
    tiles = -(-share // tile)
    numbers = (jnp.arange(tiles * tile) * devices + device).reshape(tiles, tile)
    return numbers % total, (numbers < total) / total


def _sum_tiles(function: Callable[..., Any], tiles: tuple[jax.Array, ...], axis_name: str | None) -> Any:
    first = [part[0] for part in tiles]
    if len(tiles[0]) == 1:
        total = function(*first)
    else:
        function = jax.jit(function)  # Traced once for both uses.
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *first))
        total, _ = jax.lax.scan(
            lambda sums, tile: (optax.tree.add(sums, function(*tile)), None), zeros, tiles
        )
    return jax.lax.psum(total, axis_name) if axis_name else total


def has_stopped(config: Config, stale: Any) -> Any:
    """Whether patience has run out."""
    return (stale >= config.train.patience) & (config.train.patience > 0)


def train_step(
    config: Config, phase: Phase, state: TrainState, data: TrainingData, axis_name: str | None = None
) -> tuple[TrainState, jax.Array]:
    """One update on `train.batch_size` random windows, and their mean loss.

    Under `pmap` or `shard_map`, pass the axis's name: each device then takes its share of the batch.
    """
    return per_platform(functools.partial(_train_step, config, phase, axis_name))(state, data)


def _train_step(
    config: Config, phase: Phase, axis_name: str | None, state: TrainState, data: TrainingData
) -> tuple[TrainState, jax.Array]:
    batch = config.train.batch_size
    step_key = jax.random.fold_in(jax.random.wrap_key_data(state.key), state.step)
    starts = data.starts[integers(step_key, (batch,), data.count)]
    keys = jax.random.split(step_key, batch)
    epoch = state.step.astype(jnp.float32) * batch / data.count

    def tile_loss(moving: Params, numbers: jax.Array, weights: jax.Array) -> jax.Array:
        def window_loss(start: jax.Array, key: jax.Array) -> jax.Array:
            with jax.named_scope("windows"):
                window = window_at(data.rows, start, config.window)
            with jax.named_scope("network"), without_kernels(config.compute.kernels == "xla"):
                return phase.loss(config, state.params | moving, window, key, epoch)

        return jnp.sum(jax.vmap(window_loss)(starts[numbers], keys[numbers]) * weights)

    def tile_gradient(numbers: jax.Array, weights: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
        loss, grads = jax.value_and_grad(tile_loss)(moving, numbers, weights)
        return loss, bundle(grads)[0]

    moving = _moving(state.params, phase)
    tiles = _own_tiles(batch, config.train.microbatch, axis_name)
    loss, grads = _sum_tiles(tile_gradient, tiles, axis_name)
    weights, unbundle = bundle(moving)
    norm = optax.tree.norm(grads)
    healthy = state.healthy & jnp.isfinite(loss) & jnp.isfinite(norm)
    if config.train.clip_norm:
        grads = optax.tree.scale(config.train.clip_norm / jnp.maximum(norm, config.train.clip_norm), grads)

    @jax.named_scope("optimizer")
    def update(weights: list[jax.Array], optimizer: Any, step: jax.Array) -> tuple[Any, ...]:
        updates, optimizer = _optimizer(config, phase).update(grads, optimizer, weights)
        return optax.apply_updates(weights, updates), optimizer, step + 1

    active, before = healthy & ~has_stopped(config, state.stale), (weights, state.optimizer, state.step)
    if on_cpu():  # A branch updates in place, where a select would copy the weights and both moments.
        weights, optimizer, step = jax.lax.cond(active, update, lambda *old: old, *before)
    else:
        weights, optimizer, step = optax.tree.where(active, update(*before), before)
    params = state.params | unbundle(weights)
    return state._replace(params=params, optimizer=optimizer, step=step, healthy=healthy), loss


def validation_step(
    config: Config, phase: Phase, state: TrainState, data: TrainingData, axis_name: str | None = None
) -> tuple[TrainState, jax.Array]:
    """The loss on the held-out windows, with the same noise each time, and the early-stopping update."""
    return per_platform(functools.partial(_validation_step, config, phase, axis_name))(state, data)


def _validation_step(
    config: Config, phase: Phase, axis_name: str | None, state: TrainState, data: TrainingData
) -> tuple[TrainState, jax.Array]:
    windows = config.train.validation_windows
    keys = jax.random.split(jax.random.wrap_key_data(state.key), windows)

    def window_loss(start: jax.Array, key: jax.Array) -> jax.Array:
        with without_kernels(config.compute.kernels == "xla"):
            return phase.loss(config, state.params, window_at(data.rows, start, config.window), key, None)

    def tile_loss(numbers: jax.Array, weights: jax.Array) -> jax.Array:
        return jnp.sum(jax.vmap(window_loss)(data.validation_starts[numbers], keys[numbers]) * weights)

    tiles = _own_tiles(windows, config.train.microbatch or _VALIDATION_TILE, axis_name)
    loss = _sum_tiles(tile_loss, tiles, axis_name)
    better = (loss < state.best_loss) & ~has_stopped(config, state.stale)
    best_params, best_loss, stale = optax.tree.where(
        better,
        (_moving(state.params, phase), loss, jnp.int32(0)),
        (state.best_params, state.best_loss, state.stale + 1),
    )
    return state._replace(best_params=best_params, best_loss=best_loss, stale=stale), loss


class PhasePrograms(NamedTuple):
    """A phase, jitted for a mesh. `advance` and `validate` donate their state.

    Attributes:
        start: `(params, key) -> state`.
        advance: `(state, data) -> (state, losses)`, `steps` steps under one `lax.scan`.
        validate: `(state, data) -> (state, loss)`.
    """

    start: Any
    advance: Any
    validate: Any
    steps: int


@functools.lru_cache(maxsize=32)
def phase_programs(
    method: Method, config: Config, index: int, mesh: Mesh, fleet: bool = False
) -> PhasePrograms:
    """The programs of a method's `index`-th phase, under a frozen config.

    One model is copied to all devices, which split each batch. A fleet's arguments have a leading axis
    of members, and the devices split that instead.
    """
    phase = method.phases(config)[index]
    longest = min(config.train.steps_per_dispatch, config.train.validate_every)
    steps = max(length for length in range(1, longest + 1) if phase.steps % length == 0)
    axis_name = None if fleet or mesh.size == 1 else AXIS

    def advance(state: TrainState, data: TrainingData) -> tuple[TrainState, jax.Array]:
        return jax.lax.scan(
            lambda now, _: train_step(config, phase, now, data, axis_name), state, length=steps
        )

    def compiled(function: Callable[..., Any], donate: tuple[int, ...] = ()) -> Any:
        function, spec = (jax.vmap(function), SPLIT) if fleet else (function, WHOLE)
        sharded = jax.shard_map(function, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
        return jax.jit(sharded, donate_argnums=donate, compiler_options=compiler_options(mesh))

    return PhasePrograms(
        compiled(lambda params, key: start_phase(config, phase, params, jax.random.wrap_key_data(key))),
        compiled(advance, (0,)),
        compiled(functools.partial(validation_step, config, phase, axis_name=axis_name), (0,)),
        steps,
    )
