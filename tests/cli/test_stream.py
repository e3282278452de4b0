import json
import signal

import numpy as np
import pandas as pd
import pytest

from jaxtsad.cli import streaming


@pytest.fixture
def lines(here):
    return (here / "test.csv").read_text().splitlines(keepends=True)


def assert_batch_scores(*results):
    rows = pd.DataFrame(json.loads(line) for result in results for line in result.stdout.splitlines())
    batch = pd.read_csv("scores.csv")
    assert list(rows) == ["row", "time", "score", "threshold", "flag", "leading_channels"]
    assert rows.row.tolist() == list(range(200)) and rows.time.tolist() == batch.time.tolist()
    np.testing.assert_allclose(rows.score, batch.score, rtol=1e-3)
    assert rows.flag.tolist() == batch.flag.tolist() and rows.leading_channels[105][0] == "b"


def test_a_malformed_line_is_reported_and_the_stream_goes_on(run, lines):
    result = run("stream", "model", stdin="".join([*lines[:50], "1,2\n", *lines[50:]]))
    assert_batch_scores(result)
    assert "line 51: 2 cells where 5 are expected" in result.stderr


def test_state_carries_a_stream_over_a_restart(run, lines, tmp_path):
    command = ["stream", "model", "--state", tmp_path / "state"]
    first = run(*command, stdin="".join(lines[:78]))
    assert_batch_scores(first, run(*command, "--flush", stdin="".join([lines[0], *lines[78:]])))


def test_sigterm_saves_the_state_and_takes_no_half_line(run, lines, tmp_path, monkeypatch):
    def stop_while_printing(*arguments, print_rows=streaming._print_rows):
        signal.raise_signal(signal.SIGTERM)
        print_rows(*arguments)

    command, usual = ["stream", "model", "--state", tmp_path / "state"], signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as patch:
        patch.setattr(streaming, "_print_rows", stop_while_printing)
        first = run(*command, stdin="".join(lines[:78]) + "2024-01-01 07:57:00,0.1,0.2,7,")
    assert signal.getsignal(signal.SIGTERM) == usual
    assert_batch_scores(first, run(*command, "--flush", stdin="".join([lines[0], *lines[78:]])))


def test_a_closed_pipe_ends_it_quietly(run, lines, monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr(streaming, "_print_rows", closed)
    assert run("stream", "model", "--quiet", stdin="".join(lines)).stderr == ""


@pytest.mark.usefixtures("here")
def test_input_that_never_fits_is_an_error(run):
    assert "model expects 3" in run("stream", "model", stdin="1.5,2\n3.5,4\n", code=2).stderr


def test_a_restart_remembers_the_header_and_leaves_out_rows_that_come_again(run, here, tmp_path):
    frame = pd.read_csv("test.csv")[["b", "label", "still", "time", "a"]]
    lines, command = (
        frame.to_csv(index=False).splitlines(True),
        ["stream", "model", "--state", tmp_path / "s"],
    )
    first = run(*command, stdin="".join(lines[:78]))
    second = run(*command, "--flush", stdin="".join(lines[60:]))
    assert_batch_scores(first, second)
    assert "rows from 2024-01-01 07:39:00 on were taken before the restart" in second.stderr


def test_events_open_and_close_over_a_restart_as_those_of_score(run, lines, tmp_path):
    scored = run("score", "model", "test.csv", "--events", tmp_path / "events.json")
    assert "severity" in scored.stderr
    command = ["stream", "model", "--events", "--state", tmp_path / "state"]
    printed = run(*command, stdin="".join(lines[:115])).stdout
    printed += run(*command, "--flush", stdin="".join(lines[115:])).stdout
    changes = pd.DataFrame(record for record in map(json.loads, printed.splitlines()) if "event" in record)
    closed, events = (
        changes[changes.event == "closed"],
        pd.DataFrame(json.loads((tmp_path / "events.json").read_text())),
    )
    assert len(events) and set(closed.id) <= set(changes.id[changes.event == "open"])
    for name in ("start", "end", "peak", "start_time", "kind", "leading_channels"):
        assert closed[name].tolist() == events[name].tolist()
