import json

import numpy as np
import pytest

from jaxtsad import InputError
from jaxtsad.io import ReadOptions
from jaxtsad.io.line_reader import LineReader, arriving_lines
from tests.io.clean import CHANNELS, FRAME, HEADER, LINES, NAMES, TEXT, TIMES, VALUES, joined
from tests.io.exports import LONG, WITH_UNITS, logger_file, machines, with_cells


def read_live(content, block=50, **options):
    content = content.encode() if isinstance(content, str) else content
    blocks = (content[at : at + block] for at in range(0, len(content), block))
    reader = LineReader("stdin", NAMES, True, ReadOptions(**options))
    parts = (reader.read(lines) for lines in arriving_lines(lambda: next(blocks, b"")))
    return reader, [part for part in parts if part is not None]


@pytest.mark.parametrize("block", [7, 10_000])
@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        joined("Pump seven", HEADER, "", *LINES[:3], HEADER, *LINES[3:]).rstrip(),
        FRAME.iloc[:, ::-1].assign(host="web-1").to_csv(sep=";", decimal=",", date_format="%d/%m/%Y %H:%M"),
        FRAME.drop(columns="label").to_csv(index=False, header=False),
        FRAME.assign(time=TIMES.asi8 // 10**9).to_csv(index=False),
        FRAME.to_json(orient="records", lines=True, date_format="iso"),
    ],
    ids=["clean", "utf-16", "title", "european", "no header", "epoch", "json"],
)
def test_lines_read_like_the_file(content, block):
    reader, parts = read_live(content, block)
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), VALUES)
    np.testing.assert_array_equal(np.concatenate([part.times for part in parts]), TIMES.to_numpy())
    assert reader.skipped == 0


@pytest.mark.parametrize("row", [0, 5])
@pytest.mark.parametrize("block", [50, 2**21])
@pytest.mark.parametrize(
    "line", ["1,2", "garbage", "2024-03-30,1,x,3,0", "soon,1,2,3,0", "{", '"1,2', "1,2,3,4,5,6", "a,b,c,d,e"]
)
def test_a_malformed_line_is_reported_and_skipped(caplog, row, block, line):
    reader, parts = read_live(joined(HEADER, *LINES[:row], line, *LINES[row:]), block)
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), VALUES)
    assert reader.skipped == 1 and f"stdin, line {row + 2}" in caplog.text


def test_an_endless_line_is_cut_and_skipped(caplog):
    reader, _ = read_live(joined(HEADER, "1" * 2**22, *LINES), 2**16)
    assert (reader.rows, reader.skipped) == (len(LINES), 1) and "longer than" in caplog.text


def test_what_no_later_line_can_mend_ends_the_stream():
    with pytest.raises(InputError, match="lacks 1 column of the model, 'load'"):
        read_live(CHANNELS.drop(columns="load").to_csv(index=False))
    with pytest.raises(InputError, match="is a long table"):
        read_live(LONG.to_csv(index=False))
    with pytest.raises(InputError, match="--dayfirst"):
        read_live("01/02/2024 10:00,1,2,3\n")


def test_units_and_status_words(caplog):
    frame = with_cells(WITH_UNITS, "load", {3: "Bad Input", 5: "2 MW", 7: "-9999 kW"})
    reader, parts = read_live(frame.to_csv(index=False), missing=["-9999"])
    expected = VALUES.copy()
    expected[[3, 7], 2] = np.nan
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), np.delete(expected, 5, 0))
    assert reader.skipped == 1 and "line 7, column 'load': '2 MW'" in caplog.text


def test_a_logger_file():
    _, parts = read_live(logger_file())
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), VALUES)


def test_states_get_the_numbers_of_the_model(caplog):
    reader = LineReader("stdin", ["a", "valve"], True, ReadOptions(), {"valve": {"CLOSED": 0.0, "OPEN": 1.0}})
    assert reader.read(["valve,a", "open,1", "JAMMED,2", "CLOSED,3"]).values[:, 1].tolist() == [1, 5, 0]
    assert "'JAMMED' did not occur in training" in caplog.text


def test_a_later_run_follows_the_earlier_header_until_another_comes():
    header, *lines = FRAME.iloc[:, ::-1].to_csv(index=False, sep=";", decimal=",").splitlines()
    first, _ = read_live(joined(header, *lines[:5]))
    later = LineReader("stdin", NAMES, True, ReadOptions(), header=json.loads(json.dumps(first.header)))
    np.testing.assert_array_equal(later.read([*lines[5:9], HEADER, *LINES[9:]]).values, VALUES[5:])
    assert later.header["names"] == list(FRAME)


def test_entities(caplog):
    text = machines(["#1", "007"])[["host", "time", *NAMES]].to_csv(index=False)
    entities = LineReader("stdin", NAMES, True, ReadOptions(by="host")).read_entities(text.splitlines())
    assert list(entities) == ["#1", "007"]
    np.testing.assert_array_equal(entities["007"].values, 2 * VALUES)
    read_live(machines(["a", "b"]).to_csv(index=False))
    assert caplog.text.count("--by host") == 1
