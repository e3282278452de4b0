import io

import numpy as np
import pandas as pd
import pytest

from jaxtsad.io import ReadOptions, read_entities, read_labels, read_series
from tests.io.clean import CHANNELS, FRAME, HEADER, LABELS, LINES, ROWS, VALUES, assert_clean, joined

SUMS = ",".join(f"{total:.4f}" for total in VALUES.sum(0))


def read(*lines, options=None):
    return read_series(io.StringIO(joined(*lines)), options)


@pytest.mark.parametrize(
    "footer",
    [
        [f"Total,{SUMS},3"],
        [f"Grand Total:,{SUMS},"],
        ["", f"SUMME,{SUMS},"],
        [f",{SUMS},3"],
        ["Total,,,12.5,"],
        [f"Total,{SUMS},", "Average,1,2,3,", "Max,4,5,6,"],
    ],
    ids=str,
)
def test_rows_that_sum_up_a_table_are_left_out_with_a_note(footer, caplog):
    assert_clean(read(HEADER, *LINES, *footer))
    assert "under the table" in caplog.text
    np.testing.assert_array_equal(read_labels(io.StringIO(joined(HEADER, *LINES, *footer))), LABELS)


@pytest.mark.parametrize("cell", ["Total", ""])
def test_a_counter_above_totals_stays_whole_numbers(cell):
    text = CHANNELS.rename_axis("time").rename(lambda row: row + 1_700_000_000).to_csv().splitlines()
    series, plain = read(*text, f"{cell},{SUMS}"), read(*text)
    pd.testing.assert_series_equal(series.time_column, plain.time_column)
    np.testing.assert_array_equal(series.times, plain.times)


def test_a_frame_and_a_sheet_lose_their_totals(tmp_path):
    frame = FRAME.set_index("time")
    frame.loc["Total"] = frame.sum()
    frame.to_excel(tmp_path / "sheet.xlsx")
    for source in (frame, tmp_path / "sheet.xlsx"):
        assert_clean(read_series(source))


def test_totals_are_no_entity():
    text = FRAME.assign(host=["a", "b"] * (ROWS // 2)).to_csv(index=False) + f",{SUMS},3,Total\n"
    assert list(read_entities(io.StringIO(text), ReadOptions(by="host"))) == ["a", "b"]


@pytest.mark.parametrize(
    ("header", "lines"),
    [
        (HEADER, [*LINES, ",1,2,3,0"]),  # It only lacks its time.
        (HEADER, [*LINES, f"2024-04-01 00:00:00,{SUMS},0"]),
        ("a,mode", [f"{row},{'min' if row % 2 else 'auto'}" for row in range(9)] + ["9,max"]),
        ("time,a,remarks", [f"{row},{row % 4}," for row in range(9)] + ["9,1,total"]),
        ("time,a", ["1,0", "2,5", "3,0", ",5"]),
    ],
)
def test_a_last_row_of_data_stays(header, lines):
    assert len(read(header, *lines)) == len(lines)
