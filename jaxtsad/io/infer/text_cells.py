"""What a cell of text means in a channel. Whole files and a stream's lines are both read with this."""

from collections.abc import Container
from typing import Literal, NamedTuple

from jaxtsad.io.infer.cells import kind, plain, readings
from jaxtsad.io.infer.status_words import folded, is_no_reading, is_status
from jaxtsad.io.infer.units import split_unit


class Meaning(NamedTuple):
    """A "status" stands for a lost reading. Any "other" text is no number, and no known status.

    Attributes:
        text: the number without its unit, or the state with its spaces tidied.
    """

    kind: Literal["number", "status", "state", "other"]
    text: str
    unit: str = ""


def among_numbers(cell: str, missing: Container[str]) -> Meaning:
    """Of a cell in a channel of numbers. `missing` has the folded words that the user named."""
    if missing and folded(cell) in missing:
        return Meaning("status", cell)
    if readings(plain(cell)):
        return Meaning("number", cell)
    if parts := split_unit(cell):
        return Meaning("number", *parts)
    return Meaning("status" if is_status(cell) else "other", cell)


def among_states(cell: str, missing: Container[str]) -> Meaning:
    """Of a cell in a channel of words, where "Shutdown" is a state, and only a historian's word is none."""
    text = " ".join(cell.split())
    if kind(text) == "empty" or folded(text) in missing:
        return Meaning("status", text)
    if kind(text) == "number" or split_unit(text):
        return among_numbers(text, missing)
    return Meaning("status" if is_no_reading(text) else "state", text)
