import os
import pathlib
import signal

import fsspec
import numpy as np
import pytest
from etils.epath import backend, gpath
from typer.testing import CliRunner

import jaxtsad
from jaxtsad.cli import app
from jaxtsad.cli.paths import check_outputs
from jaxtsad.methods.registry import METHODS
from tests.toy import TOY, assert_same_tree, fit_toy, waves


@pytest.mark.parametrize("path", ["gs://bucket/model", pathlib.Path("s3://bucket/model")])
def test_a_model_in_a_bucket_is_saved_replaced_and_loaded(bucket, old, new, path):
    for detector in (old, new):
        detector.save(path)
        assert_same_tree(jaxtsad.load(path, TOY).params, detector.params)
    assert len({key.split("/")[2] for key in bucket.objects}) == 2  # The header, and one folder of arrays.


def test_a_bucket_keeps_its_client_where_tensorflow_is_installed(bucket, old, monkeypatch):
    monkeypatch.setattr(gpath, "_is_tf_installed", lambda: True)
    monkeypatch.setattr(backend, "tf_backend", object())  # Any use of it fails.
    old.save("s3://bucket/model")
    assert_same_tree(jaxtsad.load("s3://bucket/model", TOY).params, old.params)


def test_a_run_resumes_from_a_bucket(bucket, old):
    def interrupt(step, params):
        if step == 40:
            os.kill(os.getpid(), signal.SIGTERM)

    folder = "gs://bucket/model/checkpoints"
    with pytest.raises(jaxtsad.TrainingError, match=f"saved in {folder}"):
        fit_toy(waves(600), checkpoint_dir=folder, callback=interrupt)
    seen = {}
    resumed = fit_toy(waves(600), checkpoint_dir=folder, resume=True, callback=seen.__setitem__)
    assert list(seen) == [60]
    assert_same_tree(resumed.params, old.params)
    assert bucket.objects["bucket/model/checkpoints/curves.jsonl"].count(b"\n") == 6
    resumed.save("gs://bucket/model")


def test_commands_take_a_bucket(bucket, tmp_path_factory, monkeypatch):
    monkeypatch.setitem(METHODS, "toy", "tests.toy:TOY")
    np.save(train := tmp_path_factory.mktemp("rows") / "train.npy", waves(600))
    CliRunner().invoke(app, ["fit", str(train), "--method", "toy", "--out", "gs://bucket/model"])
    assert {"bucket/model/model.json", "bucket/model/checkpoints/run.json"} <= set(bucket.objects)
    assert CliRunner().invoke(app, ["score", "gs://bucket/model", str(train)]).stdout.count("\n") == 601


def test_a_buckets_faults_are_named(bucket, old, monkeypatch):
    bucket.objects["bucket/theirs/thesis.tex"] = b"text"
    with pytest.raises(jaxtsad.InputError, match="something other than a jaxtsad model"):
        old.save("gs://bucket/theirs")
    with pytest.raises(jaxtsad.InputError, match="gs://bucket/model: no such model"):
        jaxtsad.load("gs://bucket/model")
    old.save("gs://bucket/model")
    opened = bucket._open

    def refuse_arrays(path, *arguments, **options):
        if "arrays-" in path:
            raise RuntimeError("Invalid Credentials, 401")
        return opened(path, *arguments, **options)

    monkeypatch.setattr(bucket, "_open", refuse_arrays)
    with pytest.raises(jaxtsad.InputError, match=r"^cannot read the model .*: Invalid Credentials"):
        jaxtsad.load("gs://bucket/model", TOY)
    with pytest.raises(jaxtsad.InputError, match=r"^cannot save the model .*: Invalid Credentials"):
        old.save("gs://bucket/model")


def test_a_bucket_without_its_client_names_the_extra(bucket, old, monkeypatch):
    def absent(name):
        raise ImportError(name)

    monkeypatch.setattr(fsspec, "get_filesystem_class", absent)
    with pytest.raises(jaxtsad.InputError, match=r"jaxtsad\[s3\]"):
        old.save("s3://bucket/model")


@pytest.mark.parametrize("kind", [str, pathlib.Path])
def test_a_scheme_that_cannot_be_served_is_refused(bucket, old, kind):
    path = kind("nosuch://bucket/model")
    for use in (
        old.save,
        jaxtsad.load,
        lambda path: fit_toy(waves(600), checkpoint_dir=path),
        old.stream().save,
        lambda path: check_outputs([pathlib.Path(path)]),
    ):
        with pytest.raises(jaxtsad.InputError, match=r"cannot (use|write) nosuch://bucket/model"):
            use(path)
