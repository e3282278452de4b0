import csv
import io

import numpy as np
import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.io import ReadOptions, limits, read_labels, read_matching, read_series
from tests.io import exports
from tests.io.clean import CHANNELS, LABELS, NAMES, ROWS, TIMES, VALUES, joined
from tests.io.exports import BY_TAG, LONG, WIDE, assert_wide, influx, machines, prometheus, with_cells

HEADER, *LINES = WIDE.to_csv(index=False).splitlines()
TABLES = {
    "by time": LONG,
    "by tag": BY_TAG,
    "Grafana": BY_TAG[["tag", "time", "value"]].set_axis(["Series", "Time", "Value"], axis=1),
    "German": LONG.set_axis(["Zeitstempel", "Messstelle", "Wert"], axis=1).assign(Qualität="Gut"),
    "unknown names": LONG.set_axis(["a", "b", "c"], axis=1),
    "historian": LONG.assign(vValue=LONG["value"], Quality=192, unit=LONG["tag"].map(exports.UNITS)),
    "database": LONG.assign(id=LONG.index + 500, time=TIMES.asi8.repeat(3) // 10**6),
    "day numbers": LONG.assign(time=exports.DAYS.repeat(3)),
    "sent twice": pd.concat([LONG, LONG[-30:]]),
}
TEXTS = {
    "influx": influx(),
    "influx in blocks": influx(blocks=True),
    "influx without annotations": influx().split("\n", 3)[3],
    "influx with unlike tables": influx(blocks=True).replace(",site\n", ",plant\n", 1),
    "logger": exports.logger_file(),
    "logger, padded": exports.logger_file().replace("\n", ",,\n").replace(",,", "", 1),
    "descriptions": joined(HEADER, "Description,Main flow,Oil,Motor", "Units,l/s,°C,kW", *LINES),
    "types": joined(HEADER, "datetime,float,float,float", *LINES),
    "row numbers": joined("Plot 7", f"#,{HEADER}", *(f"{at},{line}" for at, line in enumerate(LINES, 1))),
    "a date in the title": joined("Date,2024-04-02,,", HEADER.replace("time", "when"), *LINES),
}


def long_table(**tags):
    """From each tag's values by second."""
    start = TIMES[0]
    rows = [(start + pd.Timedelta(seconds=at), tag, own[at]) for tag, own in tags.items() for at in own]
    return pd.DataFrame(rows, columns=["time", "tag", "value"])


@pytest.mark.parametrize("dialect", exports.DIALECTS)
@pytest.mark.parametrize("table", TABLES)
def test_a_long_table_is_pivoted(read, caplog, table, dialect):
    assert_wide(read(exports.in_dialect(TABLES[table], dialect)))
    assert "pivoted by 3 tags" in caplog.text


@pytest.mark.parametrize(
    ("delimiter", "end", "encoding"),
    [(",", "\n", "utf-8"), (";", "\r\n", "cp1252"), ("\t", "\r\n", "utf-16")],
)
@pytest.mark.parametrize("text", TEXTS)
def test_rows_above_the_data(read, text, delimiter, end, encoding):
    assert_wide(read(TEXTS[text].replace(",", delimiter).replace("\n", end).encode(encoding)))


@pytest.mark.parametrize(
    "content",
    [
        prometheus(),
        prometheus(indent=2, sort_keys=True, ensure_ascii=False).encode("utf-16"),
        prometheus(separators=(",", ":"), label="sensor").encode("utf-8-sig"),
        LONG.to_json(orient="records", lines=True, date_format="iso"),
        LONG.to_csv(index=False, header=False, quoting=csv.QUOTE_ALL),
    ],
    ids=["prometheus", "indented", "without names", "json lines", "no header"],
)
def test_other_long_files(read, content):
    assert_wide(read(content))


@pytest.mark.parametrize("frame", [LONG, LONG.astype({"tag": "category"}), LONG.set_index(["time", "tag"])])
def test_long_frames(frame):
    assert_wide(read_series(frame))


def test_a_newest_first_table_stays_so(read):
    series = read(LONG.sort_values("time", ascending=False, kind="stable"))
    assert series.newest_first
    assert_wide(series.oldest_first())


def test_options_apply_to_tags(read):
    assert read(LONG, drop=["load"]).columns == NAMES[:2]
    assert read(LONG, columns=["load"]).columns == ("load",)
    np.testing.assert_array_equal(read_matching(LONG, NAMES[::-1], True).values, VALUES[:, ::-1])
    np.testing.assert_array_equal(read_labels(LONG.assign(label=LABELS.repeat(3))), LABELS)


def test_tags_are_named_as_written(read):
    assert read(LONG.assign(tag=["007", "08", "9"] * ROWS)).columns == ("007", "08", "9")
    assert read(LONG.assign(tag=["NA", "../b", "=1+1"] * ROWS)).columns == ("NA", "../b", "=1+1")


def test_a_stray_spelling_is_no_new_tag(read, refusal, caplog):
    assert "line 7, column 'tag': 'LOAD.' is elsewhere 'load'" in refusal(
        with_cells(LONG, "tag", {5: "LOAD."})
    )
    assert "is garbled" in refusal(LONG.to_csv().encode().replace(b"temp\xc3\xa9", b"temp\xe9", 1))
    assert_wide(read(influx().replace(",pump,", ", pump ,", 1)))
    assert read(LONG.assign(tag=["T", "t", "p"] * ROWS)).columns == ("T", "t", "p")
    assert "'T', 't' look alike" in caplog.text


def test_whole_readings_are_no_tags(read):
    frame = pd.DataFrame({"time": TIMES, "signal": np.arange(ROWS) % 3 - 70, "value": VALUES[:, 0]})
    assert read(frame).columns == ("signal", "value")
    assert read(frame.rename(columns={"signal": "tag"}).assign(load=0.5)).columns == ("tag", "value", "load")


@pytest.mark.parametrize("seconds", [[0, 1, 2], [0, 1800, 3600], [-3, 2, 2700, 4, -1, 2700]])
def test_tags_that_are_sampled_at_other_moments_share_a_grid(read, caplog, seconds):
    assert_wide(read(LONG.assign(time=LONG["time"] + pd.to_timedelta(np.resize(seconds, len(LONG)), "s"))))
    assert "a time grid of 5400 s" in caplog.text


def test_a_step_takes_the_last_sample_and_holds_it_for_five_intervals(read):
    fast, slow = {at: at for at in range(1, 150, 5)}, {3: 1, 23: 2, 43: 3}
    series = read(long_table(fast=fast, slow=slow, valve={14: "OPEN", 44: "CLOSED"}), interval="10s")
    assert (series.times == pd.date_range(TIMES[0], periods=15, freq="10s")).all()
    np.testing.assert_array_equal(series.values[:, 0], np.arange(6, 150, 10))
    np.testing.assert_array_equal(series.values[:, 1], [1, 1, 2, 2, *[3] * 10, np.nan])
    np.testing.assert_array_equal(series.values[:, 2], [np.nan, 1, 1, 1, *[0] * 11])


def test_on_shared_moments_a_lost_sample_is_missing_and_a_slower_tag_is_held(read):
    series = read(long_table(a={at: at for at in range(6)}, b={0: 5, 1: 6, 3: 7, 4: 8, 5: 9}, c={0: 1, 3: 2}))
    np.testing.assert_array_equal(series.values.T[1:], [[5, 6, np.nan, 7, 8, 9], [1, 1, 1, 2, 2, 2]])


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("Good", "Bad"),
        ("Normal", "Comm Failure"),
        ("Uncertain", "I/O Timeout"),
        (192, 24),
        (0, 1),
        (True, False),
    ],
)
def test_a_sample_of_bad_quality_is_missing(read, caplog, good, bad):
    series = read(LONG.assign(quality=np.where(LONG.index == 7, bad, good)))
    assert np.argwhere(series.values != VALUES).tolist() == [[2, 1]] and np.isnan(series.values[2, 1])
    assert f"1 sample of the quality '{bad}'" in caplog.text


