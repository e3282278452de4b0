"""SIGKILL at awkward moments. Each life of the run resumes from what the last one left."""

import pathlib
import signal
import subprocess
import sys

import jaxtsad
from tests.toy import TOY, assert_same_tree, fit_toy, waves

SETTINGS = {"train.steps": 240}
# The process kills itself at the n-th time that a matching path is renamed or removed, just before the act.
LIFE = f"""
import os, signal, sys
from tests.toy import fit_toy, waves

folder, event, part, left = sys.argv[1], sys.argv[2], sys.argv[3], [int(sys.argv[4])]

def audit(name, arguments):
    if name == event and part in str(arguments[0]):
        left[0] -= 1
        if left[0] == 0:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(audit)
fit_toy(waves(600), {SETTINGS}, checkpoint_dir=folder + "/checkpoints", resume=True).save(folder)
"""
MOMENTS = [
    ("os.rename", "run.json", 2),  # Before any checkpoint is whole.
    ("os.rmdir", "", 2),  # While an old checkpoint is half deleted.
    ("os.rename", "run.json", 20),  # During a save in the second phase.
    ("os.rename", "model.json", 1),  # While the finished model is saved.
]


def test_a_killed_fit_resumes_to_the_same_parameters(tmp_path):
    def live(*moment):
        command = [sys.executable, "-c", LIFE, str(tmp_path), *map(str, moment)]
        return subprocess.run(command, cwd=pathlib.Path(__file__).parents[2], timeout=600).returncode

    assert [live(*moment) for moment in MOMENTS] == [-signal.SIGKILL] * len(MOMENTS)
    fit_toy(waves(600), SETTINGS, checkpoint_dir=tmp_path / "checkpoints", resume=True).save(tmp_path)
    assert_same_tree(jaxtsad.load(tmp_path, TOY).params, fit_toy(waves(600), SETTINGS).params)
