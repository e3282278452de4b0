"""The runner of the papers' tables, their series and their protocols."""

import numpy as np
import pytest

import jaxtsad
from benchmarks.accuracy import protocols
from benchmarks.papers import running
from benchmarks.papers.experiments import Experiment, Runs, Table, control
from benchmarks.papers.layouts import LAYOUTS
from benchmarks.papers.plans import PAPERS
from benchmarks.papers.plans.common import points
from benchmarks.papers.plots import plot
from benchmarks.papers.series import FOUR_KINDS, GENERATED, Data
from jaxtsad.data.generator import generate
from jaxtsad.data.series import Series
from jaxtsad.io.datasets import Case
from jaxtsad.methods.registry import METHODS
from tests.toy import fit_toy

FULL = Experiment("full", "toy", Data("asd"), protocol="top_share", seeds=(0, 1), published={"pa_f1": 0.9})
SMOOTHED = FULL.but("smoothed", {"score.smoothing": (31,)}, against="full")
TABLES = {
    "main": Table("published", ("pa_f1",), [FULL, FULL.but("absent", data=Data("psm"))]),
    "ablation": Table("changes", ("pa_f1",), [FULL, SMOOTHED]),
}


@pytest.fixture
def folder(tmp_path):
    """Two servers in ASD's layout, whose first channel is constant in training."""
    (tmp_path / "asd").mkdir()
    for seed in (1, 2):
        case = generate(600, 400, 3, seed=seed, kinds=["global"], anomaly_share=0.01)
        case.train.values[:, 0] = case.test.values[:, 0] = 50
        for part, values in {
            "train": case.train.values,
            "test": case.test.values,
            "test_label": case.labels,
        }.items():
            np.save(tmp_path / f"asd/omi-{seed}_{part}", values)
    return tmp_path


def test_a_stopped_run_goes_on_and_one_fit_serves_all_its_rows(folder, monkeypatch, capsys):
    fits, fit = [], jaxtsad.fit

    def stopped_at_the_third(*arguments, **options):
        fits.append(options["seed"])
        if len(fits) == 3:
            raise KeyboardInterrupt
        return fit(*arguments, **options)

    monkeypatch.setitem(METHODS, "toy", "tests.toy:TOY")
    monkeypatch.setitem(PAPERS, "toy", TABLES)
    monkeypatch.setattr(jaxtsad, "fit", stopped_at_the_third)
    command = ["toy", "--data-dir", str(folder), "--results", str(folder), "--tables", "ablation", "main"]
    with pytest.raises(KeyboardInterrupt):
        running.main(command)
    with (folder / "papers.jsonl").open("a") as file:
        file.write('{"cut short')
    assert running.main(command) == 0
    assert fits == [0, 1, 0, 0, 1] and "toy main: 2 fits to do; no data for psm" in capsys.readouterr().out

    runs = Runs(folder)
    assert len(runs.lines) == 8
    (main,), (_, smoothed) = (list(LAYOUTS[table.layout](table, runs)) for table in TABLES.values())
    assert (main["Data"], main["Paper"]) == ("ASD, 2 series", "0.900")
    assert float(main["Ours"].split()[0]) > 0.6 > 0.3 > float(main["Random"])
    assert smoothed["Point-adjusted F1"].endswith("(4/4)")


@pytest.mark.parametrize(
    ("words", "message"), [(["ddmd"], "'ddmt'"), (["ddmt", "--tables", "mian"], "'main'")]
)
def test_a_wrong_name_is_refused(words, message, capsys):
    assert running.main(words) == 2
    assert message in capsys.readouterr().err


def test_every_row_of_every_table_has_valid_settings():
    for tables in PAPERS.values():
        for row in (row for table in tables.values() for row in table.rows):
            assert row.config().get("method", row.method) == row.method
            assert row.protocol in ("", *protocols.PROTOCOLS)


def test_every_main_table_and_ablation_has_a_control():
    for tables in PAPERS.values():
        for rows in (tables[name].rows for name in ("main", "ablation")):
            untrained = {(row.method, row.data) for row in rows if row.settings.get("train.steps") == 0}
            assert untrained == {(row.method, row.data) for row in rows}


