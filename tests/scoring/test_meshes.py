import os
import pathlib
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("check", "devices"),
    [
        ("relays", 4),
        ("meshes toy", 4),
        pytest.param("steered", 4, marks=pytest.mark.slow),
        pytest.param("meshes onestep", 4, marks=pytest.mark.slow),
        pytest.param("million_rows", 64, marks=pytest.mark.slow),
    ],
)
def test_devices_share_a_series_and_give_one_devices_scores(check, devices):
    subprocess.run(
        [sys.executable, "-m", "tests.scoring.on_devices", *check.split()],
        cwd=pathlib.Path(__file__).parents[2],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)},
        check=True,
        timeout=900,
    )
