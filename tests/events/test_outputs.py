import json

import numpy as np
import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.events import worst_events, write_events
from tests.events.scored import findings, with_series


@pytest.fixture(scope="module")
def events():
    cells = np.ones((1000, 4))
    cells[100, :2], cells[400:410, 2], cells[700, 3] = 300, 900, 200
    times = pd.Series(pd.date_range("2025-01-01", periods=1000, freq="min")).mask(np.arange(1000) == 700)
    return with_series(findings(cells), time_column=times, columns=("=cmd()", "b", "\x1b[2J", "d")).events


def test_csv_joins_the_channels_and_keeps_a_name_from_being_a_formula(events, tmp_path):
    write_events(events, tmp_path / "events.csv")
    read = pd.read_csv(tmp_path / "events.csv")
    assert list(read) == list(events) and read.leading_channels[0] == "'=cmd(); b"


@pytest.mark.parametrize("count", [0, 3])
def test_json_is_a_list_of_records_and_jsonl_a_line_for_each(events, tmp_path, count):
    write_events(events[:count], tmp_path / "events.JSON")
    write_events(events[:count], tmp_path / "events.jsonl")
    records = json.loads((tmp_path / "events.JSON").read_text())
    assert records == [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert [
        (record["start"], record["start_time"], record["leading_channels"][-1]) for record in records
    ] == [
        (100, "2025-01-01 01:40:00", "b"),
        (400, "2025-01-01 06:40:00", "\x1b[2J"),
        (700, None, "d"),
    ][:count]


def test_a_name_that_gives_no_format_is_refused(events, tmp_path):
    with pytest.raises(InputError, match=r"\.csv"):
        write_events(events, tmp_path / "events.xlsx")


def test_the_short_table_leads_with_the_worst_and_holds_no_control_codes(events):
    heading, worst, _, rest = worst_events(events.assign(host="pump 1"), 2).splitlines()
    assert heading.split() == ["host", "start", "rows", "severity", "kind", "status", "channels"]
    assert worst.split() == ["pump", "1", "2025-01-01", "06:40:00", "10", "54.0", "score", "recovered", "[2J"]
    assert rest == "and 1 milder" and worst_events(events[:0]) == ""
