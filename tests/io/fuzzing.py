"""Mutations of valid files of every layout. Each must give a table or an `InputError`, and soon.

python -m tests.io.fuzzing --minutes 20
"""

import argparse
import collections
import gzip
import io
import itertools
import json
import logging
import random
import re
import signal
import time
import traceback
import warnings

import numpy as np
import pandas as pd

from jaxtsad import InputError
from jaxtsad.io import ReadOptions, read_entities, read_labels, read_matching, read_series
from jaxtsad.io.line_reader import LineReader, arriving_lines
from tests.io import exports
from tests.io.clean import CHANNELS, FRAME, NAMES, TIMES, VALUES
from tests.io.exports import BY_TAG, LONG, WIDE, machines, with_cells

HANG_CPU_SECONDS = 20

_CELLS = [
    *("", " ", "nan", "inf", "-inf", "1e999", "0", "-1", "9" * 25, "9" * 400, "1,234", "1.2.3", "45663.5"),
    *("1736121600", "9223372036854775807", "-9223372036854775808", "1e18", "1e-300", "20240131", "true"),
    *("2024-02-30", "0001-01-01", "1678-01-01", "2261-12-31 23:59", "01/02/03", "25:61", "12:00", "Bad"),
    *("2024-03-30T09:00:00+99:99", "2024-03-30T09:00:00Z", "Shutdown", "OPEN", "5 °F", "$3", "#1", "=1+1"),
    *("time", "tag", "value", "host", "quality", "label", "_time", "_field", "load", "٣", "²", "\ufeff"),
    *('"', "null", "[]", "{}", "[[1]]", '{"a":1}', '"x"', '"\\ud800"', "[" * 99, "../..", "x" * 3000),
]
_OPTIONS = [
    *({"by": name} for name in ("host", "tag", "time", "site", "instance", "host,tag", "load")),
    *({"tag_column": name} for name in ("tag", "host", "time", "value", "none", "host,tag")),
    *({"value_column": name} for name in ("value", "load", "tag", "time")),
    *({"time_column": name} for name in ("none", "time", "value", "time,tag")),
    *({"label_column": name} for name in ("none", "value", "load")),
    *({"interval": step} for step in ("1ns", "0.5", "7min", "3000D")),
    *({"drop": [name]} for name in ("tag", "time", "load", "value")),
    *({"columns": names} for names in (["load"], ["host", "load"], ["value"])),
    *({"decimal": ","}, {"dayfirst": True}, {"missing": ["OPEN", "0"]}),
]


