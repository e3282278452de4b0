"""Units that are written beside numbers, as in "56.5 °C"."""

import math
import re

from jaxtsad.errors import InputError
from jaxtsad.io.infer.cells import plain, readings
from jaxtsad.io.names import quoted

_UNIT = (
    r"[%‰°℃℉$€£¥/][^\s,;]{0,11}"
    r"|(?:[kKMGTmµμunchd]?(?:s|m|g|l|L|V|Ah?|Wh?|VA[rR]?|var|Pa|bar[ag]?|Hz|Nm?|i?B|bps|J|Ω)"
    r"|C|F|K|h|min|rpm|psi[ag]?|pp[mb]|dB[mA]?|lx|mph|[gl]pm|deg[CF]?)[23²³]?(?:/\w+)?"
)
_QUANTITY = re.compile(
    r"(?P<sign>[-+]?)(?P<currency>[$€£¥]) ?(?P<amount>[-+]?[\d.,]+)"
    r"|(?P<number>[-+\u2212]?[\d.,][\d.,'\u2019\s]*?(?:[eE][-+]?\d+)?)"
    rf"(?:\s+(?P<apart>(?:deg |° |in |mm |1(?=/))?(?:[^\W\d_]|/)[^\s,;]{{0,11}})|\s*(?P<tight>{_UNIT}))"
)


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(_UNIT, cell))


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as "56.5 °C"."""
    if len(cell) > 60 or not (parts := _QUANTITY.fullmatch(cell.strip())):
        return None
    number = parts["number"] or parts["sign"] + parts["amount"]
    unit = parts["apart"] or parts["tight"] or parts["currency"]
    return (number, unit) if readings(plain(number)) else None


Example = tuple[object, str]  # The cell that showed a column's unit, and that unit; "" for a bare number.


def same_unit(example: Example | None, cell: object, unit: str) -> Example | None:
    """A column's example after one more cell, which has `unit`.

    Every number of a column but 0 must have the same unit: beside 1.2 K, 950 may be the smaller.

    Raises:
        InputError: with a message that lacks the cell's address.
    """
    if not unit and not any(value and math.isfinite(value) for value in readings(plain(str(cell))).values()):
        return example
    if example and example[1] != unit:
        raise InputError(
            f"{quoted(cell)} is not a number in the unit of {quoted(example[0])} above it: "
            "give all in one unit"
        )
    return example or (cell, unit)
