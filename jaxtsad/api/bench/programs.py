"""The two programs that are benchmarked, as `fit` and a user's own `jit` make them, and compiling them."""

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxtsad.api.bench.flops import count_flops
from jaxtsad.api.bench.workload import Workload
from jaxtsad.api.detector import Detector
from jaxtsad.config.editing import frozen
from jaxtsad.methods.batch_sizes import program_bytes, with_microbatch
from jaxtsad.methods.configs import with_overrides
from jaxtsad.runtime.sharding import SPLIT, WHOLE
from jaxtsad.scoring.residuals import observed_residuals
from jaxtsad.training.step import phase_programs

_COUNTED_WINDOWS = 256  # So many that what a batch computes only once hardly counts.


class Compiled(NamedTuple):
    """A program, and what it took to compile."""

    executable: Any
    seconds: float
    cpu_seconds: float

    @property
    def memory_bytes(self) -> int:
        """The most that it holds on one device."""
        return program_bytes(self.executable)

    @property
    def figures(self) -> dict[str, Any]:
        """Its fields of a `Measurement`."""
        return {
            "compile_seconds": self.seconds,
            "compile_cpu_seconds": self.cpu_seconds,
            "memory_bytes": self.memory_bytes,
        }


class Program(NamedTuple):
    """A compiled job.

    Attributes:
        size: the windows of a training step, or the scored rows.
        steps: the training steps in a call; 1 for the scorer.
        flops: of the network, for one window or row.
        arguments: on the host. For training, the state comes from `start` and the first two.
    """

    compiled: Compiled
    size: int
    steps: int
    flops: float
    arguments: tuple[Any, ...]
    start: Any = None
    note: str | None = None


def shapes_on(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    """The types that the arrays would have on the mesh, whose devices need not exist."""
    sharding = NamedSharding(mesh, spec)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), tree)


@contextlib.contextmanager
def _without_cache() -> Iterator[None]:
    """A cached program would hide the compiler's time, and may carry an older version's names."""
    before = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)
        compilation_cache.reset_cache()


def compile_afresh(lower: Callable[[], Any]) -> Compiled:
    """Calls `lower` and compiles its result, and times the two together."""
    start, cpu_start = time.perf_counter(), sum(os.times()[:4])  # A GPU's assembler is a child process.
    with _without_cache():
        executable = lower().compile()
    return Compiled(executable, time.perf_counter() - start, sum(os.times()[:4]) - cpu_start)


def train_program(workload: Workload, mesh: Mesh, platform: str, phase: int = -1) -> Program:
    """The steps that `fit` dispatches at once. A method's last phase is the one that trains its denoiser."""
    method, config, note = workload.method, workload.config, None
    if not config.train.steps:
        config = with_overrides(config, {"train.steps": config.train.validate_every}, method)
        note = "these settings train in closed form; the row shows the steps that train.steps would add"
    _, data, params, _ = workload.prepared
    config = with_microbatch(method, frozen(config), params, data.rows)
    index = [number for number, each in enumerate(method.phases(config)) if each.steps][phase]
    programs = phase_programs.__wrapped__(method, config, index, mesh)  # Not one that is compiled already.
    key = np.asarray(jax.random.key_data(jax.random.key(0)))

    @functools.cache
    def traced() -> Any:
        state = jax.eval_shape(programs.start, *shapes_on((params, key), mesh, WHOLE))
        return programs.advance.trace(*shapes_on((state, data), mesh, WHOLE))

    compiled, batch = compile_afresh(lambda: traced().lower()), config.train.batch_size
    # A device's last microbatch may be padded, and that work is of no use.
    share = -(-batch // mesh.size)
    computed = share + -share % min(config.train.microbatch or share, share)
    flops = count_flops(traced().jaxpr.jaxpr, platform) / (programs.steps * computed)
    return Program(compiled, batch, programs.steps, flops, (params, key, data), programs.start, note)


def score_program(workload: Workload, mesh: Mesh, platform: str, rows: int) -> Program:
    """`detector.scorer`, from raw rows to flags, on a series of `rows` that the devices split over time."""
    scorer = Detector(workload.model).scorer
    values = jax.ShapeDtypeStruct((rows, workload.channels), np.float32)
    shapes = shapes_on(scorer, mesh, WHOLE), shapes_on(values, mesh, SPLIT)
    compiled = compile_afresh(lambda: jax.jit(lambda scorer, values: scorer(values)).lower(*shapes))
    return Program(compiled, rows, 1, _flops_of_a_row(workload, platform), (scorer,))


def _flops_of_a_row(workload: Workload, platform: str) -> float:
    """From the network alone: the scorer's own trace also holds tiles that it skips when it runs."""
    config = frozen(workload.config)
    residuals = functools.partial(observed_residuals, workload.method, config, workload.model.params)
    windows = jax.tree.map(lambda rows: np.stack([rows] * _COUNTED_WINDOWS), workload.blank_window())
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0), _COUNTED_WINDOWS))
    kept = np.tile(np.arange(config.score.stride, dtype=np.int32), (_COUNTED_WINDOWS, 1))
    return count_flops(jax.make_jaxpr(jax.vmap(residuals))(windows, keys, kept).jaxpr, platform) / kept.size
