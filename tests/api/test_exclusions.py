"""Known incidents, labelled rows and short histories: what a fit learns from."""

import datetime
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.api.exclusions import mark_excluded, read_incidents
from jaxtsad.api.short_histories import with_window_that_fits
from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import fit_encoder
from jaxtsad.data.rows import take_rows
from jaxtsad.data.series import Series
from jaxtsad.events import write_events
from jaxtsad.io import ReadOptions, read_entities, read_series
from jaxtsad.methods.registry import METHODS, get_method
from tests.toy import assert_same_tree, fit_toy, waves

TIMES = pd.date_range("2024-03-01", periods=600, freq="h")
CLEAN = pd.DataFrame(waves(600), columns=list("abc")).assign(time=TIMES)
INCIDENT = (CLEAN.index >= 240) & (CLEAN.index <= 287)  # The 11th and 12th of March.


def with_incident(size, rows=INCIDENT):
    return CLEAN.assign(a=CLEAN["a"] + size * rows)


def excluded(source, exclude, **options):
    (series,) = mark_excluded([read_series(source)], read_incidents(exclude, **options))
    return np.zeros(len(series), bool) if series.excluded is None else series.excluded


def learned(detector):
    model = detector.model
    return model.params, model.encoder.scaler, model.encoder.sensors[1:], model.calibration.scores


@pytest.mark.parametrize("rows", [INCIDENT, CLEAN.index % 7 == 3], ids=["one stretch", "scattered"])
def test_labelled_rows_reach_nothing_that_is_learned(rows, caplog):
    mild, wild = (fit_toy(with_incident(size, rows).assign(label=rows)) for size in (5, 50))
    assert_same_tree(learned(mild), learned(wild))
    assert f"left {rows.sum()} row(s) that are labelled" in caplog.text
    assert mild.window == 8 and "missing cell" not in caplog.text


def test_a_key_keeps_labelled_rows_and_the_papers_presets_set_it():
    kept = fit_toy(with_incident(5).assign(label=INCIDENT), {"data.exclude_labelled": False})
    assert_same_tree(learned(kept), learned(fit_toy(with_incident(5))))
    for name in set(METHODS) - {"onestep"}:
        for preset in get_method(name).presets:
            assert jaxtsad.get_config(name, preset).data.exclude_labelled == (preset == "fast")


def test_excluded_rows_keep_their_places_in_time():
    rows = with_incident(50).drop(columns="time")
    detector = fit_toy(rows, exclude=[(240, 287)])
    assert_same_tree(learned(detector), learned(fit_toy(rows.assign(label=INCIDENT))))
    reference = detector.model.reference
    positions = np.concatenate([piece.position for piece in [*reference.trained, *reference.held_out]])
    assert sorted(positions) == list(np.flatnonzero(~INCIDENT)) and detector.model.encoder.clock.end == 600


@pytest.mark.parametrize(
    "exclude",
    [
        [(240, 287)],
        (240, 287),
        np.array([[240, 250], [251, 287]]),
        [("2024-03-11", "2024-03-12")],
        [("2024-03-11 00:00", "2024-03-12T23:00:00")],
        [(TIMES[240], TIMES[287].to_datetime64())],
        [(datetime.date(2024, 3, 11), datetime.date(2024, 3, 12))],
        pd.DataFrame({"start": [TIMES[240]], "end": [TIMES[287]]}),
        pd.DataFrame({"Start": ["11.03.2024"], "End": ["12.03.2024"]}),
        pd.DataFrame({"start": [0], "end": [47], "start_time": [TIMES[240]], "end_time": [TIMES[287]]}),
    ],
    ids=range(10),
)
def test_a_period_may_be_written_in_many_ways(exclude):
    np.testing.assert_array_equal(excluded(CLEAN, exclude), INCIDENT)


def test_a_time_without_a_zone_is_on_the_clock_of_the_rows():
    zoned = CLEAN.assign(time=TIMES.tz_localize("Asia/Tokyo"))
    for period in [("2024-03-11", "2024-03-12"), ("2024-03-10 15:00Z", "2024-03-12 14:00+00:00")]:
        np.testing.assert_array_equal(excluded(zoned, [period]), INCIDENT)


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "json", "jsonl"])
@pytest.mark.parametrize("layout", ["dates", "backwards", "epoch", "counter", "undated"])
def test_an_events_file_serves(toy, tmp_path, suffix, layout):
    times = {"epoch": TIMES.as_unit("s").astype(int), "counter": 5000 + 2 * CLEAN.index}.get(layout, TIMES)
    rows = with_incident(50).assign(time=times)[:: -1 if layout == "backwards" else 1]
    rows = rows.drop(columns="time") if layout == "undated" else rows
    result, path = toy.score(rows), tmp_path / f"events.{suffix}"
    write_events(result.events, path)
    assert result.in_events.any()
    np.testing.assert_array_equal(excluded(rows, path), result.in_events)
    write_events(result.events[:0], path)
    assert not excluded(rows, path).any()


