"""The import paths and the benchmark commands of earlier releases still work."""

import importlib
import pathlib
import pickle
import pkgutil
import re
import subprocess
import sys

import pytest

import benchmarks
import jaxtsad
from jaxtsad.moved import MOVED

ROOT = pathlib.Path(__file__).parents[2]
# For each module of releases 1 and 2 that is kept: its public names, as those releases' own code listed them.
RELEASED = {
    line.split()[0]: line.split()[1:]
    for line in (pathlib.Path(__file__).parent / "released_names.txt").read_text().splitlines()
}


def test_each_released_module_imports_with_its_public_names():
    pytest.importorskip("sklearn")
    for module, names in RELEASED.items():
        found = importlib.import_module(module)
        assert [name for name in names if not hasattr(found, name)] == [], module
        for name in set(names) & set(jaxtsad.__all__):
            assert getattr(found, name) is getattr(jaxtsad, name)


def test_each_moved_name_is_the_one_in_its_new_place():
    for old, new in MOVED.items():
        was, now = (pkgutil.resolve_name(f"jaxtsad.{path}") for path in (old, new))
        assert was is now if ":" in old else was.__spec__.origin == now.__spec__.origin


def test_an_old_path_works_in_every_form_of_import():
    names = {}
    exec(
        "from jaxtsad.arrivals import *\nfrom jaxtsad import hosts\nimport jaxtsad.data.reading.dates", names
    )
    assert names["Arrivals"].__name__ == "Deduplicator" and callable(names["hosts"].join_pod)
    assert jaxtsad.data.reading.read_series is jaxtsad.read_series
    assert pickle.loads(b"cjaxtsad.detector\nDetector\n.") is jaxtsad.Detector
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("jaxtsad.saving.nothing")
    assert not hasattr(jaxtsad, "nothing") and not hasattr(names["hosts"], "nothing")


def test_an_old_benchmark_command_runs():
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.tables", "--help"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0 and "--page" in done.stdout
    assert all(importlib.util.find_spec(f"benchmarks.{old}") for old in benchmarks.MOVED)


def test_the_project_uses_no_old_path():
    old = [f"jaxtsad.{path}" for path in MOVED if ":" not in path]
    old += [f"benchmarks.{path}" for path in benchmarks.MOVED]
    pattern = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, old))})\b")
    folders = ("jaxtsad", "benchmarks", "configs", "docs", "examples", "notebooks", "tests", ".ci")
    files = [
        file for folder in folders for file in (ROOT / folder).rglob("*") if file.name != "test_imports.py"
    ]
    for file in (file for file in files if file.suffix in (".py", ".md", ".ipynb")):
        text = re.sub(r"from (\S+) import (\w+)", r"\1.\2", file.read_text())
        assert not pattern.findall(text), file
