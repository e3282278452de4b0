import pathlib

import pytest

import jaxtsad
from jaxtsad.methods.configs import load_config_file, with_overrides
from jaxtsad.methods.registry import METHODS

CONFIGS = pathlib.Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize("preset", ["fast", "paper"])
@pytest.mark.parametrize("method", METHODS)
def test_presets_are_valid_and_locked(method, preset):
    config = jaxtsad.get_config(method, preset)
    assert (config.method, config.preset) == (method, preset)
    with pytest.raises(AttributeError):
        config.train.stepz = 1


def test_every_config_file_loads_as_its_folders_method():
    files = list(CONFIGS.glob("*/*.py"))
    assert files
    assert [load_config_file(file).method for file in files] == [file.parent.name for file in files]


def test_text_from_a_command_line_takes_the_settings_type():
    text = {"train.steps": "1e3", "model.spatial": "False", "threshold.q": "0.1", "score.smoothing": "(3, 9)"}
    config = with_overrides(jaxtsad.get_config("d3r"), text)
    assert [config[key] for key in text] == [1000, False, 0.1, (3, 9)]
    assert type(config.train.steps) is int


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"train.stepz": 5}, "did you mean 'train.steps'"),
        ({"train.steps": "many"}, "train.steps must be a whole number, not 'many'"),
        ({"train.steps": 1.5}, "whole number"),
        ({"train.steps": True}, "whole number"),
        ({"train.steps": 10**12}, "at most"),
        ({"train.learning_rate": float("nan")}, "finite number"),
        ({"train.batch_size": 0}, "train.batch_size must be at least 1"),
        ({"model.dropout": 1.0}, "below 1"),
        ({"model.spatial": "perhaps"}, "true or false"),
        ({"threshold.kind": "magic"}, "one of spot"),
        ({"data.start": "soon"}, "a date"),
        ({"score.stride": 65}, "at most window"),
        ({"score.noise_step": 1001}, "at most model.diffusion_steps"),
        ({"method": "ddmt"}, "--method"),
    ],
)
def test_a_bad_setting_is_named(overrides, message):
    with pytest.raises(jaxtsad.InputError, match=message):
        jaxtsad.get_config("d3r", overrides=overrides)


def test_a_config_edited_by_hand_is_checked_before_any_work():
    config = jaxtsad.get_config("d3r")
    config.train.learning_rate = -1.0
    with pytest.raises(jaxtsad.InputError, match="learning_rate must be above 0"):
        jaxtsad.fit("never-read.csv", config=config)


def test_mistyped_names_get_the_nearest():
    with pytest.raises(jaxtsad.InputError, match="did you mean 'imdiffusion'"):
        jaxtsad.get_config("imdifusion")
    with pytest.raises(jaxtsad.InputError, match="did you mean 'paper'"):
        jaxtsad.get_config("d3r", "papers")


@pytest.mark.parametrize(
    ("text", "message"), [(None, "no such"), ("x = 1", "no get_config"), ("def", "syntax")]
)
def test_a_bad_config_file_is_named(tmp_path, text, message):
    if text:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(jaxtsad.InputError, match=f"mine.py.*{message}"):
        load_config_file(tmp_path / "mine.py")


def test_a_forced_kernel_that_cannot_run_here_is_refused():
    config = jaxtsad.get_config("d3r", overrides={"compute.kernels": "mosaic_tpu"})
    with pytest.raises(jaxtsad.InputError, match="needs the platform tpu"):
        jaxtsad.fit("never-read.csv", config=config)