def test_a_spreadsheets_days_are_times():
    start, end = (TIMES[INCIDENT][[0, -1]] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    listed = pd.DataFrame({"start": [start], "end": [end]})
    np.testing.assert_array_equal(excluded(CLEAN.assign(time=TIMES), listed), INCIDENT)


def test_row_numbers_run_through_segments_and_count_each_entitys_own():
    parts = mark_excluded([read_series(CLEAN[:250]), read_series(CLEAN[250:])], read_incidents([(240, 287)]))
    np.testing.assert_array_equal(np.concatenate([part.excluded for part in parts]), INCIDENT)
    table = read_entities(
        pd.concat([CLEAN.assign(host=name) for name in ("007", "7")]), ReadOptions(by="host")
    )
    listed = pd.DataFrame({"host": ["007", None], "start": [240, 0], "end": [287, 0]})
    (table,) = mark_excluded([table], read_incidents(listed, "host"))
    assert [own.excluded.sum() for own in table.values()] == [49, 1]


@pytest.mark.parametrize(
    ("exclude", "words"),
    [
        ([(287, 240)], "from 287 to 240 ends before it starts"),
        ([("2024-03-12", "2024-03-11")], "from 2024-03-12 to 2024-03-11 ends before"),
        (pd.DataFrame({"start": [1, 9], "end": [2, 5]}), "row 1: the period from 9 to 5 ends before"),
        (pd.DataFrame({"start_time": ["2024-03-12"], "end_time": ["2024-03-11"]}), "ends before it starts"),
        ([(3, "2024-03-11")], "ends of two kinds"),
        ([("01/02/2024", "02/02/2024")], "'01/02/2024' cannot start or end"),
        ([(-1, 5)], "-1 cannot start or end"),
        ([(1, 2, 3)], "pairs of a start and an end"),
        (pd.DataFrame({"from": [1], "to": [2]}), "'from', 'to'.*needs start and end"),
        ("absent.csv", "no such file"),
        ([(0, 599)], "all 600 rows are excluded"),
    ],
    ids=range(11),
)
def test_a_bad_period_is_named(exclude, words):
    with pytest.raises(jaxtsad.InputError, match=words):
        fit_toy(CLEAN, exclude=exclude)


def test_a_period_that_misses_the_rows_is_not_passed_over(caplog):
    assert not excluded(CLEAN, [("2023-03-11", "2023-03-12")]).any()
    assert "no row lies in 1 period of the 1 to exclude" in caplog.text
    with pytest.raises(jaxtsad.InputError, match="has no times"):
        excluded(waves(600), [("2024-03-11", "2024-03-12")])


def test_a_checkpoint_from_before_the_key_resumes_with_its_labelled_rows(tmp_path):
    rows = with_incident(5).assign(label=INCIDENT)
    earlier = fit_toy(rows, {"data.exclude_labelled": False}, checkpoint_dir=tmp_path)
    header = json.loads((tmp_path / "run.json").read_text())
    del header["data.exclude_labelled"]
    (tmp_path / "run.json").write_text(json.dumps(header))
    assert_same_tree(learned(fit_toy(rows, checkpoint_dir=tmp_path, resume=True)), learned(earlier))


@pytest.mark.parametrize("name", METHODS)
def test_every_method_has_a_window_for_30_rows(name):
    method, config = get_method(name), jaxtsad.get_config(name)
    for rows in (30, 60, 2 * config.window - 1):
        shorter = frozen(with_window_that_fits(method, config, [[Series(waves(rows), tuple("abc"))]]))
        assert 2 * shorter.window <= rows
    shorter = frozen(with_window_that_fits(method, config, [[Series(waves(30), tuple("abc"))]]))
    window = take_rows(fit_encoder([read_series(waves(30))], config.data, {})[1][0], slice(shorter.window))
    residuals = jax.eval_shape(
        lambda key: method.residuals(shorter, method.init(shorter, key, 3), jax.device_put(window), key),
        jax.random.key(0),
    )
    assert residuals.shape[:2] == (shorter.window, 3)


def test_a_short_history_is_fitted_with_a_note(caplog):
    detector = jaxtsad.fit(waves(30))
    assert "30 consecutive rows are a short history, so the window is 7 rows in place of 64" in caplog.text
    test = waves(200, seed=1, first=30)
    test[120, 1] += 15
    result = detector.score(test)
    assert result.in_events[120] and result.in_events.mean() < 0.2
    with pytest.raises(jaxtsad.InputError, match=r"at least 30 consecutive rows.*got 29"):
        jaxtsad.fit(waves(29))


def test_the_shortest_entity_sets_the_window_of_all():
    rows = pd.concat([CLEAN.assign(host="long"), CLEAN[:35].assign(host="short")])
    assert (
        fit_toy(rows, {"window": 100, "score.stride": 40, "score.margin": 30}, by="host")["long"].window == 8
    )
