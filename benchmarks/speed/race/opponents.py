"""The twins at work: in one process with a thread for each core, or in a process for each core."""

import contextlib
import functools
import importlib
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.multiprocessing
from ml_collections import FrozenConfigDict

from benchmarks.speed.twins.products import use_one_dnn
from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.methods.registry import METHODS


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
        return float(np.abs(ours - theirs).max() / np.abs(theirs).max())


class Setup(NamedTuple):
    """How a twin is run. `microbatch` is the windows that it takes at a time."""

    microbatch: int
    tuned: bool = False
    processes: bool = False
    one_dnn: bool = False
    compiled: bool = False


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
    if setup.compiled:
        torch.compiler.reset()
        twin.network.compile(dynamic=False)
    return twin


def _microbatches(problem: Problem, windows: int, size: int) -> list[tuple[torch.Tensor, ...]]:
    fields = (
        torch.randn(windows, problem.config.window, width) for width in (problem.channels, CALENDAR_FEATURES)
    )
    return list(zip(*(field.split(size) for field in fields), strict=True))


def scoring(twin: Any, problem: Problem, setup: Setup, windows: int, peers: Peers) -> Callable[[], None]:
    batches = _microbatches(problem, windows // peers.count, setup.microbatch)

    def run() -> None:
        with torch.inference_mode():
            for batch in batches:
                twin.residuals(*batch)

    twin.eval()
    return run


def training(twin: Any, problem: Problem, setup: Setup, windows: int, peers: Peers) -> Callable[[], None]:
    train, parameters = problem.config.train, [each for each in twin.parameters() if each.requires_grad]
    batches = _microbatches(problem, train.batch_size // peers.count, setup.microbatch)
    kind = (
        functools.partial(torch.optim.SGD, momentum=train.momentum)
        if train.optimizer == "sgd"
        else torch.optim.Adam
    )
    optimizer = kind(parameters, train.learning_rate, weight_decay=train.weight_decay, fused=setup.tuned)

    def run() -> None:
        for _ in range(windows // train.batch_size):
            optimizer.zero_grad()
            for batch in batches:
                (twin.loss(*batch) * (len(batch[0]) / train.batch_size)).backward()
            if peers.count > 1:
                peers.add_up(parameters)
            optimizer.step()

    return run


TASKS = {"scoring": scoring, "training": training}


def _serve(connection: Any, threads: int, peers: Peers) -> None:
    """Takes a `Problem` with its shared gradients, then runs each `(task, setup, windows)` that follows."""
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # As XLA does.
    while message := connection.recv():
        if isinstance(message[0], Problem):
            problem, peers, works = message[0], peers._replace(gradients=message[1]), {}
        else:
            task, setup, windows = message
            use_one_dnn(setup.one_dnn)
            if works.get(setup.tuned, [None])[0] != message:  # One twin of each kind is kept.
                works[setup.tuned] = (
                    message,
                    TASKS[task](twin_of(problem, setup), problem, setup, windows, peers),
                )
            works[setup.tuned][1]()
        connection.send(None)


class Opponents:
    """The running processes. `teams[setup.processes]` has a connection to each of a setup's."""

    def __init__(self, teams: Sequence[Sequence[Any]]) -> None:
        self.teams = teams

    def take(self, problem: Problem, parameters: int) -> None:
        gradients = torch.empty(len(self.teams[True]), parameters).share_memory_()
        for team in self.teams:
            self._ask(team, (problem, gradients))

    def run(self, task: str, setup: Setup, windows: int) -> None:
        self._ask(self.teams[setup.processes], (task, setup, windows))

    @staticmethod
    def _ask(team: Sequence[Any], message: Any) -> None:
        for connection in team:
            connection.send(message)
        for connection in team:
            connection.recv()


@contextlib.contextmanager
def started(cores: int) -> Iterator[Opponents]:
    context, processes = multiprocessing.get_context("spawn"), []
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
