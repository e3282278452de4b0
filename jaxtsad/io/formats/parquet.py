"""Parquet files."""

import pathlib

from jaxtsad.errors import InputError
from jaxtsad.io import limits
from jaxtsad.io.formats.frames import frame_table
from jaxtsad.io.table import Table


def read_parquet(path: pathlib.Path, source: str) -> Table:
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
            frame = file.read().to_pandas()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pandas' notes in the file may be damaged in any way.
        raise InputError(f"{source} is damaged or cut short: copy or save it again") from error
    return frame_table(frame, source)
