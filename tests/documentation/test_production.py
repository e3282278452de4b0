"""Runs the commands of `docs/production.md`, and checks what the page says of their results."""

import json
import pathlib
import re

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import jaxtsad
from jaxtsad.cli import app

PAGE = (pathlib.Path(__file__).parents[2] / "docs" / "production.md").read_text()
DAY = 288
MONDAY, TUESDAY = 7 * DAY, 8 * DAY


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def write_files():
    row, noise = np.arange(9 * DAY), np.random.default_rng(0).normal(size=(3, 9 * DAY))
    cycle = np.sin(2 * np.pi * row / DAY)
    rows = pd.DataFrame({"time": pd.date_range("2024-03-04", periods=len(row), freq="5min")})
    rows["sales"], rows["latency"] = 1000 + 300 * cycle + 15 * noise[0], 120 + 4 * noise[1]
    rows["cpu"], rows["errors"] = 40 + 10 * cycle + 1.5 * noise[2], 0.0
    changes = [
        ("latency", 2 * DAY + 110, 45, 200),  # The outage, which is far worse than Monday's fault.
        ("sales", MONDAY + 30, 12, 900),
        ("errors", MONDAY + 90, 2, 0.3),
        ("cpu", MONDAY + 160, 10, 30),
        ("latency", TUESDAY - 10, 30, 60),
        ("cpu", TUESDAY + 100, 10, 30),
        ("sales", TUESDAY + 200, 12, -200),
    ]
    for channel, first, count, change in changes:
        rows.loc[first : first + count - 1, channel] += change
    spans = {"history": (0, MONDAY), "monday": (MONDAY, TUESDAY), "tuesday": (TUESDAY, None)}
    for name, span in (spans | {"burst": (MONDAY + 110, MONDAY + 220)}).items():
        rows[slice(*span)].to_csv(f"{name}.csv", index=False)
    for language, name in (("csv", "incidents.csv"), ("toml", "rules.toml")):
        pathlib.Path(name).write_text(*blocks(language))


def changes_in(name):
    records = map(json.loads, pathlib.Path(name).read_text().splitlines())
    return [record for record in records if "event" in record]


def test_the_page_runs_and_tells_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jaxtsad, "use_all_cores", lambda: None, raising=False)
    for name in ("enable_cache", "compile_quickly"):
        monkeypatch.setattr(f"jaxtsad.runtime.compilation.{name}", lambda: None)
    write_files()
    for line in "".join(blocks("bash")).splitlines():
        command, source, target = re.fullmatch(r"jaxtsad (.*?)(?: < (\S+) > (\S+))?", line).groups()
        stdin = source and pathlib.Path(source).read_text()
        result = CliRunner().invoke(app, command.split(), input=stdin, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        if target:
            pathlib.Path(target).write_text(result.stdout)

    opened = [change for change in changes_in("monday.jsonl") if change["event"] == "open"]
    assert [change["leading_channels"][0] for change in opened] == ["sales", "errors", "cpu", "latency"]
    assert pd.read_csv("events.csv")["leading_channels"].tolist() == ["cpu", "latency"]
    tuesday = changes_in("tuesday.jsonl")
    (fault,) = [change for change in tuesday if change["id"] == opened[-1]["id"]]
    assert (fault["event"], fault["start"], fault["status"]) == ("closed", opened[-1]["start"], "recovered")
    assert DAY + 19 <= fault["end"] <= DAY + 24
    (drop,) = [change for change in tuesday if change["event"] == "open"]
    assert (drop["leading_channels"][0], drop["direction"]) == ("sales", "down")
    assert jaxtsad.load("model").rules["errors"] == {"least_change": 1}
