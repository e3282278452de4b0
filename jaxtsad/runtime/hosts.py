"""Keeping the hosts of a pod in agreement. With one host, nothing here costs anything.

Hosts talk in one way only, `exchange`. So a host that fails can send its error in place of whatever the
others expect next, and all stop together, where they would otherwise wait for it.
"""

import collections
import contextlib
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxtsad.errors import InputError, TrainingError
from jaxtsad.runtime.sharding import SPLIT, device_mesh, place
from jaxtsad_kernels import winners

_HEARTBEAT_SECONDS = 30  # How long the others outlive a host that was killed.
_SHORT_MESSAGE = 64
# The variables that give a process its number on its node, and how many processes the node has.
_LAUNCHERS = {
    "LOCAL_RANK": "LOCAL_WORLD_SIZE",
    "OMPI_COMM_WORLD_LOCAL_RANK": "OMPI_COMM_WORLD_LOCAL_SIZE",
    "SLURM_LOCALID": "SLURM_STEP_TASKS_PER_NODE",
}


def join_pod() -> None:
    """Joins the other hosts. Call it before any other use of JAX.

    JAX finds them on Cloud TPU, Slurm, Open MPI and Kubernetes. Elsewhere, set `JAX_COORDINATOR_ADDRESS`
    (host 0's name and a free port), `JAX_NUM_PROCESSES` and `JAX_PROCESS_ID`.

    Examples:
        >>> from jaxtsad.runtime.hosts import join_pod
        >>> if "JAX_COORDINATOR_ADDRESS" in os.environ:
        ...     join_pod()
    """
    if jax.distributed.is_initialized():
        return
    count, number = os.environ.get("JAX_NUM_PROCESSES"), os.environ.get("JAX_PROCESS_ID")
    described = bool(count or number)  # Then JAX must not ask a cloud's servers, and assigns no GPU either.
    try:
        jax.distributed.initialize(
            num_processes=int(count) if count else None,
            process_id=int(number) if number else None,
            local_device_ids=_own_gpu() if described else None,
            cluster_detection_method="deactivate" if described else None,
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        )
    except (ValueError, IndexError) as error:
        raise InputError(
            f"cannot join a pod ({str(error).rstrip('.')}): set JAX_COORDINATOR_ADDRESS to HOST:PORT, "
            "JAX_NUM_PROCESSES and JAX_PROCESS_ID"
        ) from error
    _connect()


def _connect() -> None:
    """CPUs connect at their first exchange, and allow it only 30 seconds. It carries host 0's kernels."""
    with stdout_to_stderr():
        winners.agree_on(exchange(winners.recorded())[0])
        # An exchange waits only for a host's first device. This sum connects all, and waits for each.
        place(np.zeros(jax.device_count()), device_mesh(), SPLIT).sum().block_until_ready()


def _own_gpu() -> int | None:
    """This process's GPU, if a launcher started several on a node and left them all its GPUs."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", os.environ.get("ROCR_VISIBLE_DEVICES"))
    if os.environ.get("JAX_LOCAL_DEVICE_IDS") or (visible is not None and "," not in visible):
        return None
    for rank, size in _LAUNCHERS.items():
        on_node = re.match(r"\d+", os.environ.get(size, ""))  # Slurm writes 8(x4) for four nodes of eight.
        if rank in os.environ and on_node and int(on_node[0]) > 1:
            return int(os.environ[rank])
    return None


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """For a block in which a new set of CPU devices first exchanges, which they announce on stdout."""
    stdout = os.dup(1)
    try:
        os.dup2(2, 1)
        yield
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)


def is_lead_host() -> bool:
    """Whether this is host 0, which writes what the hosts have in common."""
    return jax.process_index() == 0


def exchange(value: Any = None) -> list[Any]:
    """Every host's JSON `value`, in order. All hosts must call it together."""
    if jax.process_count() == 1:
        return [value]
    messages = _gather({"value": value})
    if error := _first_error(messages):
        raise error
    return [message["value"] for message in messages]


@contextlib.contextmanager
def together() -> Iterator[None]:
    """A block that fails on all hosts if it fails on one: with the same `InputError`, if that is the cause.

    Inside it, an `exchange` must come between anything that one host can fail at and the next program that
    runs on all.
    """
    try:
        yield
    except Exception as error:
        # After a fault of the runtime, such as a lost host, nobody may be listening.
        silent = hasattr(error, "known_to_all_hosts") or isinstance(error, jax.errors.JaxRuntimeError)
        if silent or jax.process_count() == 1:
            raise
        ours = isinstance(error, InputError | TrainingError)
        text = str(error) if ours else f"{type(error).__name__}: {error}"
        common = _first_error(_gather({"error": text, "input": isinstance(error, InputError)}))
        if ours and common:
            raise common from error
        vars(error)["known_to_all_hosts"] = True
        raise
    exchange()


def check_same(describe: Callable[[], Mapping[str, Any]]) -> None:
    """Raises `InputError` on all hosts unless `describe` gives the same JSON values, by name, on each."""
    if jax.process_count() == 1:
        return
    first, *others = exchange(dict(describe()))
    for number, own in enumerate(others, 1):
        if changed := [name for name in first | own if first.get(name) != own.get(name)]:
            raise InputError(
                f"host {number} and host 0 differ in their {', '.join(changed[:5])}: "
                "give every host the same input, settings and seed"
            )


def _gather(message: dict[str, Any]) -> list[dict[str, Any]]:
    if len(set(collections.Counter(device.process_index for device in jax.devices()).values())) > 1:
        raise InputError("the hosts have different numbers of devices: give each the same number")
    text = json.dumps(message, default=str).encode()

    def round_of(size: int, body: bytes) -> list[bytes]:
        padded = np.frombuffer(body.ljust(size), np.uint8)
        return [row.tobytes() for row in multihost_utils.process_allgather(padded)]

    # The first round has one size, whatever is said. A longer message sends only its length there.
    short = text if len(text) <= _SHORT_MESSAGE else b"%d" % len(text)
    messages = [json.loads(row) for row in round_of(_SHORT_MESSAGE, short)]
    if lengths := [length for length in messages if isinstance(length, int)]:
        messages = [json.loads(row) for row in round_of(2 ** max(lengths).bit_length(), text)]
    return messages


def _first_error(messages: list[dict[str, Any]]) -> Exception | None:
    for number, message in enumerate(messages):
        if "error" in message:
            where = "" if all(other == message for other in messages) else f"on host {number}: "
            error = (InputError if message["input"] else TrainingError)(where + message["error"])
            vars(error)["known_to_all_hosts"] = True
            return error
    return None
