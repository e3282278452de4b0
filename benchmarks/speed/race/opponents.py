"""The twins at work: in one process with a thread for each core, or in a process for each core."""

import contextlib
import functools
import importlib
import math
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
import torch._dynamo.config
import torch._inductor.config
import torch.multiprocessing
from ml_collections import FrozenConfigDict

from benchmarks.speed.race.tuning import Setup
from benchmarks.speed.twins.products import use_one_dnn
from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.methods.registry import METHODS

AGREEMENT = 1e-3


class Problem(NamedTuple):
    """A method's settings and weights, as plain data."""

    settings: dict[str, Any]
    params: Any
    channels: int

    @property
    def config(self) -> Any:
        return FrozenConfigDict(self.settings)

    @property
    def twins(self) -> Any:
        module = METHODS[self.settings["method"]].split(":")[0].rsplit(".", 1)[1]
        return importlib.import_module(f"benchmarks.speed.twins.{module}")

    def disagreement(self, tuned: bool) -> float:
        """The largest difference between our network's outputs and a twin's, over the largest output."""
        ours, theirs = self.twins.outputs(self.config, self.params, self.channels, tuned)
        return float(abs(ours - theirs).max() / abs(theirs).max())


class Peers(NamedTuple):
    """The processes that share a batch. `gradients` has a row for each, in shared memory."""

    rank: int = 0
    count: int = 1
    barrier: Any = None
    gradients: Any = None

    def add_up(self, parameters: Sequence[torch.Tensor]) -> None:
        """Leaves each process with the sum of all their gradients."""
        own = [parameter.grad for parameter in parameters if parameter.grad is not None]
        sizes = [gradient.numel() for gradient in own]
        rows = self.gradients[:, : sum(sizes)]
        torch.cat([gradient.flatten() for gradient in own], out=rows[self.rank])
        self.barrier.wait()
        for other in (row for rank, row in enumerate(rows) if rank != self.rank):
            torch._foreach_add_(
                own, [part.view_as(like) for part, like in zip(other.split(sizes), own, strict=True)]
            )
        self.barrier.wait()


def twin_of(problem: Problem, setup: Setup) -> Any:
    twin = problem.twins.Twin(problem.config, problem.params, problem.channels, setup.tuned)
    if setup.channels_last:
        twin.use_channels_last()
    return twin