def _saved(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def valid_files():
    """Each layout's bytes, and the options that it needs."""
    late = pd.to_timedelta(np.arange(len(LONG)) * 37 % 500, "s")
    quality = np.where(LONG.index % 20 == 7, "Bad", "Good")
    hosts, by = machines(["a", "b", "007"]), {"by": "host"}
    frames = {
        "wide": (FRAME, {}),
        "undated": (CHANNELS, {}),
        "date and clock": (CHANNELS.assign(Date=TIMES.strftime("%d/%m/%Y"), Time=TIMES.strftime("%X")), {}),
        "zones": (WIDE.assign(time=TIMES.tz_localize("UTC").tz_convert("Europe/Berlin")), {}),
        "days": (WIDE.assign(time=exports.DAYS), {}),
        "units": (exports.WITH_UNITS, {}),
        "words": (with_cells(WIDE, "load", {3: "Bad Input"}).assign(valve=exports.VALVE, site="north"), {}),
        "remarks": (WIDE.assign(remarks=pd.Series({4: "new filter, left side"})), {}),
        "long": (LONG, {}),
        "long by tag": (BY_TAG.assign(quality=quality, label=0), {}),
        "long with states": (with_cells(BY_TAG, "value", dict(enumerate(exports.VALVE))), {}),
        "long at odd moments": (LONG.assign(time=LONG["time"] + late, quality=192), {}),
        "long with a counter": (LONG.assign(time=LONG.index // 3 / 10 + LONG.index % 3 / 100), {}),
        "long with numbers": (LONG.assign(tag=LONG.index % 3, time=TIMES.asi8.repeat(3) // 10**6), {}),
        "long machines": (machines(["a", "b"], frame=LONG), by),
        "machines": (hosts, by),
        "numbered machines": (machines([101, 102], interleaved=False), {}),
    }
    files = {name: (frame.to_csv(index=False), options) for name, (frame, options) in frames.items()}
    files |= {
        "european": (LONG.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"), {}),
        "spaces": (CHANNELS.to_csv(index=False, header=False, sep=" "), {}),
        "logger": (exports.logger_file(), {}),
        "influx": (exports.influx(), {}),
        "influx in blocks": (exports.influx(("north", "south"), blocks=True), {"by": "site"}),
        "prometheus": (exports.prometheus(), {}),
        "prometheus, indented": (exports.prometheus(("a", "b"), indent=0), {"by": "instance"}),
        "json lines": (hosts.to_json(orient="records", lines=True, date_format="iso"), by),
        "long json lines": (LONG.to_json(orient="records", lines=True, date_format="iso"), {}),
    }
    return {name: (text.encode(), options) for name, (text, options) in files.items()} | {
        "utf-16": (LONG.to_csv(index=False, sep="\t").encode("utf-16"), {}),
        "gzip": (gzip.compress(LONG.to_csv(index=False).encode(), mtime=0), {}),
        "parquet": (_saved(lambda file: LONG.to_parquet(file, compression=None)), {}),
        "xlsx": (_saved(lambda file: hosts.to_excel(file, index=False)), by),
        "npy": (_saved(lambda file: np.save(file, VALUES[:5])), {}),
        "npz": (_saved(lambda file: np.savez(file, VALUES[:5])), {}),
    }


def mutate(content, chance):
    """One change to the bytes, to a cell, to every cell like it, to a column, or to the lines."""
    at, cell = chance.randrange(len(content) + 1), chance.choice(_CELLS).encode()
    lines, cells = content.splitlines(keepends=True), re.split(rb"([,;\t\n\[\]{}]|\":)", content)
    if not lines:
        return cell
    line, place = (int(len(parts) * chance.random() ** chance.choice([1, 3])) for parts in (lines, cells))
    place -= place % 2
    match chance.randrange(12):
        case 0:
            return content[:at] + chance.randbytes(1) + content[at + 1 :]
        case 1:
            return (
                content[:at]
                + chance.choice([cell, *(bytes([mark]) for mark in b',;\t\n\r"#')])
                + content[at:]
            )
        case 2:
            return content[:at] + content[at + chance.choice([1, 5, 100, 10**6]) :]
        case 3 | 4 | 5:
            cells[place] = cell
            return b"".join(cells)
        case 6:
            return b"".join(cell if other == cells[place] else other for other in cells)
        case 7:
            column, rows = chance.randrange(6), [row.rstrip(b"\n").split(b",") for row in lines]
            for row in rows[line:]:
                row[column : column + 1] = [cell]
            return b"\n".join(map(b",".join, rows))
        case 8:
            lines.insert(chance.randrange(len(lines)), lines[line] * chance.choice([1, 30]))
        case 9:
            del lines[line : line + chance.choice([1, 3, 10**6])]
        case 10:
            lines[line:] = chance.sample(lines[line:], len(lines) - line)
        case 11:
            lines[line:] = lines[line:][::-1]
    return b"".join(lines)


def _read_live(content, options):
    reader, stream = LineReader("stdin", NAMES, True, options, {"load": {"OPEN": 1.0}}), io.BytesIO(content)
    read = reader.read_entities if options.by else reader.read
    parts = [read(lines) for lines in arriving_lines(lambda: stream.read(900))]
    json.dumps(reader.header)
    return [one for part in parts if part for one in (part.values() if options.by else [part])]


def _read(content, options, way):
    if way == "live":
        return _read_live(content, options)
    source = io.BytesIO(content)
    if way == "labels":
        assert read_labels(source, options=options).dtype == bool
        return []
    if options.by:
        return read_entities(source, options, NAMES if way == "matching" else None).values()
    return [
        read_matching(source, NAMES, True, options) if way == "matching" else read_series(source, options)
    ]


def trial(files, seed):
    """The content, the options and the way of reading that a seed gives."""
    chance = random.Random(seed)
    content, options = chance.choice(list(files.values()))
    for _ in range(chance.choice([1, 1, 1, 1, 2, 2, 5])):
        content = mutate(content, chance)
    while chance.random() < 0.2:
        options = options | chance.choice(_OPTIONS)
    return (
        content,
        ReadOptions(**options),
        chance.choice(["series"] * 12 + ["matching", "live"] * 2 + ["labels"]),
    )


def outcome(content, options, way):
    """Whether a file is "read" or "refused". Any other error or warning passes through."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            tables = _read(content, options, way)
        except InputError as error:
            assert "\n" not in str(error)
            return "refused"
    for series in tables:
        assert series.values.dtype.kind == "f" and series.values.shape[1] == len(set(series.columns))
        for column in (series.times, series.time_column, series.labels, series.utc_offsets):
            assert column is None or len(column) == len(series)
        assert series.times is None or not np.isnat(series.times).any()
    return "read"


class _Hang(BaseException):
    pass


def _interrupt(*_):
    raise _Hang


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    logging.disable()
    signal.signal(signal.SIGPROF, _interrupt)
    files, counts, slowest = valid_files(), collections.Counter(), 0.0
    end = time.monotonic() + 60 * given.minutes
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(given.first_seed)):
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, HANG_CPU_SECONDS)
        try:
            counts[outcome(*trial(files, seed))] += 1
        except (Exception, _Hang) as error:
            frames = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "/reading/" in frame.filename
            ]
            fault = f"{type(error).__name__} in {frames[-1].name}, line {frames[-1].lineno}"
            counts[fault] += 1
            if counts[fault] == 1:
                print(f"seed {seed}: {fault}: {str(error)[:200]}", flush=True)
        slowest = max(slowest, time.process_time() - start)
    print(json.dumps({**counts, "cpu_seconds": time.process_time(), "slowest_cpu_seconds": slowest}))
    raise SystemExit(bool(counts.keys() - {"read", "refused"}))


if __name__ == "__main__":
    main()
