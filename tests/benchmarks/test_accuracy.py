import json

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from benchmarks.accuracy import protocols, running
from benchmarks.accuracy.baselines import BASELINES, baseline_config, fit_baseline
from benchmarks.accuracy.folders import read_file
from benchmarks.accuracy.records import Record, read_records
from benchmarks.accuracy.trials import Variants, hit_rates
from jaxtsad.data.generator import generate
from jaxtsad.io.datasets import Cause
from jaxtsad.methods.registry import METHODS
from jaxtsad.metrics import evaluate
from tests.toy import fit_toy

BY_WINDOW = ("sub_pca", "matrix_profile")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two generated series in the layout of neurips-ts."""
    folder = tmp_path_factory.mktemp("data")
    for seed, name in enumerate(["first", "second"]):
        case, there = generate(600, 800, 3, seed=seed, anomaly_share=0.1), folder / "neurips-ts" / name
        there.mkdir(parents=True)
        labels = np.tile(case.labels[:, None], 3)
        files = {
            "train": case.train.values,
            "validation": case.test.values[:400],
            "test": case.test.values[400:],
        }
        for file, values in (files | {"labels_validation": labels[:400], "labels": labels[400:]}).items():
            np.save(there / file, values)
    return folder


@pytest.fixture
def bench(folder, tmp_path):
    def run(method, options=""):
        common = ["--data-dir", str(folder), "--out", str(tmp_path / "out.json")]
        return running.main([method, "neurips-ts", *common, *options.split()])

    return run


@pytest.fixture
def fits(monkeypatch):
    """Names the toy method, and counts its fits."""
    calls, fit = [], jaxtsad.fit
    monkeypatch.setitem(METHODS, "toy", "tests.toy:TOY")
    monkeypatch.setattr(jaxtsad, "fit", lambda *args, **options: calls.append(1) or fit(*args, **options))
    return calls


def test_one_fit_serves_every_variant_protocol_and_later_run(bench, fits, tmp_path):
    options = f"--series first --cache {tmp_path}/models --protocol diffusion_ae"
    assert bench("toy", f"{options} --variant loose threshold.kind=quantile threshold.q=0.3") == 0
    before = read_records(tmp_path / "out.json")[0].figures("first", 0, "default")
    assert bench("toy", f"{options} d3r imdiffusion point_adjusted skab") == 0
    record = read_records(tmp_path / "out.json")[0]
    after = record.figures("first", 0, "default")
    assert len(fits) == 1
    assert before.items() < after.items()
    assert after["diffusion_ae.step"] in (20, 40, 60)
    assert sum(value for key, value in after.items() if key.startswith("skab.")) == 400
    assert record.figures("first", 0, "loose")["recall"] > after["recall"]
    text = (tmp_path / "out.json").read_text()
    assert str(tmp_path.parent) not in text
    assert "test labels" in json.loads(text)[0]["protocols"]["d3r"]


def test_finished_runs_are_skipped_and_other_settings_refused(bench, monkeypatch, tmp_path, capsys):
    assert bench("ar", "--series first") == 0
    ran, run = [], running.Trial.run
    monkeypatch.setattr(running.Trial, "run", lambda self, wanted: ran.append(self) or run(self, wanted))
    assert bench("ar", "--seeds 0 1") == 0
    assert [(trial.case.name, trial.seed) for trial in ran] == [("second", 0), ("first", 1), ("second", 1)]
    (kept,) = read_records(tmp_path / "out.json")
    assert bench("ar", "--set threshold.q=0.1") == 0
    assert [record.changes for record in read_records(tmp_path / "out.json")] == [{}, {"threshold.q": 0.1}]
    assert read_records(tmp_path / "out.json")[0] == kept

    kept.settings["threshold.q"] = 0.2  # As if the preset had changed since.
    kept.write(tmp_path / "out.json")
    before = (tmp_path / "out.json").read_text()
    assert bench("ar", "") == 2 and "another threshold.q" in capsys.readouterr().err
    assert (tmp_path / "out.json").read_text() == before


def test_contamination_reaches_the_fit(bench, tmp_path):
    found = []
    for share in (0, 0.3):
        bench("ar", f"--contamination {share}")
        found.append(read_records(tmp_path / "out.json")[0].means()["recall"])
        (tmp_path / "out.json").unlink()
    assert found[1] < found[0] / 2


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("ar", "--series frist", "did you mean 'first'"),
        ("random", "--seeds -1", "0 or more"),
        ("ar", "--set threshold.q", "KEY=VALUE"),
        ("ar", "--set threshold.q=2", "threshold.q must be"),
        ("ar", "--variant default threshold.q=0.1", "a new name"),
        ("toy", "--variant long train.steps=9", "fixed by training"),
    ],
)
def test_bad_options_stop_it_before_any_fit(bench, fits, capsys, method, options, words):
    assert bench(method, options) == 2
    assert words in capsys.readouterr().err
    assert not fits


def test_reused_scores_equal_fresh_ones():
    case = generate(600, 400, 3)
    detector, settings = fit_toy(case.train), {"score.smoothing": (3, 9), "threshold.kind": "streaming_spot"}
    variants = Variants(detector, case)
    variants.score({})
    reused, fresh = variants.score(settings)[1], detector.with_settings(settings).score(case.test)
    assert len(variants.channel_scores) == 1
    np.testing.assert_allclose([reused.scores, reused.thresholds], [fresh.scores, fresh.thresholds], 1e-5)


def test_the_best_epoch_is_not_just_the_last():
    case = generate(600, 400, 3, kinds=["contextual"])
    detector = fit_toy(case.train)
    untrained = {name: 0 * value for name, value in detector.params.items()}
    assert protocols.best_epoch(detector, [(1, detector.params), (2, untrained)], case.test)[0] == 1


@pytest.mark.parametrize("name", [name for name in BASELINES if name not in BY_WINDOW])
def test_baselines_find_outliers_despite_gaps_and_constants(name):
    if name == "isolation_forest":
        pytest.importorskip("sklearn")
    case = generate(600, 400, 9, kinds=["global"])
    case.train.values[:, 0], case.test.values[:, 0], case.train.values[5, 1] = 7, 7, np.nan
    scores = fit_baseline(name, case.train, baseline_config({})).score(case.test).scores
    assert (evaluate(case.labels, scores)["auc_roc"] > 0.7) == (name != "random")


@pytest.fixture
def tsb_file(tmp_path):
    """A wave of 40 rows, which is too fast from row 1500 to 1560."""
    rows = np.arange(2000)
    label = (rows >= 1500) & (rows < 1560)
    wave = np.sin(rows * (1 + label) * np.pi / 20) + np.random.default_rng(0).normal(0, 0.05, 2000)
    path = tmp_path / "tsb/001_A_id_1_Sensor_tr_800_1st_1500.csv"
    path.parent.mkdir()
    pd.DataFrame({"Data": wave, "Label": 1 * label}).to_csv(path, index=False)
    return path


def test_a_tsb_file_is_scored_whole_with_its_period_as_the_buffer(tsb_file):
    case = read_file(tsb_file)
    assert (len(case.train), len(case.test), case.first_row, case.buffer) == (800, 2000, 0, 40)
    with pytest.raises(jaxtsad.InputError, match="_tr_ROWS"):
        read_file(tsb_file.rename(tsb_file.with_name("other.csv")))


@pytest.mark.parametrize("name", ["sub_pca", pytest.param("matrix_profile", marks=pytest.mark.slow)])
def test_window_baselines_find_a_wrong_shape_in_a_folder(name, tsb_file, tmp_path):
    if name == "matrix_profile":
        pytest.importorskip("stumpy")
    assert running.main([name, str(tsb_file.parent), "--out", str(tmp_path / "out.json")]) == 0
    assert read_records(tmp_path / "out.json")[0].means()["vus_pr"] > 0.8
    assert str(tmp_path) not in (tmp_path / "out.json").read_text()


def test_hit_rates_weigh_rows_and_events():
    scores = np.tile([3.0, 2.0, 1.0], (4, 1))
    causes = [Cause(0, 3, (0,)), Cause(3, 4, (1, 2))]
    assert hit_rates(scores, causes) == {"hit_rate": 3.5 / 4, "event_hit_rate": 0.75}


def test_counts_are_pooled_before_dividing():
    record, keys = Record("ar", "skab", "", {}, 0, {}), ["found", "missed", "false_alarms", "true_normal"]
    for name, counts in {"a": [90, 10, 0, 10], "b": [0, 10, 20, 70]}.items():
        record.add(name, 0, "default", {f"skab.{key}": n for key, n in zip(keys, counts, strict=True)})
    assert record.means() == pytest.approx({"skab.f1": 180 / 220, "skab.false_alarm_rate": 0.2})
