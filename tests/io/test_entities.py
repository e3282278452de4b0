import io

import numpy as np
import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.io import ReadOptions, read_entities, read_labels, read_series
from jaxtsad.io.writing import write_csv
from tests.io.clean import FRAME, LABELS, NAMES, ROWS, TIMES, VALUES
from tests.io.exports import DIALECTS, LONG, WIDE, assert_wide, in_dialect, influx, machines, prometheus

BY_HOST = ReadOptions(by="host")


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("frame", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("interleaved", [True, False])
def test_each_entity_gets_its_own_rows(write, dialect, frame, interleaved):
    rows = machines(["b", "a"], interleaved=interleaved, frame=frame)
    entities = read_entities(write(in_dialect(rows, dialect)), BY_HOST)
    assert (entities.column, list(entities)) == ("host", ["b", "a"])
    assert_wide(entities["b"])
    np.testing.assert_allclose(entities["a"].values, 2 * VALUES)
    assert entities["a"].source.endswith("data.csv, host 'a'")
    assert entities.places["a"][:2].tolist() == ([1, 3] if interleaved else [ROWS, ROWS + 1])


def test_entities_of_other_sources(write):
    assert_wide(read_entities(write(influx(("north", "south"))), ReadOptions(by="site"))["south"])
    assert_wide(read_entities(write(prometheus(("a", "b"))), ReadOptions(by="instance"))["b"])
    assert_wide(read_entities(machines([7.0, 8.0]).set_index(["host", "time"]), BY_HOST)["7"])
    pairs = machines(["a", "b"]).assign(site="north")
    assert list(read_entities(pairs, ReadOptions(by=["site", "host"]))) == ["north.a", "north.b"]


@pytest.mark.parametrize(
    "names", [["007", "07", "7"], ["1.10", "1.1"], ["NA", "None"], ["#1", "#2"], ["../up", "/", "<b>"]]
)
def test_names_stay_as_written(write, names):
    entities = read_entities(write(machines(names)[["host", *WIDE]]), BY_HOST)
    assert {name: len(series) for name, series in entities.items()} == dict.fromkeys(names, ROWS)


def test_rows_know_their_places_and_names_stay_text(write):
    names = ["=cmd()", "-inf", "@a", "-5", 'x,"y"']
    rows = machines(names, frame=FRAME).sample(frac=1, random_state=0)
    entities = read_entities(rows, BY_HOST, ["load"])
    for name, own in entities.items():
        np.testing.assert_array_equal(own.values, rows[["load"]].iloc[entities.places[name]])
    np.testing.assert_array_equal(entities.labels, rows["label"])
    write_csv(rows, text := io.StringIO())
    written = pd.read_csv(io.StringIO(text.getvalue()))["host"]
    assert set(written) == {"'=cmd()", "'-inf", "'@a", "-5", 'x,"y"'}
    assert set(read_entities(write(text.getvalue()), BY_HOST)) == set(names)


def test_each_entity_has_its_own_direction_and_labels():
    rows = pd.concat([FRAME.assign(host="a"), FRAME[::-1].assign(host="b")])
    assert [own.newest_first for own in read_entities(rows, BY_HOST).values()] == [False, True]
    np.testing.assert_array_equal(read_labels(rows, options=BY_HOST), [*LABELS, *LABELS[::-1]])


@pytest.mark.parametrize("column", ["host", "rig"])
@pytest.mark.parametrize(("interleaved", "seconds_apart"), [(True, 0), (False, 0), (True, 7), (True, 1800)])
def test_named_machines_are_refused_without_by(refusal, column, interleaved, seconds_apart):
    message = refusal(machines(["a", "b", "c"], column, interleaved, seconds_apart))
    assert f"pass --by {column}" in message and "--drop" not in message


@pytest.mark.parametrize("column", ["unit", "machine_id", "rig"])
@pytest.mark.parametrize(("interleaved", "seconds_apart"), [(True, 0), (False, 0), (True, 7)])
def test_numbered_machines_get_a_warning(read, caplog, column, interleaved, seconds_apart):
    assert read(machines([101, 102], column, interleaved, seconds_apart)).columns == (*NAMES, column)
    assert f"pass --by {column}" in caplog.text


def test_dropping_the_names_gets_a_warning(read, caplog):
    read(machines(["a", "b"]), drop=["host"])
    assert "pass --by host" in caplog.text


def test_whole_readings_and_states_are_no_machines(read, caplog):
    fan = np.random.default_rng(0).choice(["LOW", "HIGH"], ROWS)
    read(WIDE.assign(step=np.arange(ROWS) % 4, fan=fan, unit=101, time=TIMES.delete(5).insert(5, TIMES[4])))
    assert "--by" not in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (machines(["a", None]), "row 1, column 'host': the cell is empty"),
        (WIDE, "unknown column 'host'"),
        (pd.DataFrame({"host": range(10_001), "a": 1.5}), "more different entities than the limit of 10,000"),
    ],
)
def test_refusals(rows, message):
    with pytest.raises(InputError, match=message):
        read_entities(rows, BY_HOST)


def test_one_series_cannot_be_read_by_entity():
    with pytest.raises(InputError, match="read_entities"):
        read_series(machines(["a", "b"]), BY_HOST)
