import json
import os
import shutil

import numpy as np
import pytest

import jaxtsad
from jaxtsad.storage import snapshots
from jaxtsad.storage.atomic import replacing
from tests.toy import TOY, assert_same_tree, waves


@pytest.fixture(scope="module")
def saved(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "model"
    toy.save(folder)
    return folder


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "model")


def edit(folder, **changes):
    (folder / "model.json").write_text(json.dumps(json.loads((folder / "model.json").read_text()) | changes))


def test_a_model_is_json_and_one_checkpoint_and_comes_back_whole(toy, copy):
    header = json.loads((copy / "model.json").read_text())
    assert {"format_version", "config", "columns", "scaler", "threshold"} <= set(header)
    assert not [
        file
        for file in copy.rglob("*")
        if file.is_file() and file.read_bytes()[:2] in (b"\x80\x04", b"\x80\x05")
    ]
    loaded, settings = jaxtsad.load(copy, TOY), {"score.stride": 1}
    assert_same_tree(loaded.params, toy.params)
    assert loaded.with_settings(settings).threshold == toy.with_settings(settings).threshold


def test_a_method_of_ones_own_must_be_passed(saved):
    with pytest.raises(jaxtsad.InputError, match="uses the method 'toy'"):
        jaxtsad.load(saved)


def cut_arrays(folder):
    for file in folder.glob("arrays-*/**/d/*"):
        file.write_bytes(file.read_bytes()[:-9])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no such model"),
        (lambda folder: (folder / "model.json").unlink(), "not a jaxtsad model"),
        (lambda folder: (folder / "model.json").write_text('{"format": "jaxtsad'), "cut short"),
        (lambda folder: (folder / "model.json").write_text("[1]"), "another program"),
        (lambda folder: edit(folder, format_version=99), "version 99.*upgrade"),
        (lambda folder: edit(folder, columns=["only"]), "damaged"),
        (lambda folder: shutil.rmtree(next(folder.glob("arrays-*"))), "damaged"),
        (cut_arrays, "damaged"),
    ],
)
def test_a_bad_model_folder_is_refused(copy, damage, message):
    damage(copy)
    with pytest.raises(jaxtsad.InputError, match=message):
        jaxtsad.load(copy, TOY)


def test_a_failed_save_leaves_the_earlier_model_and_the_next_tidies_up(toy, copy, monkeypatch):
    other = toy.with_settings({"threshold.kind": "fixed", "threshold.value": 1})
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(snapshots, "write_file", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        other.save(copy)
    np.testing.assert_array_equal(jaxtsad.load(copy, TOY).score(waves(30)).flags, toy.score(waves(30)).flags)
    assert jaxtsad.load(copy, TOY).threshold == toy.threshold
    other.save(copy)
    assert jaxtsad.load(copy, TOY).threshold == 1 and len(list(copy.glob("arrays-*"))) == 1


@pytest.mark.parametrize("name", ["thesis.tex", "model.json", "checkpoints/epoch1.pt"])
def test_a_folder_that_is_not_a_model_is_never_replaced(toy, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    for target in (tmp_path, tmp_path / name):
        with pytest.raises(jaxtsad.InputError):
            toy.save(target)
    assert (tmp_path / name).read_text() == "{}" and len(os.listdir(tmp_path)) == 1


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "scores.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "scores.csv") as partial:
        partial.write_text("ne")
        raise KeyboardInterrupt
    assert os.listdir(tmp_path) == ["scores.csv"] and (tmp_path / "scores.csv").read_text() == "old"
