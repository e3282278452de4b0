"""The clean table as monitoring systems export it."""

import csv
import json
import re

import numpy as np
import pandas as pd

from tests.io.clean import FRAME, NAMES, ROWS, TIMES, VALUES, joined

WIDE = FRAME.drop(columns="label")
BY_TAG = WIDE.melt("time", var_name="tag")
LONG = BY_TAG.sort_values("time", kind="stable", ignore_index=True)
UNITS = dict(zip(NAMES, ("m³/h", "°C", "kW"), strict=True))
WITH_UNITS = WIDE.assign(**{name: WIDE[name].astype(str) + f" {unit}" for name, unit in UNITS.items()})
DAYS = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
VALVE = ["OPEN"] * 10 + ["CLOSED"] * (ROWS - 10)
DIALECTS = ("plain", "european", "utf-16")

_ANNOTATIONS = (
    "#group,false,false,true,false,false,true,true,true",
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string",
    "#default,_result,,,,,,,",
    ",result,table,_start,_time,_value,_field,_measurement,site",
)


def assert_wide(series):
    np.testing.assert_allclose(series.values, VALUES, rtol=1e-14)
    np.testing.assert_array_equal(series.times, TIMES.to_numpy())
    assert (series.columns, series.named, series.newest_first) == (NAMES, True, False)


def in_dialect(frame, dialect):
    if dialect == "european":
        text = frame.to_csv(index=False, sep=";", date_format="%d/%m/%Y %H:%M", lineterminator="\r\n")
        return re.sub(r"(?<=\d)\.(?=\d)", ",", text).encode("cp1252")
    if dialect == "utf-16":
        return frame.to_csv(index=False, sep="\t", quoting=csv.QUOTE_ALL).encode("utf-16")
    return frame.to_csv(index=False)


def influx(sites=("north",), blocks=False):
    """With `blocks`, each table has its own annotations and header."""
    lines = []
    for site in sites:
        for number, name in enumerate(NAMES):
            lines += ["", *_ANNOTATIONS] if blocks or not lines else []
            lines += [
                f",,{number},2024-01-01T00:00:00Z,{time:%Y-%m-%dT%H:%M:%SZ},{value},{name},pump,{site}"
                for time, value in zip(TIMES, VALUES[:, number], strict=True)
            ]
    return joined(*lines[1:])


def prometheus(instances=("a:9100",), label="__name__", **style):
    result = [
        {
            "metric": {label: name, "job": "pump", "instance": instance},
            "values": [[time.timestamp(), str(value)] for time, value in zip(TIMES, WIDE[name], strict=True)],
        }
        for instance in instances
        for name in NAMES
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}}, **style)


def logger_file():
    return joined(
        '"TOA5","north","logger","1","os","program","1","Table1"',
        '"TIMESTAMP","RECORD",' + ",".join(f'"{name}"' for name in NAMES),
        '"TS","RN","m3/h","degC","kW"',
        '"","","Avg","Smp","Max"',
        *(f'"{row[0]}",{700 + at},{row[1]},{row[2]},{row[3]}' for at, row in enumerate(WIDE.to_numpy())),
    )


def machines(names, column="host", interleaved=True, seconds_apart=0, frame=WIDE):
    """The nth machine's readings are n times the clean ones, counting from 1."""
    numbers = frame.select_dtypes(float)
    parts = [
        frame.assign(**numbers * (at + 1), time=frame["time"] + pd.Timedelta(seconds=at * seconds_apart))
        for at in range(len(names))
    ]
    rows = pd.concat([part.assign(**{column: name}) for part, name in zip(parts, names, strict=True)])
    return (rows.sort_values("time", kind="stable") if interleaved else rows).reset_index(drop=True)


def with_cells(frame, column, cells):
    """`frame` with other `cells`, by row."""
    changed = frame.astype({column: object})
    changed.loc[list(cells), column] = list(cells.values())
    return changed
