import json
import pathlib

import pytest

from jaxtsad.methods.registry import METHODS

ROOT = pathlib.Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# Real methods would spend minutes compiling what tests/methods checks already.
CHEAP = f"""
import sys
sys.path.append({str(ROOT)!r})
from jaxtsad.methods.registry import METHODS
METHODS["toy"] = "tests.toy:TOY"
method, methods, overrides = "toy", ["toy"], {{}}
"""


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_with_a_tiny_model(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)
    kept = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert kept and "error" not in {output.output_type for output in kept}
    assert path.stat().st_size < 400_000
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    parameters.source += CHEAP
    nbclient.execute(notebook, cwd=str(tmp_path))
    assert any(cell.get("outputs") for cell in notebook.cells)


def test_the_comparison_names_every_method():
    parameters = {}
    exec("".join(json.loads(NOTEBOOKS[1].read_text())["cells"][1]["source"]), parameters)
    assert parameters["methods"] == list(METHODS)
