"""Other processes that save without a pause, and are killed at random moments."""

import itertools
import multiprocessing
import random
import signal
import time

import pytest

import jaxtsad
from jaxtsad.storage.locations import locate
from jaxtsad.storage.packing import checksum
from jaxtsad.training.resuming import read_run
from tests.toy import TOY, assert_same_tree, fit_toy, waves

pytestmark = pytest.mark.slow
LONG_RUN = {"train.steps": 30_000, "train.patience": 0, "train.validate_every": 10}


def save_for_ever(busy, folder, *sources):
    for detector in itertools.cycle([jaxtsad.load(source, TOY) for source in sources]):
        detector.save(folder)
        busy.set()


def train(busy, folder):
    fit_toy(waves(600), LONG_RUN, checkpoint_dir=folder, resume=True, callback=lambda *_: busy.set())


@pytest.fixture
def start():
    """`start(function, ...)` returns its process once that is busy. Only the first waits for imports."""
    context, started = multiprocessing.get_context("forkserver"), []
    context.set_forkserver_preload(
        [__name__, "jaxtsad.api.fitting", "jaxtsad.api.saving.models", "orbax.checkpoint"]
    )

    def start(function, *arguments):
        busy = context.Event()
        started.append(context.Process(target=function, args=(busy, *arguments)))
        started[-1].start()
        assert busy.wait(300)
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.join()


@pytest.fixture
def sources(old, new, tmp_path):
    """Two saved models, by a digest of all that they hold."""
    for name, detector in (("old", old), ("new", new)):
        detector.save(tmp_path / name)
    return {contents(tmp_path / name): tmp_path / name for name in ("old", "new")}


def contents(folder):
    return checksum(jaxtsad.load(folder, TOY).model[2:])


def kill_soon(process, moments):
    time.sleep(moments.uniform(0, 0.4))
    process.kill()
    process.join()
    assert process.exitcode == -signal.SIGKILL


def test_200_loads_while_two_writers_save(start, sources, tmp_path):
    writers = [start(save_for_ever, tmp_path / "model", source) for source in sources.values()]
    assert {contents(tmp_path / "model") for _ in range(200)} == set(sources)
    assert all(writer.is_alive() for writer in writers)


def test_50_kills_while_saving_lose_no_model(start, sources, tmp_path):
    folder, moments = tmp_path / "model", random.Random(0)
    for _ in range(50):
        kill_soon(start(save_for_ever, folder, *sources.values()), moments)
        assert contents(folder) in sources
    assert len(list(folder.glob("arrays-*"))) > 10  # So many kills fell inside a save.


def test_50_kills_while_checkpointing_lose_no_run(start, tmp_path):
    moments, reached, inside_a_write = random.Random(0), [], 0
    for _ in range(50):
        kill_soon(start(train, tmp_path), moments)
        reached.append(read_run(locate(tmp_path)).latest or (0, 0))
        inside_a_write += len(list(tmp_path.glob("arrays-*"))) > 1
    assert reached == sorted(reached) and reached[0] < reached[-1] and inside_a_write > 10
    settings = LONG_RUN | {"train.checkpoint_every": 30_000}
    resumed = fit_toy(waves(600), settings, checkpoint_dir=tmp_path, resume=True)
    assert_same_tree(resumed.params, fit_toy(waves(600), settings).params)
