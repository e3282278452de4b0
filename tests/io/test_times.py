import numpy as np
import pandas as pd
import pytest

from jaxtsad.io import read_series
from tests.io.clean import CHANNELS, FRAME, NAMES, ROWS, TIMES, VALUES, assert_clean, joined

SECONDS = TIMES.asi8 // 10**9
BERLIN = TIMES.tz_localize("UTC").tz_convert("Europe/Berlin")  # Its clocks change among these rows.
FORMS = [
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y/%m/%d %H:%M",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %H:%M",
    "%d.%m.%y %H:%M:%S,%f",
    " %d/%m/%Y %I:%M:%S %p",
    "%Y-%m-%d %I:%M %p",
    "%d-%b-%Y %H:%M",
    "%B %d, %Y %I:%M %p",
    "%a %b %d %H:%M:%S %Y",
    "%d/%b/%Y:%H:%M:%S +0000",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S",
]
COLUMNS = {
    **{form: TIMES.strftime(form) for form in FORMS},
    "seconds": SECONDS,
    "float seconds": SECONDS.astype(float),
    "milliseconds": SECONDS * 1000,
    "nanoseconds": TIMES.asi8,
    "offsets": BERLIN,
    "day first with offsets": BERLIN.strftime("%d/%m/%Y %H:%M %z"),
    "zone names": BERLIN.strftime("%Y-%m-%d %H:%M:%S %Z"),
}


def dated(*times):
    return joined("time,a", *(f"{time},1.5" for time in times))


@pytest.mark.parametrize("form", COLUMNS)
def test_a_time_column_reads_like_iso(read, form):
    assert_clean(read(FRAME.assign(time=COLUMNS[form])))


def test_offsets_are_kept(read):
    series = read(dated("2024-03-30T09:00:00-03:30", "2024-03-30T16+02:00", "2024-03-30 15:00:00.5Z"))
    assert (series.utc_offsets / np.timedelta64(1, "h")).tolist() == [-3.5, 2, 0]


def test_zoned_frames():
    assert_clean(read_series(FRAME.assign(time=BERLIN)))


@pytest.mark.parametrize(
    ("name", "cells"), [("when", TIMES), ("created_at", SECONDS), ("Date", SECONDS / 86_400 + 25_569)]
)
def test_other_names(read, name, cells):
    assert_clean(read(FRAME.assign(time=cells).rename(columns={"time": name})))


def test_epoch_time_without_a_header(read):
    series = read(CHANNELS.set_index(SECONDS).to_csv(header=False))
    np.testing.assert_array_equal(series.times, TIMES.to_numpy())
    assert series.values.shape == VALUES.shape


def test_separate_date_and_time_columns(read):
    frame = FRAME.assign(time=TIMES.strftime("%I:%M:%S %p"))
    frame.insert(0, "Date", TIMES.strftime("%m/%d/%Y"))
    frame.insert(0, "Row", range(1, ROWS + 1))
    assert_clean(series := read(frame))
    assert (series.time_column.name, series.time_column[0]) == ("Date time", "03/30/2024 09:00:00 AM")
    assert_clean(read(frame, time_column="date,TIME"))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("timestamp_(min)", np.arange(ROWS) + 132_480.0),
        ("t", np.arange(ROWS) / 4),
        (
            "Time",
            TIMES[:1].append(pd.date_range("2024-03-30 10:00", periods=ROWS - 1, freq="s")).strftime("%X"),
        ),
    ],
)
def test_a_counter_is_no_channel_and_no_date(read, name, cells):
    series = read(CHANNELS.assign(**{name: cells}))
    assert (series.columns, series.times, series.time_column.tolist()) == (NAMES, None, list(cells))


def test_signals_with_time_like_names_stay_channels(read):
    frame = CHANNELS.set_axis(["response_time", "T", "time"], axis=1).assign(
        cpu_time=10**12 + np.arange(ROWS)
    )
    assert read(frame).columns == tuple(frame)


def test_dates_that_read_two_ways(read, refusal):
    text = dated("01/02/2024", "02/02/2024", "03/02/2024")
    assert "line 2, column 'time': '01/02/2024' can be read day first or month first" in refusal(text)
    assert read(text, dayfirst=True).times[0] == np.datetime64("2024-02-01")
    assert read(text, dayfirst=False).times[0] == np.datetime64("2024-01-02")
    assert "--dayfirst" in refusal(dated("01/02/2024 10:00", "01/02/2024 10:01"))
    assert "begin or end with its year" in refusal(dated("24/01/13", "24/01/14"))


def test_dates_that_settle_their_order(read, caplog):
    assert read(dated("02/02/2024 10:00", "02/02/2024 10:01")).times[0] == np.datetime64("2024-02-02T10:00")
    assert read(dated("01/02/2024 23:59", "02/02/2024 00:00")).times[0] == np.datetime64("2024-02-01T23:59")
    assert "(day first)" in caplog.text


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["13/01/2024", "01/14/2024"], "the other way round"),
        (["2024-01-01 10:00+01:00", "2024-01-01 11:00"], "has no time zone"),
        (["2024-01-01", "Total"], "'Total' is not a date"),
        (["2024-02-28", "2024-02-30"], "is not a date"),
        (["2024-02-28", "9999-12-31"], "is not a date"),
        (["2024-01-01 10:00", "2024-01-01 25:00"], "impossible time"),
        (["2024-01-01 10:00", "2024-01-01 11:00 XYZ"], "unknown time zone"),
    ],
)
def test_a_bad_time_is_named(refusal, times, message):
    found = refusal(dated(*times))
    assert "line 3, column 'time'" in found and message in found


def test_irregular_times_are_counted_and_keep_their_rows(read, caplog):
    minutes = [0, 1, 1, 2, 3, 2, 3, 4, 9, 10]
    series = read(dated(*(f"2024-01-01 10:{minute:02}" for minute in minutes), ""))
    assert pd.DatetimeIndex(series.times).minute.tolist() == [*minutes, 10]
    assert "1 row without a time" in caplog.text
    assert "4 repeated times, 1 backward step, 1 gap" in caplog.text


def test_newest_first(read, caplog):
    series = read(FRAME[::-1])
    np.testing.assert_allclose(series.values, VALUES[::-1])
    assert_clean(series.oldest_first())
    assert "newest row first" in caplog.text


def test_public_files(data_dir, caplog):
    machine = read_series(data_dir / "nab" / "machine_temperature_system_failure.csv")
    assert machine.values.shape == (22_695, 1)
    assert "12 repeated times, 1 backward step" in caplog.text
    pump = read_series(data_dir / "skab" / "other" / "13.csv")
    assert pump.values.shape == (923, 8) and pump.labels.any()
