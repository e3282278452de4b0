"""Runs every code block of the manual, and every example in the reference, as a reader would."""

import doctest
import os
import pathlib
import pkgutil
import re
import shutil
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxtsad

ROOT = pathlib.Path(__file__).parents[2]
DOCS = ROOT / "docs"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
DATA_LANGUAGES = {"csv", "text", "toml"}
PAGES = {str(path.relative_to(ROOT)): path.read_text() for path in [*ROOT.glob("*.md"), *DOCS.rglob("*.md")]}
# The production page has a test of its own, and the reference's block runs before its examples.
RUN = sorted(
    name
    for name, text in PAGES.items()
    if {language for language, _ in BLOCK.findall(text)} - DATA_LANGUAGES
    and name not in ("docs/production.md", "docs/python.md")
)
NEED_DATA = ("docs/tutorial.md", "docs/datasets.md", "jaxtsad.io.datasets.load_dataset")
PUBLIC = [name for text in PAGES.values() for name in re.findall(r"^::: (\S+)", text, re.MULTILINE)]


def examples_of(name, names=None):
    return doctest.DocTestFinder().find(pkgutil.resolve_name(name), name, globs=names or {})


def test_every_block_is_code_that_runs_here_or_data():
    languages = {language for text in PAGES.values() for language, _ in BLOCK.findall(text)}
    assert languages <= {"bash", "python", *DATA_LANGUAGES}


def test_the_reference_has_every_public_name_with_an_example():
    listed = {name.rpartition(".")[2] for name in PUBLIC}
    assert {*jaxtsad.__all__, *jaxtsad.metrics.__all__} - listed == {"metrics"}
    assert [name for name in PUBLIC if not any(test.examples for test in examples_of(name))] == []


def test_only_the_page_on_upgrading_speaks_of_earlier_releases():
    assert [name for name, text in PAGES.items() if re.search(r"[Rr]eleases? \d", text)] == [
        "docs/upgrading.md"
    ]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A folder with the files that the pages take for granted."""
    folder, noise = tmp_path_factory.mktemp("manual"), np.random.default_rng(0).normal(0, 0.05, (3000, 3))
    rows = pd.DataFrame(
        np.sin(np.arange(3000)[:, None] / [5, 8, 13]) + noise, None, ["flow", "pressure", "heat"]
    )
    rows[:2000].to_csv(folder / "train.csv", index=False)
    rows[2000:].to_csv(folder / "test.csv", index=False)
    jaxtsad.fit(folder / "train.csv").save(folder / "model")
    shutil.copy(ROOT / "tests/oracle/authors/ddmt.pth", folder / "ddmt_checkpoint.pth")
    return folder


@pytest.fixture
def folder(files, tmp_path, name, request, monkeypatch):
    if name in NEED_DATA:
        monkeypatch.setenv("JAXTSAD_DATA", str(data := request.getfixturevalue("data_dir")))
        if not ((data / "skab").is_dir() and (data / "asd").is_dir()):
            pytest.skip("SKAB or ASD is absent, and a test downloads nothing")
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "reader"))


def reader_s_environment():
    """A reader's own compiler settings, and a pod of one host on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return os.environ | {
        "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
        "XLA_FLAGS": "",
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_COORDINATOR_BIND_ADDRESS": address,
        "JAX_NUM_PROCESSES": "1",
        "JAX_PROCESS_ID": "0",
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", RUN)
def test_a_page_s_code_runs(name, folder):
    """Its Python blocks are one script, which runs in the place of the first."""
    blocks, printed = BLOCK.findall(PAGES[name]), ""
    script = "".join(code for language, code in blocks if language == "python")
    for language, code in blocks:
        if code.startswith("make "):  # These targets run this very test, so CI runs them instead.
            targets = re.findall(r"^make (\S+)", code, re.MULTILINE)
            assert all(f"make {target}\n" in (ROOT / ".ci/run").read_text() for target in targets)
        elif language == "bash" or (language == "python" and script.startswith(code)):
            command = ["bash", "-ec", code] if language == "bash" else [sys.executable, "-c", script]
            done = subprocess.run(command, env=reader_s_environment(), capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            printed += done.stdout + done.stderr
        elif language == "text":  # What the page says that they print. Figures may differ by rounding.
            assert set(re.findall(r"[A-Za-z]+|\d+:\d+:\d+", code)) <= set(
                re.findall(r"[A-Za-z]+|[\d:]+", printed)
            )


@pytest.mark.slow
@pytest.mark.xdist_group("reference")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_of_a_public_name_give_what_they_show(name, folder, shared_names):
    runner = doctest.DocTestRunner()
    names = shared_names | {name.rpartition(".")[2]: pkgutil.resolve_name(name)}
    results = [runner.run(test) for test in examples_of(name, names)]
    assert sum(result.failed for result in results) == 0


@pytest.fixture(scope="module")
def shared_names(tmp_path_factory):
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("reference"))
        exec(BLOCK.search(PAGES["docs/python.md"])[2], names)
    return names
