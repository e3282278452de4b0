"""Files, frames and arrays to `Series`. `docs/data.md` lists the formats, the guesses and the limits."""

from jaxtsad.io.entities import Entities
from jaxtsad.io.matching import match_columns
from jaxtsad.io.options import ReadOptions
from jaxtsad.io.sources import read_entities, read_for_model, read_labels, read_matching, read_series