def test_an_unknown_quality_is_settled_by_an_option(read, refusal):
    frame = LONG.assign(quality=np.where(LONG.index == 7, "Mauvais", "Bon"))
    assert "line 9, column 'quality': the quality 'Mauvais' may be good or bad" in refusal(frame)
    assert np.isnan(read(frame, missing=["Mauvais"]).values).sum() == 1
    assert_wide(read(frame, drop=["quality"]))


def test_several_value_columns_are_settled_by_options(read, refusal):
    frame = LONG.rename(columns={"value": "mean"}).assign(peak=9.5)
    assert "--tag-column tag" in (message := refusal(frame)) and "--drop" not in message
    assert "among 'mean', 'peak' with --value-column" in refusal(frame, tag_column="tag")
    assert_wide(read(frame, tag_column="tag", value_column="mean"))


def test_tags_are_never_mixed_in_silence(read, refusal, caplog):
    read(LONG, drop=["tag"])
    assert "'tag' seems to divide the rows" in caplog.text
    for name, names in (("host", ["a", "b"]), ("rig", [7, 8])):
        assert f"--by {name} if these are machines" in refusal(machines(names, name, frame=LONG))
    assert read(machines(["a", "b"], frame=LONG), tag_column="host,tag").columns[-1] == "b.load"
    assert "--by site" in refusal(influx(("north", "south")))
    assert read(prometheus(("a", "b"))).columns[-1] == "load.b" and "--by instance" in caplog.text
    units = with_cells(LONG.assign(unit="kW"), "unit", {8: "W"})
    assert "line 10, column 'unit': 'load' has both 'kW' and 'W': give each tag in one unit" in refusal(units)


