import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxtsad.io import read_series
from tests.io.clean import CHANNELS, FRAME, HEADER, LINES, NAMES, TEXT, VALUES, assert_clean, joined

SPELLINGS = {
    "clean": TEXT,
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "dos end": TEXT + "\x1a",
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "padded": TEXT.replace(",", " ,  "),
    "quoted": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands": FRAME.to_csv(index=False, float_format="{:,.4f}".format),
    "thousands with spaces": FRAME.to_csv(
        index=False, float_format=lambda v: f"{v:_.4f}".replace("_", "\u00a0")
    ),
    "declared delimiter": "sep=;\n" + TEXT.replace(",", ";"),
    "titles": joined("Pump 7, hall B", "Exported,2024-04-02", "", "Rows:,24,,,", HEADER, *LINES),
    "comments": joined("# made by a logger", HEADER, *LINES[:5], "# restart", f"#{LINES[5]}", *LINES[5:]),
    "column numbers above the names": joined("0,1,2,3,4", HEADER, *LINES),
    "a stray byte in UTF-8": "Größe, Lüftung ".encode() + b"\xe9\n" + TEXT.encode(),
    "fenced": joined("```csv", HEADER, *LINES, "```"),
    "units": joined(HEADER, ",l/s,°C,kW,", *LINES),
    "no units": joined(HEADER, ",-,-,-,-", *LINES),
    "empty rows": joined("", HEADER, "", *LINES[:9], ",,,,", " ", *LINES[9:], ",,,,", ""),
    "joined files": joined(HEADER, *LINES[:9], HEADER, *LINES[9:]),
    "delimiter ends each line": TEXT.replace("\n", ",\n"),
    "delimiter ends each row": joined(HEADER, *(f"{line}," for line in LINES)),
    "delimiter ends the header": joined(f"{HEADER},", *LINES),
    "line break in a name": TEXT.replace("flow rate", '"flow\nrate"'),
    "saved index": FRAME.to_csv(),
    "index saved twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "saved time index": FRAME.set_index("time").rename_axis(None).to_csv(),
    "row names": FRAME.to_csv(index_label=False),
    "spaces": FRAME.to_csv(index=False, sep=" "),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spelling_reads_like_the_clean_file(read, spelling):
    assert_clean(read(SPELLINGS[spelling]))


@pytest.mark.parametrize(("name", "encoding"), [("Температура воды", "cp1251"), ("Größe", "cp1252")])
def test_code_pages(read, caplog, name, encoding):
    assert read(f"{name};b\n1;2\n3;4\n".encode(encoding)).columns == (name, "b")
    assert f"encoding {encoding}" in caplog.text


def test_the_encoding_can_be_given(read):
    assert read("Průtok,b\n1,2\n".encode("cp1250"), encoding="cp1250").columns == ("Průtok", "b")


@pytest.mark.parametrize(
    "text",
    [
        CHANNELS.to_csv(index=False, header=False),
        CHANNELS.to_csv(index=False, header=False, sep=" ", decimal=","),
        CHANNELS.to_csv(index=False, header=False, lineterminator="\n").replace("\n", ",\n"),
        CHANNELS.to_csv(header=False),
        CHANNELS.to_string(index=False, header=False),
        "Pump seven\n" + CHANNELS.to_csv(index=False, header=False),
        pd.DataFrame(VALUES).to_csv(index=False),
        pd.DataFrame(VALUES).to_csv(),
    ],
    ids=["commas", "spaces", "ending comma", "counter", "aligned", "title", "numbers", "numbers and index"],
)
def test_tables_without_names(read, text):
    series = read(text)
    np.testing.assert_allclose(series.values, VALUES, rtol=1e-14)
    assert not series.named


def test_a_header_from_numpy(read):
    np.savetxt(text := io.StringIO(), VALUES, header="a b c")
    assert read(text.getvalue()).columns == ("a", "b", "c")


@pytest.mark.parametrize(
    ("text", "columns", "values"),
    [
        ("flow rate\n1.5\n2.5\n", ("flow rate",), [[1.5], [2.5]]),
        ("flow\n1,5\n2\n3,25\n4,5\n", ("flow",), [[1.5], [2], [3.25], [4.5]]),
        ('flow\n1.5\n""\n2.5\n\n', ("flow",), [[1.5], [np.nan], [2.5]]),
        ("0\n0.1\n0.2\n", ("0",), [[0], [0.1], [0.2]]),
        ("1,5\n2,25\n", ("0", "1"), [[1, 5], [2, 25]]),
        ("0,1,2\n5,3,4\n", ("0", "1", "2"), [[0, 1, 2], [5, 3, 4]]),
        ("a,b\n1.234,1\n-,2\n", ("a", "b"), [[1.234, 1], [np.nan, 2]]),
        ("```\nflow\n1.5\n2.5\n3.5\n```\n", ("flow",), [[1.5], [2.5], [3.5]]),
        ("1.5,2.5\n", ("0", "1"), [[1.5, 2.5]]),
        (",2.5,\n1,2,3\n", ("0", "1", "2"), [[np.nan, 2.5, np.nan], [1, 2, 3]]),
        ("x,y\n1,2\nnan,nan\n3,4\n", ("x", "y"), [[1, 2], [np.nan, np.nan], [3, 4]]),
        ("time,101,102\n0,1.5,2\n1,3,4\n", ("101", "102"), [[1.5, 2], [3, 4]]),
        ("valve,pump\nON,true\noff,False\n", ("valve", "pump"), [[1, 1], [0, 0]]),
        ("a,b,c\n1,,?\ninf,,#DIV/0!\n", ("a", "b", "c"), [[1, np.nan, np.nan], [np.inf, np.nan, np.nan]]),
        ("a;b\n1.234,5;0,5\n2.000;1,250\n", ("a", "b"), [[1234.5, 0.5], [2000, 1.25]]),
        ("sent,a\n1000000000001,1\n1000000000002,2\n", ("sent", "a"), [[1e12 + 1, 1], [1e12 + 2, 2]]),
    ],
)
def test_small_tables(read, text, columns, values):
    series = read(text)
    assert series.columns == columns
    np.testing.assert_array_equal(series.values, values)


def test_a_thousand_channels(read):
    values = np.random.default_rng(0).integers(0, 99, (5, 1000))
    np.testing.assert_array_equal(read(pd.DataFrame(values).add_prefix("s")).values, values)


@pytest.mark.parametrize("text", ['a,b\n"1,234",5\n"2,500",6\n', "a;b\n1,234;5\n2,500;6\n"])
def test_numbers_that_read_two_ways(read, refusal, text):
    assert "line 2, column 'a': '1,234' can be 1.234 or 1234: give the decimal mark" in refusal(text)
    assert read(text, decimal=".").values[0, 0] == 1234
    assert read(text, decimal=",").values[0, 0] == 1.234


@pytest.mark.parametrize("row", [0, 1, 500])
@pytest.mark.parametrize("header", [[], ["Title", "", "a,b,c"]])
@pytest.mark.parametrize(
    ("line", "message"),
    [("1.5,2.5", "2 cells where"), ("1,2,3,4", "4 cells where"), ("1.5,oops,2", "'oops' is not a number")],
)
def test_a_bad_line_is_named(refusal, header, row, line, message):
    lines = ["0.5,1.5,2.5"] * 600
    lines[row] = line
    found = refusal(joined(*header, *lines))
    assert f"line {len(header) + row + 1}" in found and message in found


def test_other_faults_of_shape(refusal):
    assert "line 2: 3 cells where the header has 2" in refusal("a,b\n1.5,2,3\n4.5,5,6\n")
    assert "line 3: 2 cells" in refusal("1 2 3\n4 5 6\n7 8\n1 2 3\n4 5 6\n")
    assert "line 3: 1 cell where" in refusal('a,b\n1,2\n"3,4\n5,6\n')
    assert "line 2, column 'flow rate'" in refusal(joined(HEADER, "a,Avg,Max,Min,b", *LINES))
    assert "more than one column named 'a'" in refusal("a,b,a\n1,2,3\n")


def test_one_line_says_what_was_guessed(read, caplog):
    read(SPELLINGS["decimal commas"])
    (note,) = caplog.messages
    assert note.endswith(
        "24 rows, 3 channels; separated by semicolons; decimal commas; time in 'time'; labels in 'label'"
    )
    read(SPELLINGS["empty rows"])
    assert "skipped 1 empty row" in caplog.text


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(3, 40), st.integers(1, 6)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(
        [None, "%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M"]
    ),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    switches=st.tuples(*[st.booleans()] * 4),
)
def test_random_tables_in_random_dialects(seed, shape, marks, encoding, end, dates, quoting, switches):
    header, title, index, holes = switches
    random = np.random.default_rng(seed)
    values = (random.normal(size=shape) * 10.0 ** random.integers(-2, 7, shape[1])).round(5)
    if holes:
        values[1:][random.random((shape[0] - 1, shape[1])) < 0.2] = np.nan
    frame = pd.DataFrame(values, columns=[f"{NAMES[at % 3]} {at}" for at in range(shape[1])])
    names, times = tuple(frame), pd.date_range("2023-05-17 11:00", periods=shape[0], freq="47min", unit="ns")
    if dates:
        frame.insert(0, "Zeit", times.strftime(dates))
    text = frame.to_csv(
        sep=marks[0],
        decimal=marks[1],
        header=header,
        index=index and header and marks[0] != " ",
        lineterminator=end,
        quoting=quoting,
        na_rep="NaN" if marks[0] == " " or not dates else "",
    )
    if marks[1] == "," and frame.shape[1] == 1 and not header:
        return  # 1,5 alone on a line is two channels.
    text = f"Log of pump 7{end}{end}{text}" if title and header else text
    series = read_series(io.BytesIO(text.encode(encoding)))
    np.testing.assert_allclose(series.values, values, rtol=1e-14)
    assert series.columns == names if header else not series.named
    np.testing.assert_array_equal(series.times, times.to_numpy() if dates else None)
