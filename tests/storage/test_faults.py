"""Other writers, a full disk and a power cut, each at a chosen moment."""

import concurrent.futures
import contextlib
import os
import resource
import shutil
import sys
import time

import pytest

import jaxtsad
from tests.toy import TOY, assert_same_tree, fit_toy, waves

WAITING = []


def _act_if_due(event, arguments):
    if WAITING and WAITING[0][0] == event and WAITING[0][1] in str(arguments[0]):
        WAITING.pop()[2]()


@pytest.fixture(scope="module")
def just_before():
    """`just_before(event, part, act)` calls `act` when a path with `part` is next opened or renamed."""
    sys.addaudithook(_act_if_due)
    yield lambda *moment: WAITING.append(moment)
    assert not WAITING


@contextlib.contextmanager
def room_for(size):
    """The system refuses to let any file grow past `size` bytes, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_reader_whose_model_is_replaced_gets_the_new_one(old, new, tmp_path, just_before):
    old.save(tmp_path)
    just_before("open", "_METADATA", lambda: run_in_thread(new.save, tmp_path))
    assert_same_tree(jaxtsad.load(tmp_path, TOY).params, new.params)


def test_a_writer_that_is_overtaken_keeps_its_arrays(old, new, tmp_path, just_before):
    just_before("os.rename", "model.json", lambda: old.save(tmp_path))
    new.save(tmp_path)
    assert_same_tree(jaxtsad.load(tmp_path, TOY).params, new.params)


def run_in_thread(function, *arguments):
    """Outside whatever event loop Orbax has running."""
    with concurrent.futures.ThreadPoolExecutor() as pool:
        pool.submit(function, *arguments).result()


def test_arrays_that_a_killed_writer_left_go_after_an_hour(old, tmp_path):
    ages = {age: tmp_path / f"arrays-0123abcd-{int(time.time()) - age}" for age in (60, 4000)}
    for folder in ages.values():
        folder.mkdir()
    old.save(tmp_path)
    assert ages[60].exists() and not ages[4000].exists()


def test_all_is_synced_before_the_commit_and_the_folder_after_it(old, tmp_path, monkeypatch, just_before):
    synced, fsync, folder = [], os.fsync, tmp_path / "new" / "model"
    monkeypatch.setattr(os, "fsync", lambda file: (synced.append(os.fstat(file).st_ino), fsync(file)))
    just_before("os.rename", "model.json", lambda: synced.append("commit"))
    old.save(folder)
    commit = synced.index("commit")
    assert {path.stat().st_ino for path in (tmp_path, *tmp_path.rglob("*"))} <= set(synced[:commit])
    assert folder.stat().st_ino in synced[commit:]


@pytest.mark.parametrize("size", [0, 1000])
def test_a_full_disk_harms_no_model_and_leaves_nothing(old, new, tmp_path, size):
    old.save(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    with (
        pytest.raises(jaxtsad.InputError, match=r"^cannot save the model in \S+: File too large$"),
        room_for(size),
    ):
        new.save(tmp_path)
    assert sorted(tmp_path.rglob("*")) == before
    assert_same_tree(jaxtsad.load(tmp_path, TOY).params, old.params)


def test_a_disk_that_fills_while_training_keeps_the_last_checkpoint(old, tmp_path):
    message = r"^cannot write a checkpoint in \S+: File too large$"
    with pytest.raises(jaxtsad.InputError, match=message), contextlib.ExitStack() as disk:

        def fill(step, params):
            if step == 40:
                disk.enter_context(room_for(1000))

        fit_toy(waves(600), checkpoint_dir=tmp_path, callback=fill)
    seen = {}
    resumed = fit_toy(waves(600), checkpoint_dir=tmp_path, resume=True, callback=seen.__setitem__)
    assert list(seen) == [40, 60]
    assert_same_tree(resumed.params, old.params)


@pytest.fixture(scope="module")
def finished_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    fit_toy(waves(600), {"train.checkpoint_every": 1000}, checkpoint_dir=folder)
    return folder


def data_files(folder):
    return list(folder.glob("**/d/*"))


def make_unreadable(file):
    file.unlink()
    file.symlink_to(file.name)  # Permissions would not stop root.


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: (run / "run.json").write_text('{"seed'), r"damaged \(run.json is cut short"),
        (lambda run: [file.write_bytes(b"x") for file in data_files(run)], r"damaged \(files of \S+ are cut"),
        (lambda run: [shutil.rmtree(arrays) for arrays in run.glob("arrays-*")], r"are missing\)"),
        (lambda run: [*map(make_unreadable, data_files(run))], r"^cannot read .*symbolic links$"),
        (lambda run: make_unreadable(run / "run.json"), r"^cannot read .*symbolic links$"),
    ],
)
def test_a_checkpoint_that_cannot_be_used_names_the_cause(finished_run, tmp_path, damage, message):
    run, settings = shutil.copytree(finished_run, tmp_path / "run"), {"train.checkpoint_every": 1000}
    damage(run)
    with pytest.raises(jaxtsad.InputError, match=message) as refusal:
        fit_toy(waves(600), settings, checkpoint_dir=run, resume=True)
    if "damaged" in str(refusal.value):
        assert str(refusal.value).endswith("fit without resuming")
        fit_toy(waves(600), settings, checkpoint_dir=run)


def test_damaged_curves_do_not_stop_a_run(finished_run, old, tmp_path):
    run = shutil.copytree(finished_run, tmp_path / "run")
    (run / "curves.jsonl").write_bytes(b"\0\0\xff\n[]\n")
    assert_same_tree(fit_toy(waves(600), checkpoint_dir=run, resume=True).params, old.params)
