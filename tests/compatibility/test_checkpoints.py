"""Runs that a release began, and that SIGTERM stopped, end as it ended them. Release 1 had two devices."""

import dataclasses
import shutil

import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxtsad
from tests.compatibility.record import FIXTURES, ONESTEP
from tests.compatibility.record_resumable import SMALL
from tests.toy import TOY


def saved_runs(version, tmp_path):
    runs = shutil.copytree(FIXTURES / f"checkpoints-v{version}", tmp_path / "runs")
    with np.load(runs / "expected.npz") as expected:
        return runs, dict(expected)


@pytest.mark.xdist_group("onestep")
@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_default_method_resumes(version, tmp_path, caplog):
    (runs, expected), config = saved_runs(version, tmp_path), jaxtsad.get_config("onestep", overrides=ONESTEP)
    with caplog.at_level("INFO", "jaxtsad"):
        detector = jaxtsad.fit(expected["train"], config=config, checkpoint_dir=runs / "onestep", resume=True)
    assert "from step 50" in caplog.text
    np.testing.assert_allclose(ravel_pytree(detector.params)[0], expected["onestep"], atol=1e-4)
    np.testing.assert_allclose(detector.score(expected["train"][:60]).scores, expected["scores"], rtol=5e-3)


@pytest.mark.xdist_group("ddmt")
def test_a_paper_s_run_keeps_the_preset_that_it_began_with(tmp_path):
    runs, expected = saved_runs("2-ddmt", tmp_path)
    options = {"method": "ddmt", "overrides": SMALL, "checkpoint_dir": runs / "run", "resume": True}
    detector = jaxtsad.fit(expected["train"], **options)
    preset, kept = jaxtsad.get_config("ddmt"), detector.config
    assert [preset[key] != kept[key] for key in ("model.instance_norm", "train.batch_size")] == [True, True]
    np.testing.assert_allclose(detector.score(expected["train"][:60]).scores, expected["scores"], rtol=5e-3)


def test_a_fleet_resumes_in_its_second_phase_though_its_preset_has_moved_on(tmp_path, caplog):
    runs, expected = saved_runs(1, tmp_path)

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
