"""Calls an exported scorer as `docs/integration.md` says, in a process that cannot import jaxtsad."""

import subprocess
import sys

import numpy as np

CALLER = """
import json, sys, zipfile
sys.modules["jaxtsad"] = sys.modules["jaxtsad_kernels"] = None
import jax, numpy as np

archive = zipfile.ZipFile("scorer.zip")
about = json.loads(archive.read("about.json"))
files = [bytearray(archive.read(name)) for name in ("score", "init", "step")]
score, init, step = (jax.export.deserialize(file).call for file in files)
inputs, time, size = [np.load("values.npy")], about["clock"], about["step_rows"]
if time["dated"]:
    nanoseconds = np.load("times.npy").astype("datetime64[ns]").astype(np.int64)
    position = np.rint((nanoseconds - time["origin"]) / time["interval"])
    inputs.append(np.stack([position, nanoseconds // 60_000_000_000], -1).astype(np.int32))
np.savez("whole.npz", **score(*inputs))

state, parts, rows = init(), [], len(inputs[0])
for first in range(0, rows, size):
    chunk = [np.resize(field[first : first + size], (size, field.shape[1])) for field in inputs]
    state, out = step(state, *chunk, np.int32(min(size, rows - first)), first + size >= rows)
    parts.append({name: np.asarray(part)[np.asarray(out["valid"])] for name, part in out.items()})
np.savez("steps.npz", **jax.tree.map(lambda *part: np.concatenate(part), *parts))
"""


def call_exported(folder, values, times=None):
    """The outputs of the folder's `scorer.zip`: for the whole series, and step by step."""
    np.save(folder / "values.npy", values)
    if times is not None:
        np.save(folder / "times.npy", times)
    subprocess.run([sys.executable, "-c", CALLER], cwd=folder, check=True)
    return [dict(np.load(folder / name)) for name in ("whole.npz", "steps.npz")]
