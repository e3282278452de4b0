"""What each host does for `test_shares`: it scores every case, and counts the rows that it handles."""

import contextlib
import io
import json
import pathlib
import sys

import jax
import pandas as pd
from jax.sharding import Mesh

import jaxtsad
from jaxtsad.cli import app
from jaxtsad.io import interpreting
from jaxtsad.methods.registry import METHODS
from jaxtsad.runtime import all_to_all, sharding
from jaxtsad.runtime.hosts import join_pod
from jaxtsad.scoring.driver import Driver

FOLDER = pathlib.Path(sys.argv[1])
counts = {}


def counting(owner, name, key, rows):
    original = getattr(owner, name)

    def counted(*arguments, **options):
        output = original(*arguments, **options)
        counts[key] = counts.get(key, 0) + int(rows(arguments, output))
        return output

    setattr(owner, name, counted)


def main():
    join_pod()
    METHODS["toy"] = "tests.api.shares.test_shares:METHOD"
    counting(interpreting, "_interpret", "read", lambda arguments, _: len(arguments[0]))
    counting(jaxtsad.io.formats.arrays, "read_array", "read", lambda arguments, _: len(arguments[0]))
    counting(Driver, "stack", "sent", lambda _, chunks: chunks.count.sum())
    counting(Driver, "collect", "fetched", lambda _, parts: sum(len(part["scores"]) for part in parts))
    if len(jax.local_devices()) > 1:  # On a real pod, a host's devices need not be neighbours on the mesh.
        sharding.Mesh = lambda devices, axes: Mesh(sorted(devices, key=lambda device: device.id % 2), axes)
        assert all_to_all._positions(all_to_all.device_mesh()).tolist()[0][1] > 1
    outcomes = {}
    for name, arguments in json.loads((FOLDER / "cases.json").read_text()).items():
        counts.clear()
        outputs = ["--out", f"{name}.csv", "--events", f"{name}.jsonl", "--share", "--distributed"]
        with contextlib.chdir(FOLDER), contextlib.redirect_stderr(io.StringIO()) as notes:
            code = app(["score", *arguments, *outputs], standalone_mode=False)
        outcomes[name] = {"code": code or 0, "notes": notes.getvalue(), **counts}
    counts.clear()
    share = jaxtsad.score_share(jaxtsad.load(FOLDER / "toy"), pd.read_csv(FOLDER / "plain.in.csv"))
    outcomes["frame"] = {"scores": share.result.scores.tolist(), "first": share.result.first_row, **counts}
    (FOLDER / f"host{jax.process_index()}.json").write_text(json.dumps(outcomes))


main()
