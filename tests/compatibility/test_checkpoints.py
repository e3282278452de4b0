"""Runs that release 1 began on two devices, and that SIGTERM stopped, end as release 1 ended them."""

import dataclasses
import shutil

import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxtsad
from tests.compatibility.record import FIXTURES
from tests.toy import TOY

ONESTEP = {"window": 4, "model.width": 4, "model.blocks": 1, "train.steps": 100, "train.validate_every": 50}


@pytest.fixture
def runs(tmp_path):
    return shutil.copytree(FIXTURES / "checkpoints-v1", tmp_path / "runs")


@pytest.fixture(scope="module")
def expected():
    with np.load(FIXTURES / "checkpoints-v1" / "expected.npz") as saved:
        return dict(saved)


@pytest.mark.xdist_group("onestep")
def test_the_default_method_resumes(runs, expected, caplog):
    config = jaxtsad.get_config("onestep", overrides=ONESTEP | {"score.stride": 2})
    with caplog.at_level("INFO", "jaxtsad"):
        detector = jaxtsad.fit(expected["train"], config=config, checkpoint_dir=runs / "onestep", resume=True)
    assert "from step 50" in caplog.text
    np.testing.assert_allclose(ravel_pytree(detector.params)[0], expected["onestep"], atol=1e-4)
    np.testing.assert_allclose(detector.score(expected["train"][:60]).scores, expected["scores"], rtol=5e-3)


def test_a_fleet_resumes_in_its_second_phase_though_its_preset_has_moved_on(runs, expected, caplog):
    def later_preset(config):
        TOY.presets["fast"](config)
        config.train.learning_rate, config.model.gain = 0.5, 2.0

    later = dataclasses.replace(TOY, presets={"fast": later_preset}, earlier_values={"model.gain": 1.0})
    trains = [expected["train"][first:] for first in (0, 50, 100)]
    options = {"method": later, "checkpoint_dir": runs / "fleet", "resume": True}
    with pytest.raises(jaxtsad.InputError, match=r"another model\.gain$"):
        jaxtsad.fit_fleet(trains, config=jaxtsad.get_config(later, overrides={"model.gain": 3}), **options)
    for step in (20, 40):  # The second time, from the new format.
        with caplog.at_level("INFO", "jaxtsad"):
            fleet = jaxtsad.fit_fleet(trains, **options)
        assert f"resuming all from step {step}" in caplog.text and fleet[0].config.model.gain == 1
        weights = [ravel_pytree(member.params)[0] for member in fleet]
        np.testing.assert_allclose(weights, expected["fleet"], atol=1e-4)
    assert not (runs / "fleet" / "steps").exists()
