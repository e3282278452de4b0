import io
import json
import pathlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.cli.running import is_short
from tests.cli.conftest import SETTINGS

pytestmark = pytest.mark.usefixtures("here")


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_scores_are_those_of_the_python_interface(frame):
    written, result = pd.read_csv("scores.csv"), jaxtsad.load("model").score(frame[400:])
    assert list(written) == ["time", "score", "flag"]
    assert written.time.equals(pd.read_csv("test.csv").time)
    np.testing.assert_allclose(written.score, result.scores, rtol=1e-5)
    assert written.flag[100:110].all()


def test_results_go_to_stdout_and_notes_to_stderr(run):
    result = run("score", "model", "test.csv")
    assert result.stdout == pathlib.Path("scores.csv").read_text()
    assert "time in 'time'; labels in 'label'" in result.stderr
    assert run("score", "model", "test.csv", "--quiet").stderr == ""


def test_settings_and_reading_options_when_scoring(run, frame, tmp_path):
    other = frame[400:].iloc[:, ::-1].assign(remark="checked")
    other.to_csv(tmp_path / "other.csv", sep=";", decimal=",", date_format="%d/%m/%Y %H:%M")
    fixed = ["--set", "threshold.kind=fixed", "--set", "threshold.value=1e20"]
    scores = table(run("score", "model", tmp_path / "other.csv", "--dayfirst", *fixed).stdout)
    np.testing.assert_allclose(scores.score, pd.read_csv("scores.csv").score, rtol=1e-4)
    assert not scores.flag.any()


def test_report(run, tmp_path):
    run("score", "model", "test.csv", "--report", tmp_path / "new" / "report.html")
    assert "VUS-PR" in (tmp_path / "new" / "report.html").read_text()


def test_detect_trains_on_the_oldest_rows_and_scores_all(run, frame, tmp_path):
    frame[::-1].to_csv(tmp_path / "all.csv", index=False)
    run("detect", tmp_path / "all.csv", "--train-rows", 400, "--out", tmp_path / "s.csv", *SETTINGS)
    scores = pd.read_csv(tmp_path / "s.csv")
    np.testing.assert_allclose(scores.score[::-1], jaxtsad.load("model").score(frame).scores, rtol=1e-3)
    result = run(
        "evaluate", tmp_path / "s.csv", "--labels", tmp_path / "all.csv", "--skip-rows", 400, "--json"
    )
    expected = jaxtsad.metrics.evaluate(frame.label[400:], scores.score[199::-1], scores.flag[199::-1])
    assert json.loads(result.stdout) == pytest.approx(expected)


def test_fit_takes_several_files_a_config_file_and_resumes(run, frame, tmp_path):
    frame[:200].to_csv(tmp_path / "1.csv", index=False)
    frame[200:400].iloc[:, ::-1].to_csv(tmp_path / "2.csv", index=False)
    config = tmp_path / "tiny.py"
    config.write_text("import jaxtsad\ndef get_config(): return jaxtsad.load('model').config\n")
    command = ["fit", tmp_path / "1.csv", tmp_path / "2.csv", "--out", tmp_path / "m", "--config", config]
    run(*command)
    first = jaxtsad.load(tmp_path / "m")
    assert (first.columns, first.window) == (("a", "b", "still"), jaxtsad.load("model").window)
    run(*command, "--resume")
    assert jaxtsad.load(tmp_path / "m").threshold == pytest.approx(first.threshold)
    assert "leave out --method" in run(*command, "--method", "ddmt", code=2).stderr


def test_evaluate_prints_a_table(run):
    assert "VUS-PR" in run("evaluate", "scores.csv", "--labels", "test.csv").stdout


def test_export(run, tmp_path):
    import jax

    run("export", "model", "--out", tmp_path / "f.bin", "--platform", "cpu")
    assert jax.export.deserialize(bytearray((tmp_path / "f.bin").read_bytes())).platforms == ("cpu",)


def test_datasets_are_listed(run, tmp_path):
    assert "smd " in run("datasets", "--data-dir", tmp_path).stdout
    assert "by hand" in run("datasets", "swat", "--data-dir", tmp_path, code=2).stderr


def test_demo(run, tmp_path):
    result = run("demo", "--out", tmp_path, *SETTINGS, "--set", "train.steps=50")
    assert "events in the next" in result.stdout and "VUS-PR" in result.stdout
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert "sensor_1" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.csv --out m", "absent.csv: no such file"),
        ("fit text.csv --out m", "line 2, column 'host': 'web' is not a number"),
        ("fit train.csv --out m --set train.stepz=5", "did you mean 'train.steps'?"),
        ("fit train.csv --out m --set train.steps", "KEY=VALUE"),
        ("fit train.csv --out m --method d3", "did you mean 'd3r'?"),
        ("fit train.csv --out .", "something other than a jaxtsad model"),
        ("score model two.csv", "has 2 channels, and the model expects 3"),
        ("score model text.csv", "lacks 2 columns of the model, 'b', 'still'"),
        ("score absent test.csv", "no such model folder"),
        ("score model test.csv --out ./test.csv", "it is an input"),
        ("score model test.csv --out model/model.json", "it is an input"),
        ("score model test.csv --out x --report x", "two results"),
        ("score model test.csv --out model", "it is a folder"),
        ("detect test.csv --train-rows 100 --out test.csv/s.csv", "not a folder that can be written to"),
        ("detect test.csv --train-rows 900", "from 1 to the 200 rows"),
        ("evaluate scores.csv --labels train.csv", "400 labels for 200 rows"),
        ("evaluate test.csv --labels test.csv", "unknown column 'score'"),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(run, here, command, message):
    (here / "text.csv").write_text("a,host\n1,web\n2,mail\n")
    (here / "two.csv").write_text("1.5,2.5\n3.5,4.5\n")
    before = {path: path.stat().st_mtime_ns for path in here.rglob("*")}
    result = run(*command.split(), "--quiet", code=2)
    (line,) = result.stderr.splitlines()
    assert line.startswith("error: ") and message in line and result.stdout == ""
    assert {path: path.stat().st_mtime_ns for path in here.rglob("*")} == before


def test_failed_training_exits_with_1(run, monkeypatch):
    def fit(*_, **__):
        raise jaxtsad.TrainingError("the loss is not finite")

    monkeypatch.setattr(jaxtsad, "fit", fit, raising=False)
    assert run("fit", "train.csv", "--out", "m", "-q", code=1).stderr == "error: the loss is not finite\n"


def test_help_imports_neither_jax_nor_pandas():
    command = [sys.executable, "-X", "importtime", "-m", "jaxtsad", "fit", "--help"]
    done = subprocess.run(
        command, cwd=pathlib.Path(__file__).parents[2], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--resume" in done.stdout and "typer" in imported and not imported & {"jax", "pandas"}


def test_only_an_untrained_model_of_one_short_series_stays_on_one_device(tmp_path):
    small, large, default = pathlib.Path("test.csv"), tmp_path / "large.npy", jaxtsad.get_config("onestep")
    with large.open("wb") as file:
        file.truncate(2**29)
    assert is_short(default, [small], entities=False)
    others = (default, [large], False), (default, [small], True), (jaxtsad.get_config("d3r"), [small], False)
    assert not any(is_short(*other) for other in others)