def test_a_sweep_at_score_time_and_the_errors_share_the_fit_of_the_ablation(folder, monkeypatch):
    full = FULL.but("full", data=Data("asd", ("omi-1",)), seeds=(0,))
    errors = [
        full.but("full", protocol="prediction_error"),
        control(full).but("", protocol="prediction_error"),
    ]
    tables = {
        "ablation": Table("changes", ("pa_f1",), [full, control(full)]),
        "errors": Table("changes", ("normal_error",), errors),
        "sweep": Table("plot", ("pa_f1",), [*points(full, {"threshold.q": (0.3, 0.01)}), control(full)]),
    }
    steps, fit = [], jaxtsad.fit

    def counted(*arguments, config, **options):
        steps.append(config.train.steps)
        return fit(*arguments, config=config, **options)

    monkeypatch.setitem(METHODS, "toy", "tests.toy:TOY")
    monkeypatch.setitem(PAPERS, "toy", tables)
    monkeypatch.setattr(jaxtsad, "fit", counted)
    assert running.main(["toy", "--data-dir", str(folder), "--results", str(folder)]) == 0
    runs = Runs(folder)
    assert steps == [60, 0] and "error" not in runs.of(full)
    assert list(LAYOUTS["changes"](tables["errors"], runs))[1]["Error of normal rows"].endswith("(1/1)")
    assert runs.of(errors[0])["error_gap"].item() > 0
    line, level = plot(tables["sweep"], runs).axes[0].lines
    assert list(line.get_xdata()) == [0.01, 0.3] and line.get_ydata()[0] > line.get_ydata()[1]
    assert level.get_ydata()[0] == runs.of(control(full))["pa_f1"].item()


def test_the_adversary_gets_the_whole_of_each_stretch_that_it_touches():
    rows = np.arange(400)
    test = Series(np.zeros((400, 1)), ("a",), labels=(rows // 20 == 2) | (rows // 20 == 5))
    # Of its ten flags, one finds 20 of the 40 anomalous rows.
    assert running._adversary(Case("", test, test), 0)["pa_f1"] == pytest.approx(2 * 20 / (2 * 20 + 9 + 20))


def test_series_are_changed_as_the_papers_change_them(folder):
    def read(data):
        return data.read(data.names(folder)[0], folder, 0)

    plain = read(Data("asd"))
    assert read(Data("asd", change="varying channels")).test.values.shape == (400, 2)
    joined = read(Data("asd", change="joined"))
    assert (len(joined.train), len(joined.labels)) == (1200, 800)
    noisy = read(Data("asd", change="random cells", share=0.2))
    assert np.mean(noisy.train.values[:, 1:] != plain.train.values[:, 1:]) == pytest.approx(0.2, abs=0.03)
    np.testing.assert_array_equal(noisy.test.values, plain.test.values)

    few, many = (read(Data(GENERATED, ("shapelet",), share=share)) for share in (0.01, 0.2))
    shares = [part.labels.mean() for part in (few.validation, many.validation, many.test)]
    assert shares == pytest.approx([0.01, 0.2, 0.05], abs=0.002) and many.train.labels is None
    np.testing.assert_array_equal(few.test.values, many.test.values)
    normal = many.test.values[~many.labels.astype(bool)]
    assert 0.2 < normal.min() < normal.max() < 0.8
    four = read(Data(GENERATED, (FOUR_KINDS,), share=0.05))
    assert (four.test.values != few.test.values).any(0).tolist() == [True] * 4 + [False]


def test_the_vote_count_and_share_are_picked_on_labels():
    labels, errors = np.arange(1000) // 10 == 50, np.random.default_rng(0).random((1000, 3))
    errors[503] = 2
    errors[np.arange(30), np.arange(30) % 3] = 3  # Ten false alarms of each voter alone.
    best = protocols._best_vote(labels, errors, np.ones(3))
    assert (best["pa_f1"], best["detection_delay"]) == (1, 3) and best["votes"] > 1


def test_more_draws_lift_random_scores():
    case = generate(600, 400, 3, kinds=["trend"], anomaly_share=0.2)
    detector = fit_toy(case.train)
    one, ten = (
        protocols.PROTOCOLS[name].measure(detector, detector.score(case.test), case, 0)
        for name in ("top_share", "deanomaly")
    )
    assert ten["pa_f1"] >= one["pa_f1"] and ten["pa_f1_random"] > one["pa_f1_random"]
