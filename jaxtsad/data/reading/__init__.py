"""Files, frames and arrays to `Series`. `docs/data.md` lists the formats, the guesses and the limits."""

from jaxtsad.data.reading.entities import Entities
from jaxtsad.data.reading.matching import match_columns
from jaxtsad.data.reading.options import ReadOptions
from jaxtsad.data.reading.sources import read_entities, read_labels, read_matching, read_series

__all__ = [
    "Entities",
    "ReadOptions",
    "match_columns",
    "read_entities",
    "read_labels",
    "read_matching",
    "read_series",
]