def test_two_values_for_one_moment(read, refusal, caplog):
    assert read(pd.concat([LONG, LONG[:1].assign(value=7)])).values[0, 0] == 7
    assert "line 74: 'flow rate' has another value for the time of line 2" in caplog.text
    assert "export the times in full" in refusal(LONG.assign(time=LONG["time"].dt.floor("D")))


def test_repeated_names_are_told_apart_by_the_row_above(read):
    text = joined(",pump 1,,pump 2", "time,flow,load,flow", *LINES)
    assert read(text).columns == ("pump 1 flow", "pump 1 load", "pump 2 flow")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (prometheus()[:-40], "cut short"),
        (prometheus().replace("matrix", "vector"), "query_range"),
        (prometheus(()), "without series"),
        ('{"status": "error", "errorType": "timeout", "error": "too slow"}', "'too slow'"),
        ('{"data": {"resultType": "matrix", "result": ' + "[" * 10**5, "nested past the limit of 64"),
        ('{"a":' * 65 + "1" + "}" * 65, "line 1: JSON is nested past the limit of 64"),
        (LONG.assign(time=[*np.arange(len(LONG) - 1) / 4, 1e18]), "the time 1e+18 among steps of 0.75"),
        (prometheus().replace("load", "\\ud800"), "is garbled"),
        (LONG.assign(time="soon"), "'soon' is not a time"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_refusals(refusal, content, message):
    assert message in refusal(content)


def test_limits(refusal, monkeypatch):
    many = pd.DataFrame({"time": TIMES[0], "tag": [f"t{at}" for at in range(10_001)], "value": 1.5})
    assert "more different tags than the limit of 10,000" in refusal(many)
    monkeypatch.setattr(limits, "FREE_CELLS", 100)
    lonely = many[:50].assign(time=pd.date_range("2024", periods=50, freq="D"))
    assert "give a longer --interval" in refusal(lonely, interval="1h")


def test_an_interval_is_for_long_tables():
    with pytest.raises(InputError, match="--interval is for long tables"):
        read_series(io.StringIO(CHANNELS.to_csv()), ReadOptions(interval="5min"))
    with pytest.raises(InputError, match="such as 30s"):
        ReadOptions(interval="often")