def _eager(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


def _compiler(setup: Setup) -> Callable[..., Any]:
    """`fullgraph` makes it an error for any part of a function to fall back to eager mode."""
    if not setup.compiled:
        return _eager
    # PyTorch's own random numbers let a seed give the eager twin's result. The C++ wrapper takes Python out
    # from between the kernels, and compiles them as one file.
    options = {"freezing": setup.frozen, "fallback_random": True, "cpp_wrapper": True}
    return functools.partial(torch.compile, fullgraph=True, dynamic=False, options=options)


def _microbatches(problem: Problem, windows: int, size: int) -> list[tuple[torch.Tensor, ...]]:
    fields = (
        torch.randn(windows, problem.config.window, width) for width in (problem.channels, CALENDAR_FEATURES)
    )
    return list(zip(*(field.split(size) for field in fields), strict=True))


def scoring(twin: Any, problem: Problem, setup: Setup, peers: Peers) -> Callable[[int], None]:
    """The function that scores this process's share of a number of windows."""
    batches = functools.cache(lambda windows: _microbatches(problem, windows, setup.microbatch))
    without_gradients = torch.no_grad if setup.compiled else torch.inference_mode
    with without_gradients():
        residuals = twin.eval().scorer(_compiler(setup))
        if setup.compiled:
            _check_compiled(residuals, twin.scorer(_eager), *batches(setup.microbatch))

    def run(windows: int) -> None:
        with without_gradients():
            for batch in batches(windows // peers.count):
                residuals(*batch)

    return run


def _check_compiled(compiled: Callable[..., Any], eager: Callable[..., Any], batch: Any) -> None:
    def seeded(residuals: Callable[..., Any]) -> torch.Tensor:
        torch.manual_seed(0)
        return residuals(*batch)

    # The typical cell is compared, because rounding can change which keys top-k attention keeps.
    expected = seeded(eager)
    difference = float((seeded(compiled) - expected).abs().median() / expected.abs().median())
    if not difference < AGREEMENT:
        raise RuntimeError(f"a compiled twin's residuals differ from its eager ones by {difference:.2g}")


def training(twin: Any, problem: Problem, setup: Setup, peers: Peers) -> Callable[[int], None]:
    """The function that takes this process's share of the steps that use a number of windows.

    Fewer windows than a batch make one shorter step, which is enough to compare setups.
    """
    train, parameters = problem.config.train, [each for each in twin.parameters() if each.requires_grad]
    batches = _microbatches(problem, train.batch_size // peers.count, setup.microbatch)
    kind = (
        functools.partial(torch.optim.SGD, momentum=train.momentum)
        if train.optimizer == "sgd"
        else torch.optim.Adam
    )
    optimizer = kind(parameters, train.learning_rate, weight_decay=train.weight_decay, fused=setup.tuned)
    loss = _compiler(setup)(twin.loss)

    def run(windows: int) -> None:
        for _ in range(max(windows // train.batch_size, 1)):
            optimizer.zero_grad()
            for batch in batches[: math.ceil(windows / peers.count / setup.microbatch)]:
                (loss(*batch) * (len(batch[0]) / train.batch_size)).backward()
            if peers.count > 1:
                peers.add_up(parameters)
            optimizer.step()

    return run


TASKS = {"scoring": scoring, "training": training}


class Worker:
    """One process's twins for one task. A setup's twin is built from `problems[setup.tuned]`."""

    def __init__(self, task: str, problems: Sequence[Problem], peers: Peers) -> None:
        self.task, self.problems, self.peers = task, problems, peers
        self.works: dict[Setup, Callable[[int], None]] = {}
        torch.compiler.reset()

    def run(self, setup: Setup, windows: int) -> None:
        use_one_dnn(setup.one_dnn)
        if setup not in self.works:
            if setup.tuned:  # Earlier eager twins go, since they are quick to build again.
                self.works = {old: work for old, work in self.works.items() if old.compiled or not old.tuned}
            problem = self.problems[setup.tuned]
            # Tracing reads the global switch, not the compiler's option. Scoring is traced here.
            with torch._inductor.config.patch(freezing=setup.frozen):
                self.works[setup] = TASKS[self.task](twin_of(problem, setup), problem, setup, self.peers)
        self.works[setup](windows)


def _serve(connection: Any, threads: int, peers: Peers) -> None:
    """Takes a task with its problems and shared gradients, then runs each `(setup, windows)` that follows."""
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # As XLA does.
    torch._dynamo.config.recompile_limit = 64  # Every compiled setup is a new graph of the same functions.
    while message := connection.recv():
        if isinstance(message[0], str):
            task, problems, gradients = message
            worker = Worker(task, problems, peers._replace(gradients=gradients))
        else:
            worker.run(*message)
        connection.send(None)


class Opponents:
    """The running processes. `teams[setup.processes]` has a connection to each of a setup's."""

    def __init__(self, teams: Sequence[Sequence[Any]]) -> None:
        self.teams = teams

    def take(self, task: str, released: Problem, tuned: Problem, parameters: int) -> None:
        gradients = torch.empty(len(self.teams[True]), parameters).share_memory_()
        self._ask([*self.teams[False], *self.teams[True]], (task, (released, tuned), gradients))

    def run(self, setup: Setup, windows: int) -> None:
        self._ask(self.teams[setup.processes], (setup, windows))

    @staticmethod
    def _ask(team: Sequence[Any], message: Any) -> None:
        for connection in team:
            connection.send(message)
        for connection in team:
            connection.recv()


@contextlib.contextmanager
def started(cores: int) -> Iterator[Opponents]:
    context, processes = multiprocessing.get_context("forkserver"), []
    context.set_forkserver_preload(
        ["__main__", __name__, "torch._inductor.compile_fx"]
    )  # Imported once for all.
    barrier = context.Barrier(cores)
    # Or the C library hands large arrays back to the system, and each new one costs its page faults.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**30))
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**32))

    def start(threads: int, peers: Peers) -> Any:
        ours, theirs = context.Pipe()
        processes.append(context.Process(target=_serve, args=(theirs, threads, peers)))
        processes[-1].start()
        theirs.close()
        return ours

    try:
        yield Opponents(
            [[start(cores, Peers())], [start(1, Peers(rank, cores, barrier)) for rank in range(cores)]]
        )
    finally:
        for process in processes:
            process.terminate()
