"""Sizes past which input is refused, before memory is spent on it."""

from jaxtsad.errors import InputError

MAX_COLUMNS = 10_000
MAX_LINE_LENGTH = 2**20
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_ENTITIES = 10_000
MAX_STATES = 32
MAX_JSON_DEPTH = 64
MAX_CELLS_A_LINE, FREE_CELLS = 20, 10**7


def check_columns(source: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{source} has {count:,} columns, and the limit is {MAX_COLUMNS:,}: "
            "give one row for each time and one column for each channel"
        )


def check_line(place: str, length: int) -> None:
    if length > MAX_LINE_LENGTH:
        raise InputError(
            f"{place} is longer than the limit of {MAX_LINE_LENGTH:,} characters: give one line for each time"
        )


def check_unpacked(source: str, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes: "
            "split it, or save it as a plain CSV or .npy file"
        )


def check_cells(source: str, rows: int, tags: int, lines: int) -> None:
    """A long table whose tags seldom meet would grow into a vast one, nearly empty."""
    if rows * tags > max(FREE_CELLS, MAX_CELLS_A_LINE * lines):
        raise InputError(
            f"{source} gives {rows:,} or more rows of {tags:,} tags from {lines:,} lines, and the limit is "
            f"{MAX_CELLS_A_LINE} cells a line: give a longer --interval, or export fewer tags"
        )
