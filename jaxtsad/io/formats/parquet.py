"""Parquet files."""

import pathlib
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError
from jaxtsad.io import limits
from jaxtsad.io.formats.frames import frame_table
from jaxtsad.io.table import Part, Table


def read_parquet(path: pathlib.Path, source: str, part: Part | None = None) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError as error:
        raise InputError(f"{source} is a Parquet file, which needs pyarrow: pip install pyarrow") from error
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            about = file.metadata
            stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            limits.check_columns(source, about.num_columns)
            limits.check_unpacked(source, max(stored, 8 * about.num_rows * about.num_columns))
            frame = file.read().to_pandas() if part is None else _read_part(file, part)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pandas' notes in the file may be damaged in any way.
        raise InputError(f"{source} is damaged or cut short: copy or save it again") from error
    return frame_table(frame, source)


def _read_part(file: Any, part: Part) -> pd.DataFrame:
    """It decodes only the row groups that the part's rows lie in."""
    about, rows = file.metadata, part.of(file.metadata.num_rows)
    edges = np.cumsum([0, *(about.row_group(group).num_rows for group in range(about.num_row_groups))])
    groups = np.flatnonzero((edges[1:] > rows.start) & (edges[:-1] < rows.stop)).tolist()
    skipped = rows.start - edges[groups[0]] if groups else 0
    frame = file.read_row_groups(groups).slice(skipped, rows.stop - rows.start).to_pandas()
    for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict):  # pandas stores an index of equal steps as its ends.
            frame.index = pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"])[
                rows
            ]
    return frame
