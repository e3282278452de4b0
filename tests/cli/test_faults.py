"""Faults of the machine give one message, and harm no earlier output."""

import errno
import os
import resource
import signal
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import jaxtsad
from jaxtsad.cli import streaming


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_stdout(here):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "jaxtsad", "evaluate", "scores.csv", "--labels", "test.csv", "-q"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "error: cannot write to stdout: No space left on device\n")


@pytest.mark.parametrize("option", ["--out", "--events", "--report"])
def test_a_full_disk_keeps_the_earlier_file(run, here, tmp_path, option):
    (earlier := tmp_path / "earlier.csv").write_text("kept")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    run("score", "model", "test.csv", "--report", tmp_path / "warm")  # So that no cache is written below.
    (tmp_path / "warm").unlink()
    resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
    try:
        stderr = run("score", "model", "test.csv", "-q", option, earlier, code=2).stderr
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert stderr == f"error: cannot write {earlier}: File too large\n"
    assert earlier.read_text() == "kept" and list(tmp_path.iterdir()) == [earlier]


@pytest.mark.parametrize("allocate", [np.ones, jnp.ones])
def test_too_little_memory(run, here, monkeypatch, allocate):
    monkeypatch.setattr(jaxtsad.Detector, "score", lambda *_, **__: np.asarray(allocate((2**24, 2**24))))
    stderr = run("score", "model", "test.csv", "-q", code=1).stderr
    assert stderr.startswith("error: not enough memory") and stderr.count("\n") == 1


def test_a_stream_does_not_count_rows_that_it_could_not_print(run, here, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    lines, state = (here / "test.csv").read_text().splitlines(keepends=True), tmp_path / "state"
    run("stream", "model", "--state", state, stdin="".join(lines[:50]))
    before = state.read_bytes()
    monkeypatch.setattr(streaming, "_print_rows", full)
    assert "No space" in run("stream", "model", "--state", state, stdin="".join(lines[50:]), code=2).stderr
    assert state.read_bytes() == before
