import numpy as np
import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.io import read_matching, read_series
from jaxtsad.io.infer.states import learn_states, with_states
from tests.io.clean import CHANNELS, NAMES, ROWS, TIMES, VALUES, joined
from tests.io.exports import DAYS, DIALECTS, VALVE, WIDE, WITH_UNITS, assert_wide, in_dialect, with_cells

TABLES = {
    "units": (WITH_UNITS, "'température' in °C"),
    "constant text": (WIDE.assign(site="north"), "left out 'site' (constant text)"),
    "remarks": (WIDE.assign(log=pd.Series({3: 'new filter; "big", left', 9: "ok"})), "'log' (remarks)"),
    "no remarks yet": (WIDE.assign(Comment=np.nan), "left out 'Comment' (remarks)"),
    "days": (WIDE.assign(time=DAYS + 1e-9), "spreadsheet days"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("table", TABLES)
def test_the_same_table_with_a_note(read, caplog, table, dialect):
    frame, note = TABLES[table]
    assert_wide(read(in_dialect(frame, dialect)))
    assert note in caplog.text


@pytest.mark.parametrize(
    "form", ["{}%", "{}°C", "{}\u00a0kPa", "{} deg C", "{}m3/h", "{} 1/min", "{}kVA", "${}"]
)
def test_units(read, form):
    assert_wide(read(WIDE.assign(load=WIDE["load"].map(form.format))))


def test_units_without_a_time_column(read):
    frame = WITH_UNITS[list(NAMES)]
    for text in (frame.to_csv(index=False, header=False), "Pump 7\n" + frame.to_csv(index=False)):
        np.testing.assert_array_equal(read(text).values, VALUES)
    assert read(frame[["load"]]).columns == ("load",)


@pytest.mark.parametrize("cell", ["3.5 MW", "3.5"])
@pytest.mark.parametrize("columns", [["load"], list(WIDE)])
def test_two_units_are_refused(refusal, cell, columns):
    message = refusal(with_cells(WITH_UNITS, "load", {9: cell})[columns])
    assert f"line 11, column 'load': '{cell}' is not a number in the unit of" in message


@pytest.mark.parametrize("dialect", DIALECTS)
def test_status_words_are_missing_and_counted(read, caplog, dialect):
    series = read(
        in_dialect(with_cells(WIDE, "load", {0: "Bad Input", 5: "Shutdown", 9: "Bad Input"}), dialect)
    )
    expected = VALUES.copy()
    expected[[0, 5, 9], 2] = np.nan
    np.testing.assert_allclose(series.values, expected, rtol=1e-14)
    assert "column 'load': took 3 cells for missing: 'Bad Input' (2), 'Shutdown' (1)" in caplog.text


def test_a_first_row_of_status_words_is_no_header(read):
    series = read(joined("a,b", "Shutdown,Shutdown", "1,2", "3,4", "5,6"))
    assert series.columns == ("a", "b") and np.isnan(series.values[0]).all()


def test_an_unknown_word_is_settled_by_an_option(read, refusal):
    frame = with_cells(WIDE, "load", {5: "north", 6: -9999})
    assert "line 7, column 'load': 'north' is not a number" in refusal(frame)
    assert np.argwhere(np.isnan(read(frame, missing=["North", "-9999"]).values)).tolist() == [[5, 2], [6, 2]]


@pytest.mark.parametrize("cell", ["1O.5", "12.5.3", "<0.5"])
def test_a_mistyped_number_is_no_status(refusal, cell):
    assert "line 7, column 'load'" in refusal(with_cells(WIDE, "load", {5: cell, 6: cell}))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_states_are_a_channel(read, dialect):
    series = read(
        in_dialect(with_cells(WIDE.assign(valve=VALVE), "valve", {1: "open", 2: "No Data"}), dialect)
    )
    assert series.states == {"valve": {"CLOSED": 0, "OPEN": 1}}
    np.testing.assert_array_equal(series.values[:, 3], [1, 1, np.nan, *[1] * 7, *[0] * (ROWS - 10)])


def test_states_keep_the_numbers_of_training_and_a_new_one_is_a_move(caplog):
    states, (train,) = learn_states([read_series(WIDE.assign(valve=VALVE))])
    later = read_matching(WIDE[:2].assign(valve=["OPEN", "JAMMED"]), train.columns, True)
    assert with_states(later, states).values[:, 3].tolist() == [1, 5]
    assert "'JAMMED' did not occur in training" in caplog.text
    with pytest.raises(InputError, match="the model was trained on numbers"):
        with_states(later, {})


def test_a_valve_that_has_not_moved_yet_is_kept(read):
    assert read(WIDE.assign(valve="CLOSED")).states == {"valve": {"CLOSED": 0}}


def test_text_that_is_neither_states_nor_sparse_is_refused(refusal):
    assert "--drop info if it holds remarks" in refusal(
        WIDE.assign(info=[f"crew {at}" for at in range(ROWS)])
    )
    recurring = pd.DataFrame({"a": 1.5, "word": [f"w{at // 3}" for at in range(120)]})
    assert "--tag-column word" in (message := refusal(recurring)) and "--drop" not in message


@pytest.mark.parametrize("decimals", [5, 8])
@pytest.mark.parametrize("name", ["time", "Sample time", None])
def test_rounded_day_numbers_give_whole_minutes(read, name, decimals):
    times = pd.date_range(TIMES[0], periods=ROWS, freq="5min", unit="ns")
    days = np.round((times - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), decimals)
    series = read(CHANNELS.set_index(days).to_csv(index_label=name, header=name is not None))
    np.testing.assert_array_equal(series.times, times)


def test_seconds_of_the_day_are_no_day_numbers(read):
    assert read(WIDE.assign(time=45_000 + np.arange(ROWS) / 4)).times is None
